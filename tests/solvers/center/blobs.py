"""Round clusters among wild points, whose optimal radius is about known."""

import numpy as np
import pyarrow as pa


def blobs(sizes, wild, seed=0):
    """The points, and the radius of the blobs around their first points."""
    rng = np.random.default_rng(seed)
    noise = [np.vstack([[0, 0, 0], rng.normal(size=(size - 1, 3))]) for size in sizes]
    parts = [part + [80 * i, 0, 0] for i, part in enumerate(noise)]
    points = np.vstack([*parts, rng.uniform(-1e5, 1e5, (wild, 3))])
    return points, np.linalg.norm(np.vstack(noise), axis=1).max()


def as_table(points):
    return pa.table({f"x{j}": column for j, column in enumerate(points.T)})
