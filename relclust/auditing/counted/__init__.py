"""The checks that are plain SQL on all rows, and need no model: types, keys and duplicates."""
