"""Ties the SQL side to the index, on one shard or on several, and shows solvers one oracle."""
