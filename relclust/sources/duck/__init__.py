"""The private DuckDB connection itself: its settings, its messages, and values in and out."""
