"""A join staged in DuckDB: its bags, its counts and samples, and the way back to whole rows."""
