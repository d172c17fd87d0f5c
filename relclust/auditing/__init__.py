"""Audit every table of a database. docs/audit.md gives the method in words.

`run` takes the tables in turn, parents first. For each, `columns` decides how to read its columns,
and `layout` adds those of its parents and children. `reading` makes sheets of them in DuckDB, and
`evidence` runs the steps of `solvers/suspects` on those. The files in `counted` have the checks
that are plain SQL. All of them give a `Problem`.
"""
