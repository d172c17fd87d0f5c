"""How well k groups fit, and which k fits best.

The silhouette (Rousseeuw) is near 1 where each result is much closer to its own group than to the
next. Alone, it merges two groups that are near each other and far from the rest. So a larger k is
preferred where the cost still falls steeply up to it, and hardly at all after it.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from relclust.base.arrays import Floats
from relclust.solvers.means.fit import coreset, coreset_size, rough_fit
from relclust.solvers.means.lloyd import Fit
from relclust.solvers.means.search import improved, search
from relclust.solvers.means.task import Task
from relclust.space.distance import Distance
from relclust.space.products import Products
from relclust.space.summaries import Weighted

MOST_K = 16  # more groups than this are not read one by one
_DEPTH = 2  # each k starts from the one before, and so needs little search
_COMPARED = 1500  # results, each with all the others
_SEPARATED = 0.5  # the silhouette from which groups are usually called distinct
_KINK = 2.5  # how much more steeply the cost must fall before a k than after it
_LEAST_SHARE = 0.005  # a k that only splits off less than this tells nothing of the rest
_AS_GOOD = 0.01  # silhouettes this close are within their noise, and the smaller k is taken


@dataclass(frozen=True)
class Choice:
    """A number of centers, and the reason for it in words."""

    k: int
    reason: str


def choose_k(task: Task, sample: Weighted) -> Choice:
    """Fit each k from 2 to `task.k` on a coreset, and choose one."""
    task = replace(task, budget=replace(task.budget, is_generous=True))
    whole = task.lloyd(sample)
    size = coreset_size(task.k)
    small = task.lloyd(coreset(whole, rough_fit(task, whole, size), size, task.rng))
    fits = {1: search(small, 1, 1, task.rng)[0]}
    while len(fits) <= task.k and fits[len(fits)].cost:
        fit = improved(small, fits[len(fits)], len(fits) + 1, task.rng, task.deadline, _DEPTH)
        if len(fit.centers) <= len(fits):
            break
        fits[len(fits) + 1] = fit
    tried = [k for k in fits if 1 < k <= task.k]
    if not tried:
        return Choice(1, "all results are the same")
    spots = silhouette_spots(task.rng)
    scores = {k: _score(small.sample, small.distance, fits[k], spots) for k in tried}
    useful = [k for k in tried if _splits_the_bulk(fits[k])] or tried
    top = max(scores[k] for k in useful)
    best = min(k for k in useful if scores[k] >= top - _AS_GOOD)
    kinks = [k for k in useful if k > best and scores[k] >= _SEPARATED and _kink(fits, k) >= _KINK]
    tested = f"k from 2 to {tried[-1]}"
    if kinks:
        k = max(kinks, key=lambda k: _kink(fits, k))
        share = 1 - fits[k].cost / fits[k - 1].cost
        fall = f"the cost falls by {share:.0%} at it, and little after"
        return Choice(k, f"of {tested}, {fall}; the groups lie apart (silhouette {scores[k]:.2f})")
    verdict = (
        "the groups lie apart"
        if top >= _SEPARATED
        else "the groups overlap, and other k will do too"
    )
    return Choice(best, f"of {tested}, it has the best silhouette, {scores[best]:.2f}: {verdict}")


def silhouette(
    sample: Weighted, distance: Distance, nearest: np.ndarray, kept: Floats, spots: Floats
) -> float | None:
    """The mean silhouette of the kept results, or None if they are all in one cluster.

    It compares every two results. So unless they are few, each of `spots` picks one by weight.
    """
    rows = np.flatnonzero(kept)
    if not sample.is_whole or len(rows) > len(spots) or sample.row_weights is not None:
        ends = np.cumsum(kept[rows])
        rows = rows[np.minimum(np.searchsorted(ends, spots * ends[-1]), len(rows) - 1)]
    clusters, numbers = np.unique(nearest[rows], return_inverse=True)
    if len(clusters) < 2:
        return None
    coords, members = sample.points.coords[rows], np.eye(len(clusters))[numbers]
    sums, sizes = np.sqrt(Products(distance, coords).squares(coords)) @ members, members.sum(axis=0)
    own = sums[members > 0] / np.maximum(sizes[numbers] - 1, 1)
    other = np.where(members > 0, np.inf, sums / sizes).min(axis=1)
    scores = (other - own) / np.maximum(np.maximum(own, other), 1e-300)
    return float(np.where(sizes[numbers] > 1, scores, 0.0).mean())


def silhouette_spots(rng: np.random.Generator) -> Floats:
    """Random numbers that pick the results to compare. Fits that share them share their noise."""
    return rng.random(_COMPARED)


def _score(sample: Weighted, distance: Distance, fit: Fit, spots: Floats) -> float:
    return silhouette(sample, distance, fit.nearest, fit.kept, spots) or 0.0


def _splits_the_bulk(fit: Fit) -> bool:
    """Does the fit do more than split a few far results off from one large cluster?"""
    sizes = np.bincount(fit.nearest, fit.kept)
    return bool(sizes.max() <= (1 - _LEAST_SHARE) * sizes.sum())


def _kink(fits: dict[int, Fit], k: int) -> float:
    """How many times more steeply the cost falls from k - 1 to k than from k to k + 1."""
    if k + 1 not in fits or not fits[k + 1].cost:
        return math.inf if not fits[k].cost else 0.0
    before, after = (math.log(fits[j].cost / fits[j + 1].cost) for j in (k - 1, k))
    return before / max(after, 1e-3)
