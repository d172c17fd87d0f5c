"""Find wrong records. docs/suspects.md gives the method in words.

`sheet` holds what is known of a table's rows. Each file in `steps` is one kind of evidence: it
learns checks from a sheet, and a check judges any rows. `judging` runs the steps in order, `blame`
picks the cell that is at fault, and `search` does all that for every relation of a join.
"""
