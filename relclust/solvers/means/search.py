"""Find k good centers on a weighted sample: several starts, then a search that moves centers.

The starts are greedy k-means++ (Arthur and Vassilvitskii). The search is Fritzke's breathing
k-means: add centers where the cost is, run Lloyd's method, drop the least useful centers, and keep
the outcome if it is better. One such round is called a breath.
"""

from __future__ import annotations

import math
import time

import numpy as np

from relclust.base.arrays import Floats
from relclust.solvers.means.lloyd import Fit, Lloyd
from relclust.solvers.means.trimming import without_costliest

_ROUGH, _ROUGH_STEPS = 2e-3, 10  # tolerance and steps of Lloyd's method after centers are added
_FINE, _FINE_STEPS = 3e-4, 30  # the same, before two fits are compared
_GAIN = 5e-4  # a cost that falls by a smaller share than this counts as no progress
_BREATH = 5  # the most centers added at once
_MOST_BREATHS = 40
_SMALL_CLUSTERS = 4  # how many of the smallest clusters are tried without their center
_MAY_GO = 3  # times z; wild rows of several sources, or a noisy sample, can overstate the need
_NEIGHBOURHOOD = 1.1  # times the distance to the nearest other center
_IGNORED = (0.02, 0.2, 0.0)  # the share of results that each start takes for outliers, in turn


def search(
    lloyd: Lloyd, k: int, starts: int, rng: np.random.Generator, deadline: float = math.inf
) -> list[Fit]:
    """Seed and improve k centers `starts` times. Gives each start's fit, the cheapest first."""
    fits = []
    for start in range(starts):
        ignored = _IGNORED[start % len(_IGNORED)] if lloyd.budget.z else 0.0
        first = lloyd.converge(seeded(lloyd, k, rng, ignored), _FINE, _FINE_STEPS)
        fits.append(improved(lloyd, first, k, rng, deadline))
        if time.monotonic() > deadline or not fits[-1].cost:
            break
    return sorted(fits, key=lambda fit: fit.cost)


def improved(
    lloyd: Lloyd, fit: Fit, k: int, rng: np.random.Generator, deadline: float, depth: int = _BREATH
) -> Fit:
    """Improve a fit by breaths, and give it up to k centers. Its cost never rises.

    A breath adds `depth` centers at once. Each one that fails lowers the depth, and 0 ends the
    search.
    """
    fit, depth = (
        _without_wild_centers(lloyd, _with_k_centers(lloyd, fit, k, rng), k, rng),
        min(depth, k),
    )
    for _ in range(_MOST_BREATHS):
        if not depth or not fit.cost or time.monotonic() > deadline:
            break
        more = lloyd.converge(_with_more(lloyd, fit, depth, rng), _ROUGH, _ROUGH_STEPS)
        other = lloyd.converge(_with_fewer(lloyd, more, k), _FINE, _FINE_STEPS)
        depth -= other.cost > fit.cost * (1 - _GAIN)
        fit = min(fit, other, key=lambda found: found.cost)
    return _without_wild_centers(lloyd, _with_k_centers(lloyd, fit, k, rng), k, rng)


def seeded(lloyd: Lloyd, k: int, rng: np.random.Generator, ignored: float) -> Floats:
    """Choose k points as first centers, by greedy k-means++.

    The costliest share `ignored` of the weight is never chosen, so that outliers get no center.
    """
    weights, total = lloyd.sample.weights, float(lloyd.sample.weights.sum())
    chosen: list[int] = []
    costs = np.full(len(weights), np.inf)
    while len(chosen) < k:
        kept = without_costliest(weights, costs, ignored * total) if ignored and chosen else weights
        odds = kept * costs if chosen else kept
        odds = odds if odds.any() else weights * costs
        if not odds.any():
            break
        tried = rng.choice(len(odds), 2 + int(math.log(k)), p=odds / odds.sum())
        options = [
            np.minimum(costs, lloyd.costs(lloyd.products.nearest(lloyd.coords[[i]])[1]))
            for i in tried
        ]
        best = int(np.argmin([(kept * option).sum() for option in options]))
        chosen, costs = [*chosen, tried[best]], options[best]
    return lloyd.coords[chosen]


