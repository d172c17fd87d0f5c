"""Everything that runs inside DuckDB: sources, staging, bags and the SQL oracles."""
