"""Which rows are wrong, judged by their own features and by all that they join with."""