def _with_k_centers(lloyd: Lloyd, fit: Fit, k: int, rng: np.random.Generator) -> Fit:
    """Drop the centers whose clusters are empty, and add new ones until there are k."""
    for _ in range(k):
        used = np.bincount(fit.nearest, fit.kept, len(fit.centers)) > 0
        if not used.all():
            fit = lloyd.assess(fit.centers[used], fit)
        if len(fit.centers) >= k or not fit.cost:
            break
        fit = lloyd.converge(
            _with_more(lloyd, fit, k - len(fit.centers), rng, False), _FINE, _FINE_STEPS
        )
    return fit


def _without_wild_centers(lloyd: Lloyd, fit: Fit, k: int, rng: np.random.Generator) -> Fit:
    """Try each small cluster as outliers, with its center spent elsewhere.

    A wild row with a center of its own costs nothing, so trimming alone would never remove it.
    """
    failures = 0
    while lloyd.budget.z and fit.cost and failures < min(_SMALL_CLUSTERS, len(fit.centers) - 1):
        sizes = np.bincount(fit.nearest, fit.kept, len(fit.centers))
        smallest = np.argsort(sizes, kind="stable")[failures]
        # How many results, or rows of one source, would have to go with the cluster.
        members = lloyd.sample.points.sets[(fit.nearest == smallest) & (fit.kept > 0)]
        needed = min((len(np.unique(keys)) for keys in members.T), default=sizes[smallest])
        if needed > _MAY_GO * lloyd.budget.z and (failures or not lloyd.budget.by_sets):
            break
        other = _with_k_centers(
            lloyd, lloyd.assess(np.delete(fit.centers, smallest, axis=0)), k, rng
        )
        fit, failures = (other, 0) if other.cost < fit.cost * (1 - _GAIN) else (fit, failures + 1)
    return fit


def _with_more(
    lloyd: Lloyd, fit: Fit, count: int, rng: np.random.Generator, revive: bool = True
) -> Floats:
    """The centers, plus a new one in each of the `count` costliest clusters.

    With `revive`, one of them may go among the outliers, in case those are a real group.
    """
    odds = fit.kept * fit.costs
    errors = np.bincount(fit.nearest, odds, len(fit.centers))
    # Without chance, every breath would try the same clusters.
    ranks = np.argsort(-errors * rng.uniform(0.5, 1, len(errors)))
    places = [np.where(fit.nearest == c, odds, 0.0) for c in ranks[:count]]
    if revive and lloyd.budget.z and rng.random() < 0.5:
        places[-1] = (lloyd.sample.weights - fit.kept) * (fit.costs > 0)
    added = [rng.choice(len(odds), p=place / place.sum()) for place in places if place.any()]
    return np.vstack([fit.centers, lloyd.coords[added]])


def _with_fewer(lloyd: Lloyd, fit: Fit, k: int) -> Floats:
    """The k centers whose loss would raise the cost most.

    Two close centers each look useless beside the other. So once one goes, its neighbours are
    spared.
    """
    centers = fit.centers
    if len(centers) <= k:
        return centers
    nearest, least, second = lloyd.products.two_nearest(centers)
    use = np.bincount(nearest, fit.kept * (lloyd.costs(second) - lloyd.costs(least)), len(centers))
    is_spared, is_kept = np.zeros(len(centers), bool), np.ones(len(centers), bool)
    for _ in range(len(centers) - k):
        free = is_kept & ~is_spared if (is_kept & ~is_spared).any() else is_kept
        c = int(np.where(free, use, np.inf).argmin())
        is_kept[c] = False
        apart = np.where(is_kept, lloyd.distance.squares(centers, centers[c]), np.inf)
        is_spared |= apart <= apart.min() * _NEIGHBOURHOOD**2
    return centers[is_kept]
