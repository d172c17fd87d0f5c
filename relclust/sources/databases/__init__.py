"""Other databases. What a query needs of them is copied to a private DuckDB database."""
