"""Choose the outliers of a weighted sample, given what each point costs."""

from __future__ import annotations

import heapq
from dataclasses import dataclass

import numpy as np

from relclust.base.arrays import Floats, Ints, in_any
from relclust.space.summaries import Weighted

_SHORTLIST = 4  # times z: the sets that are looked at, as overlaps can void the best ones
_AS_GOOD = 0.9  # a smaller set that lowers the cost by this share as much is blamed instead
_ERRORS = 4  # standard errors of the outliers' weight
_USUAL = 0.99  # the cheapest share of the results, whose mean cost is the first guess
_REWEIGHINGS, _SAME_LEVEL = 3, 0.1


@dataclass(frozen=True)
class Budget:
    """At most z results go, or with `by_sets`, z rows or values."""

    z: int = 0
    by_sets: bool = False
    is_generous: bool = False  # trim as much more as the sample may overstate the outliers


def trim(sample: Weighted, costs: Floats, budget: Budget) -> tuple[Floats, tuple[int, ...]]:
    """The weights that are kept, and the sets that are removed."""
    if not budget.z:
        return sample.weights, ()
    if not budget.by_sets:
        kept = without_costliest(sample.weights, costs, budget.z)
        if budget.is_generous and not sample.is_whole:
            margin = _ERRORS * float(np.linalg.norm(sample.weights[kept < sample.weights]))
            kept = without_costliest(sample.weights, costs, budget.z + min(margin, kept.sum() / 2))
        return kept, ()
    # The objective is a mean, so a set helps by as much as it costs above the mean that results.
    # That mean is found by trying (Dinkelbach), from the usual cost of the points.
    ordinary = without_costliest(sample.weights, costs, sample.weights.sum() * (1 - _USUAL))
    level = float((ordinary * costs).sum() / ordinary.sum())
    best: tuple[float, Floats, tuple[int, ...]] = np.inf, sample.weights, ()
    for _ in range(_REWEIGHINGS):
        removed = costliest_sets(sample, costs, level, budget.z)
        kept = sample.weights * ~in_any(sample.points.sets, removed)
        cost = float((kept * costs).sum() / kept.sum())
        if cost >= best[0]:
            break
        best = cost, kept, removed
        if abs(cost - level) <= _SAME_LEVEL * cost:
            break
        level = cost
    return best[1], best[2]


def without_costliest(weights: Floats, costs: Floats, spare: float) -> Floats:
    """The weights less `spare` in all, taken from the costliest points. Some always stays."""
    spare = min(spare, float(weights.sum()) * (1 - 1e-9))
    wanted = 2 * int(spare / weights.mean()) + 64
    while True:
        top = np.arange(len(costs))
        if wanted < len(costs):
            top = np.argpartition(costs, -wanted)[-wanted:]
        if len(top) == len(costs) or weights[top].sum() >= spare:
            break
        wanted *= 8
    top = top[np.argsort(-costs[top], kind="stable")]
    kept = weights.copy()
    kept[top] = np.clip(np.cumsum(weights[top]) - spare, 0.0, weights[top])
    return kept


def costliest_sets(
    sample: Weighted, costs: Floats, level: float, z: int, among: Ints | None = None
) -> tuple[int, ...]:
    """Greedily, up to z sets whose points cost most above `level`. A point is always left.

    Given `among`, the sample is of those sets alone, and only they are chosen.
    """
    keys, numbers = sample.set_numbers
    excess = sample.weights * (costs - level)
    gains = sum(np.bincount(column, excess, len(keys)) for column in numbers.T)
    assert isinstance(gains, np.ndarray)
    gains[(keys < 0) | (False if among is None else ~np.isin(keys, among))] = 0.0
    wanted = min(len(keys), z * (_SHORTLIST * numbers.shape[1]) + 8)
    shortlist = np.argpartition(-gains, wanted - 1)[:wanted]
    shortlist = shortlist[gains[shortlist] > 0]
    left = np.inf if among is not None else len(costs)
    if numbers.shape[1] == 1:
        chosen = shortlist[np.argsort(-gains[shortlist], kind="stable")[:z]]
        sizes = np.bincount(numbers[:, 0], minlength=len(keys))[chosen]
        return tuple(sorted(keys[chosen[np.cumsum(sizes) < left]].tolist()))
    return tuple(sorted(keys[_among_overlapping(sample, excess, shortlist, z, left)].tolist()))


def _among_overlapping(
    sample: Weighted, excess: Floats, shortlist: Ints, z: int, left: float
) -> list[int]:
    keys, numbers = sample.set_numbers
    is_listed = np.zeros(len(keys), bool)
    is_listed[shortlist] = True
    points, columns = np.nonzero(is_listed[numbers])
    order = np.argsort(numbers[points, columns], kind="stable")
    owners, starts = np.unique(numbers[points, columns][order], return_index=True)
    members = dict(zip(owners.tolist(), np.split(points[order], starts[1:]), strict=False))
    excess, is_kept = excess.copy(), np.ones(len(excess), bool)
    waiting = [(-float(excess[rows].sum()), number) for number, rows in members.items()]
    heapq.heapify(waiting)
    chosen: list[int] = []
    while waiting and len(chosen) < z:
        stale, number = heapq.heappop(waiting)
        gain = float(excess[members[number]].sum())
        if gain <= 0:
            continue
        if gain < -stale:
            heapq.heappush(waiting, (-gain, number))
            continue
        heapq.heappush(waiting, (stale, number))  # it comes up again if a rival is taken
        worst = members[number][excess[members[number]].argmax()]
        rivals = [
            other
            for other in numbers[worst].tolist()
            if other in members and excess[members[other]].sum() >= _AS_GOOD * gain
        ]
        blamed = min(rivals, key=lambda other: sample.weights[members[other]].sum())
        rows = members[blamed]
        if (going := int(is_kept[rows].sum())) < left:
            chosen.append(blamed)
            excess[rows], is_kept[rows], left = 0.0, False, left - going
        else:
            members[blamed] = rows[:0]
    return chosen
