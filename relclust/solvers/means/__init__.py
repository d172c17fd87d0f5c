"""k-means and k-median on a join, from weighted samples of it."""
