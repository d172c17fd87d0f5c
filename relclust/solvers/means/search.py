"""Find k good centers on a weighted sample: several starts, then a search that moves centers.

The starts are greedy k-means++ (Arthur and Vassilvitskii). The search is Fritzke's breathing
k-means: add centers where the cost is, settle, drop the least useful, and keep what is better.
"""

from __future__ import annotations

import math
import time

import numpy as np

from relclust.base.arrays import Floats
from relclust.solvers.means.lloyd import Fit, Lloyd
from relclust.solvers.means.trimming import without_costliest

_ROUGH, _ROUGH_STEPS = 2e-3, 10  # settling after centers are added
_FINE, _FINE_STEPS = 3e-4, 30  # settling before a comparison
_GAIN = 5e-4  # a smaller one does not count as progress
_BREATH = 5  # the most centers added at once
_MOST_BREATHS = 40
_FREED = 4  # the smallest clusters, for which removals may stand in
_MAY_GO = 3  # times z; wild rows of several sources, or a noisy sample, can overstate the need
_NEIGHBOURHOOD = 1.1  # times the distance to the nearest other center
_IGNORED = (0.02, 0.2, 0.0)  # the share of results that each start takes for outliers, in turn


def search(
    lloyd: Lloyd, k: int, starts: int, rng: np.random.Generator, deadline: float = math.inf
) -> list[Fit]:
    """The outcome of each start, best first."""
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
    """A fit with up to k centers that is no worse than this one. `depth` are added at once."""
    fit, depth = _freed(lloyd, _filled(lloyd, fit, k, rng), k, rng), min(depth, k)
    for _ in range(_MOST_BREATHS):
        if not depth or not fit.cost or time.monotonic() > deadline:
            break
        more = lloyd.converge(_with_more(lloyd, fit, depth, rng), _ROUGH, _ROUGH_STEPS)
        other = lloyd.converge(_with_fewer(lloyd, more, k), _FINE, _FINE_STEPS)
        depth -= other.cost > fit.cost * (1 - _GAIN)
        fit = min(fit, other, key=lambda found: found.cost)
    return _freed(lloyd, _filled(lloyd, fit, k, rng), k, rng)


def seeded(lloyd: Lloyd, k: int, rng: np.random.Generator, ignored: float) -> Floats:
    """Greedy k-means++. The costliest share `ignored` cannot attract a center."""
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


def _filled(lloyd: Lloyd, fit: Fit, k: int, rng: np.random.Generator) -> Fit:
    """Without the centers that hold nothing, and with new ones up to k."""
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


def _freed(lloyd: Lloyd, fit: Fit, k: int, rng: np.random.Generator) -> Fit:
    """A wild row with a center of its own costs nothing, and so would never be removed.

    So take the center from each small cluster, choose the outliers anew, and spend it elsewhere.
    """
    failures = 0
    while lloyd.budget.z and fit.cost and failures < min(_FREED, len(fit.centers) - 1):
        sizes = np.bincount(fit.nearest, fit.kept, len(fit.centers))
        smallest = np.argsort(sizes, kind="stable")[failures]
        # How many results, or rows of one source, would have to go with the cluster.
        members = lloyd.sample.points.sets[(fit.nearest == smallest) & (fit.kept > 0)]
        needed = min((len(np.unique(keys)) for keys in members.T), default=sizes[smallest])
        if needed > _MAY_GO * lloyd.budget.z and (failures or not lloyd.budget.by_sets):
            break
        other = _filled(lloyd, lloyd.assess(np.delete(fit.centers, smallest, axis=0)), k, rng)
        fit, failures = (other, 0) if other.cost < fit.cost * (1 - _GAIN) else (fit, failures + 1)
    return fit


def _with_more(
    lloyd: Lloyd, fit: Fit, count: int, rng: np.random.Generator, revive: bool = True
) -> Floats:
    """One more center in each of the costliest clusters. With `revive`, one among the outliers."""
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
    """The k most useful centers. Neighbours stand in for each other, so only one of them goes."""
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
