"""What sets each group apart from all the kept results."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from relclust.base.arrays import Floats
from relclust.solvers.means.measure import Assigned
from relclust.space.distance import Distance


@dataclass(frozen=True)
class Contrast:
    """How each cluster differs from all kept results, as arrays by cluster and feature.

    A category counts as 1 where a result has its center's value, and else as 0.
    """

    inside: Floats  # a number's value at the center, or the share with the center's category
    deviations: Floats  # standard deviations by which the cluster's mean is above the mean of all


def contrast(
    found: Assigned, distance: Distance, centers: Floats, radius: float | None
) -> Contrast:
    """Compare each cluster with all the results within the radius, on the measured sample."""
    weights, coords = found.within(radius), found.sample.points.coords
    weights = weights / (weights.sum() or 1.0)
    sizes = np.maximum(np.bincount(found.nearest, weights, found.k), 1e-300)
    inside, deviations = np.zeros((2, *centers.shape))
    for j, values in enumerate(coords.T):
        if distance.is_category[j]:
            is_usual = values == centers[found.nearest, j]
            inside[:, j] = np.bincount(found.nearest, weights * is_usual, found.k) / sizes
            overall = np.array([weights[values == value].sum() for value in centers[:, j]])
            spread = np.sqrt(np.maximum(overall * (1 - overall), 0.0))
            deviations[:, j] = (inside[:, j] - overall) / np.where(spread > 1e-9, spread, np.inf)
        else:
            offsets = np.where(weights > 0, (values - centers[0, j]) * distance.weights[j], 0.0)
            offsets -= (weights * offsets).sum()
            inside[:, j], spread = centers[:, j], np.sqrt((weights * offsets**2).sum())
            means = np.bincount(found.nearest, weights * offsets, found.k) / sizes
            deviations[:, j] = means / (spread or np.inf)
    return Contrast(inside, deviations * (distance.weights > 0))
