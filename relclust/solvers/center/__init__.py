"""k-center with outliers on a join: the certified search, and the methods of the paper."""
