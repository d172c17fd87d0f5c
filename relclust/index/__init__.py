"""The box index: searches over a join without listing it. It knows arrays, not SQL."""
