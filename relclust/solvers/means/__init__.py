"""k-means and k-median on a join, from weighted samples of it.

Start at `fit`, which places the centers for a `task`. It uses `search` to find good centers,
`lloyd` to refine them and `trimming` to choose the outliers. `measure` then estimates their cost
and sizes on a fresh sample. `choosing_k` serves k="auto", and `traits` the summary.
"""
