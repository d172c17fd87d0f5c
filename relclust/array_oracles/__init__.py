"""Passes over a join whose tables are NumPy arrays. Nothing here needs SQL or a compiler.

`forest` holds the join's shape and counts its results, and `arrays` adds the features. On those
rest `statistics`, `samples`, `row_means` and `removals`. `listed` searches a small join.
"""
