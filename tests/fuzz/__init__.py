"""Random tables, queries and connection states, with every answer held against plain DuckDB.

| file | its job | to add something |
|---|---|---|
| `tables` | column types and rows | a line in `KEYS`, `FEATURES` or `LABELS` |
| `state` | where the tables live; settings and transactions | a line in a table of settings |
| `folders` | the tables as Parquet or CSV files | a type in `IN_PARQUET` or `IN_CSV` |
| `queries` | the query's text | a line in `RELATIONS`, `JOINS`, `TESTS` or `CONDITIONS` |
| `wrapping` | views, CTEs and subqueries around a SELECT | a line in `LAYERS` |
| `expected` | the plain join, and brute force on it | |
| `scene` | one database and query, with its `Join` | |
| `fits` | a random k-center fit, and what must hold of it | a line in `METHODS` |
| `group_fits` | the same for means and median, whole or sampled | a line in `KINDS` |
| `row_checks` | profiles, labels, and tables that change under an open `Join` | |
| `join_checks`, `result_checks` | one function for each method | a line in their `CHECKS` |
| `mistakes` | damaged queries, wrong arguments, and the text of messages | |
| `cases` | from seeds to failures | |
"""

import pytest

_CHECKING = "scene wrapping fits group_fits join_checks result_checks row_checks mistakes"
pytest.register_assert_rewrite(*(f"tests.fuzz.{name}" for name in _CHECKING.split()))
