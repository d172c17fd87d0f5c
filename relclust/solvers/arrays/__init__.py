"""k-center with set outliers on arrays: sections 2 and 3 of the paper."""
