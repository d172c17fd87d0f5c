"""Choose the outliers of a weighted sample, given what each point costs."""

from __future__ import annotations

import heapq
from dataclasses import dataclass

import numpy as np

from relclust.base.arrays import Floats, Ints, in_any
from relclust.space.summaries import Weighted

_SHORTLIST = 4  # times z: the sets that are looked at between two passes over the sample
_AS_GOOD = 0.9  # a smaller set that lowers the cost by this share as much is blamed instead
_ERRORS = 4  # standard errors of the outliers' weight
_USUAL = 0.99  # the cheapest share of the results, whose mean cost is the first guess
_REWEIGHINGS, _SAME_LEVEL = 3, 0.1


@dataclass(frozen=True)
class Budget:
    """How many outliers are allowed: z results, or with `by_sets`, z rows or values."""

    z: int = 0
    by_sets: bool = False
    is_generous: bool = False  # trim as much more as the sample may overstate the outliers


def trim(sample: Weighted, costs: Floats, budget: Budget) -> tuple[Floats, tuple[int, ...]]:
    """Spend the budget. Gives each point's weight that is kept, and the removed sets."""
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
    """Take the weight `spare` away from the costliest points. Some weight always stays."""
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
    """Choose up to z sets greedily, by how much their points cost above `level`.

    A point of the sample is always left. Given `among`, the sample holds only results of those
    sets, so it may be emptied, and no other set is chosen.
    """
    keys, numbers = sample.set_numbers
    can_go = (keys >= 0) & (True if among is None else np.isin(keys, among))
    choice = _Choice(numbers, sample.weights, costs - level, may_take_all=among is not None)
    while len(choice.sets) < z:
        gains = np.where(can_go, choice.gains(len(keys)), 0.0)
        wanted = min(len(keys), (z - len(choice.sets)) * _SHORTLIST * numbers.shape[1] + 8)
        shortlist = np.argpartition(-gains, wanted - 1)[:wanted]
        shortlist = shortlist[gains[shortlist] > 0]
        if numbers.shape[1] == 1:  # disjoint sets take nothing from each other
            chosen = shortlist[np.argsort(-gains[shortlist], kind="stable")[:z]]
            sizes = np.bincount(numbers[:, 0], minlength=len(keys))[chosen]
            return tuple(sorted(keys[chosen[np.cumsum(sizes) < choice.left]].tolist()))
        if not len(shortlist):
            break
        # The partners of one wild row can fill the list, so the rest must be looked at again.
        unlisted = float(gains[shortlist].min()) if len(shortlist) == wanted else 0.0
        can_go[choice.take_from(shortlist, z, unlisted)] = False
    return tuple(sorted(keys[choice.sets].tolist()))


class _Choice:
    """A greedy choice among sets that overlap. A point counts only for the first set to take it.

    A set is known here by its number in `Weighted.set_numbers`.
    """

    def __init__(self, numbers: Ints, weights: Floats, above: Floats, may_take_all: bool) -> None:
        self.sets: list[int] = []
        self.left = np.inf if may_take_all else len(weights)  # points
        self._numbers, self._weights, self._excess = numbers, weights, weights * above
        self._is_kept = np.ones(len(weights), bool)

    def gains(self, sets: int) -> Floats:
        """For each set, how much its points that are still kept cost above the level."""
        return np.sum([np.bincount(own, self._excess, sets) for own in self._numbers.T], axis=0)

    def take_from(self, shortlist: Ints, z: int, least: float) -> list[int]:
        """Take the best sets of the shortlist, for as long as they gain at least `least`.

        Gives the sets that need no second look: those taken, and those that gain nothing.
        """
        members, excess, done = self._members(shortlist), self._excess, list[int]()
        waiting = [(-float(excess[rows].sum()), number) for number, rows in members.items()]
        heapq.heapify(waiting)
        while waiting and len(self.sets) < z and (-waiting[0][0] >= least or not done):
            stale, number = waiting[0]
            if (gain := float(excess[members[number]].sum())) <= 0:
                done.append(heapq.heappop(waiting)[1])
            elif gain < -stale:
                heapq.heapreplace(waiting, (-gain, number))
            else:
                done.append(self._to_blame(members, number, gain))
                rows, members[done[-1]] = members[done[-1]], np.empty(0, np.int64)
                if (going := int(self._is_kept[rows].sum())) < self.left:
                    self.sets.append(done[-1])
                    excess[rows], self._is_kept[rows], self.left = 0.0, False, self.left - going
        return done

    def _to_blame(self, members: dict[int, Ints], number: int, gain: float) -> int:
        """The smallest set that holds the worst point of set `number`, and gains nearly as much.

        One wild row makes all its partners look costly, and it is that row which should go.
        """
        worst = members[number][self._excess[members[number]].argmax()]
        rivals = [
            other
            for other in self._numbers[worst].tolist()
            if other in members and self._excess[members[other]].sum() >= _AS_GOOD * gain
        ]
        return min(rivals, key=lambda other: self._weights[members[other]].sum())

    def _members(self, sets: Ints) -> dict[int, Ints]:
        """The points in each of these sets."""
        points, columns = np.nonzero(np.isin(self._numbers, sets))
        owners = self._numbers[points, columns]
        order = np.argsort(owners, kind="stable")
        owners, starts = np.unique(owners[order], return_index=True)
        return dict(zip(owners.tolist(), np.split(points[order], starts[1:]), strict=True))
