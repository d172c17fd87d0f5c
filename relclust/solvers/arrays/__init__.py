"""k-center with set outliers on plain arrays, for `cso` and `gcso`: sections 2 and 3 of the paper.

`lp`, `mwu` and `coreset` are the three methods. Each only decides one guess at the radius, and
`radii` searches over the guesses. f is the most sets that one point lies in.
"""
