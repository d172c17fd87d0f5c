"""Lower the radius by local search on the witnesses, and let the join correct it.

A round aims a little below the best radius. It swaps centers to cover the witnesses at that aim
(`swaps.py`), moves each center to the middle of its cluster (`centering.py`), and measures the
layout on the whole join. Results that the layout missed become witnesses, so the same mistake is
not made twice. In a dense join most rounds use free centers instead (`free_search.py`).
"""

from __future__ import annotations

import numpy as np

from relclust.base.arrays import Bools, Floats
from relclust.solvers.center.certified import scouting
from relclust.solvers.center.certified.finding import free_centers
from relclust.solvers.center.certified.finding.centering import Centering
from relclust.solvers.center.certified.finding.free_search import FreeSearch
from relclust.solvers.center.certified.finding.layout import Layout, greedy_removals
from relclust.solvers.center.certified.finding.pool import Pool
from relclust.solvers.center.certified.finding.swaps import Swapped, swap_search
from relclust.solvers.center.measure import distinct
from relclust.solvers.center.problem import Problem
from relclust.space.oracle import Farthest, HeaviestBall, Points, Removal

_STEPS = (1e-9, 0.003, 0.01, 0.03)  # how far below the best radius a round aims
_RELEASED = 64  # the most centers that are tried for release, as each costs a pass
_QUICK = 1.5e6  # the work of a search that only looks for a candidate
_FIRST_STRIDE = 0.25  # the first aim is bold, since farthest-first is up to twice too wide
_LONGEST_STRIDE = 0.9  # an aim stays above zero
_STRIDE_GROWTH = 1.5  # after a gain
_STRIDE_CUT = 3  # after a miss, which costs more than a timid aim
_GAIN = 0.9995  # a round that leaves more of the radius than this is idle
_DESCENTS = 12  # a cap; the witnesses usually stop promising sooner
_RESTART_EVERY = 3  # rounds, after which the search goes back to its best layout
_AGREEMENT = 1e-4  # the witnesses are right about a radius that is this near the true one
_MEASURING_SLACK = 0.4  # the share of the promised gain that a first measurement may miss
_CENTERING_SLACK = 0.1  # the same for a best center, whose error stays in the radius
_MOST_PROMISE = 0.1  # more would let a search stop at a poor answer
_LEAST_PROMISE = 0.005  # less would make a search pay for exactness
_RIM = 0.97  # results beyond this share of the radius are likely to decide the next one
_MOST_WITNESS_SLACK = 0.03  # a witness need only be far, not the farthest
_LEAST_WITNESS_SLACK = 0.003  # so that near ties are never searched out
_LEAST_SWAP_WORK = 4e6  # enough to solve a small cover
_SWAP_WORK_PER_PAIR = 24.0  # a few passes over the candidates and witnesses
_IDLE_TO_DOUBLE = 20  # rounds; a stuck search is given longer
_MOST_SWAP_WORK = 2e8  # so that one round never takes the budget
_PRICED = 3  # centers for which a round seeks new candidates, at a search each
_SWEEPS = 20  # a cap; they usually stall sooner
_SWEEP_GAIN = 1e-3  # a sweep that gains less than this share has stalled
_LARGE = 100_000  # results; a smaller join is searched sooner than kernels are compiled
_NEAR_ENOUGH = 1.008  # no sweep is spent on results that lose so little to free centers
_DENSE = 1.015  # where results are this near to free centers, those do most of the work
_SPARSE = 1.08  # and where they are this far, none
_SWAP_EVERY = 4  # rounds, in a dense join
_ASSESS_WORK, _WITNESS_WORK = 5e4, 100  # of the Python around an assessment, and of its sort


class Improver:
    """The local search, with its pools and its best layout.

    `best.radius` is always measured on the oracle. All other radii hold on the witnesses alone.
    """

    def __init__(self, problem: Problem, witnesses: Pool, candidates: Pool, start: Layout) -> None:
        self.problem, self.witnesses, self.candidates = problem, witnesses, candidates
        self.best = self._current = start
        self.listed = len(witnesses) == problem.oracle.count and not problem.sample
        self.idle = 0  # rounds since the last gain of any size
        self._rounds, self._swaps, self._stride = 0, 0, _FIRST_STRIDE
        self.is_large = not self.listed and problem.oracle.count > _LARGE
        self._centering = Centering(problem)
        self._free = FreeSearch(problem, witnesses, self._centering)
        if not (self.is_large and free_centers.suits(problem)) or problem.sample:
            self._free.loss = np.inf

    @property
    def is_dense(self) -> bool:
        """Have results so far been found near wherever a free center wanted to be?"""
        return self._free.loss < _SPARSE

    def begin(self) -> None:
        """Improve the first layout as far as it goes without swaps."""
        layout = self.release(self.best)
        if self.is_dense:
            self._descend_freely(layout, jump=False)
        if self._free.loss > _DENSE:
            self.descend(layout)

    def offer(self, layout: Layout) -> None:
        """Keep a layout if it is the best so far. Its radius must be the true one."""
        if layout.radius < self.best.radius:
            self.idle *= layout.radius > _GAIN * self.best.radius
            self.best = layout

    def descend(self, layout: Layout) -> Layout:
        """Polish and measure in turn, for as long as the witnesses promise a better radius."""
        for _ in range(_DESCENTS):
            layout = self._polish(layout)
            if layout.radius >= self.best.radius * (1 - 1e-12) or self.problem.seconds_left <= 0:
                break
            if self.measure(layout) <= layout.radius * (1 + _AGREEMENT) or self.problem.is_spent:
                break
        return layout

    def release(self, layout: Layout) -> Layout:
        """Move the centers that farthest-first spent on results which could be outliers instead."""
        layout = self._filled(layout.centers, layout.removed)[0]
        for ids in layout.centers.ids[:_RELEASED] if self.problem.z else ():
            others = np.flatnonzero((layout.centers.ids != ids).any(axis=1))
            if len(others) and self.problem.seconds_left > 0:
                without = self._filled(layout.centers[others], ())[0]
                layout = min(without, layout, key=lambda found: found.radius)
        return layout

    def round(self, lower_bound: float) -> None:
        """Aim below the best radius: swap centers, seek candidates, and descend."""
        problem, before = self.problem, self.best.radius
        self._rounds += 1
        self.idle += 1
        self.witnesses.trim()
        self.candidates.trim()
        every = _SWAP_EVERY if self._free.loss < _DENSE else 2 if self.is_dense else 1
        if self._rounds % every:
            self._descend_freely(self.best, jump=True)
            return
        self._swaps += 1
        step = max(_STEPS[self._swaps % len(_STEPS)], self._stride)
        target = max(before * (1 - step), min(lower_bound, before * (1 - 1e-9)))
        start = self.best if self._swaps % _RESTART_EVERY == 0 else self._current
        swapped = self._cover(start, target)
        removed = swapped.sets if problem.by_sets else ()
        centers = self.candidates.points[swapped.centers]
        if not len(centers):  # the sets take every witness
            centers = problem.farthest(centers.coords, removed).points
        if not len(centers):
            return
        layout = Layout(centers, removed, np.inf)
        self.candidates.touch(swapped.centers)
        if swapped.uncovered and not self.listed:
            self._price(layout, swapped, target)
        if self._free.loss < _DENSE:
            self._current = self._descend_freely(layout, jump=False)
        else:
            self._current = self.descend(layout)
        gained = self.best.radius <= target or not swapped.uncovered
        self._stride = (
            min(_LONGEST_STRIDE, _STRIDE_GROWTH * self._stride)
            if gained
            else self._stride / _STRIDE_CUT
        )

    def measure(self, layout: Layout) -> float:
        """Find the layout's true radius, and keep the layout if it is the best so far.

        Results beyond the radius that the layout claimed become witnesses.
        """
        problem, centers = self.problem, layout.centers.coords
        if self.listed:
            self.offer(layout)
            return layout.radius
        n = 1 if problem.by_sets else problem.z + 1
        radius = layout.radius
        # Only a layout that may be the best so far needs an exact radius.
        for slack in self._looseness(layout, _MEASURING_SLACK), 0.0:
            found = problem.farthest(
                centers, layout.removed, n=n, floor=radius * (1 - 1e-9), slack=slack
            )
            self.witnesses.add(found.points, drawn=problem.sample is not None)
            radius = float(found.scores[-1]) if len(found.scores) == n else radius
            if not found.complete:
                return np.inf
            if radius >= self.best.radius:
                break
        self.offer(Layout(layout.centers, layout.removed, radius))
        floor = max(layout.radius * (1 + _AGREEMENT), _RIM * min(self.best.radius, radius))
        if radius > floor:
            self._more_witnesses(layout, found.points, floor, radius)
        return radius

    def _descend_freely(self, layout: Layout, jump: bool) -> Layout:
        """Move the centers freely, and descend only from a layout that then promises a gain."""
        layout, distances, kept = self._filled(layout.centers, layout.removed)
        self.witnesses.touch(np.flatnonzero(distances.min(axis=0) > _RIM * layout.radius))
        points, centers = self.witnesses.points.coords[kept], layout.centers.coords
        if not layout.radius:
            return self.descend(layout)
        centers = self._free.jumped(centers, points) if jump else centers
        level = free_centers.MEDIUM if jump else free_centers.COARSE
        to_beat = self.best.radius / min(self._free.loss, _DENSE)
        found = self._free.refined(centers, points, layout.removed, to_beat, level)
        if found is None or found.radius > self.best.radius * self._free.loss:
            return layout
        if self._free.loss > _NEAR_ENOUGH:
            return self.descend(found)
        found = self._assess(found)[0]
        self.candidates.add(found.centers)
        if found.radius < self.best.radius:
            self.measure(found)
        return found

    def _looseness(self, layout: Layout, share: float) -> float:
        """Choose a search's slack.

        While the witnesses promise far too much, precision is wasted.
        """
        if self.listed or not self.best.radius:
            return 0.0
        return min(_MOST_PROMISE, max(_LEAST_PROMISE, 1 - layout.radius / self.best.radius)) * share

    def _more_witnesses(self, layout: Layout, first: Points, floor: float, radius: float) -> None:
        """Add more uncovered results as witnesses: far from `first`, or in other sets."""
        problem, removal = self.problem, Removal(layout.removed)
        slack = min(_MOST_WITNESS_SLACK, max(_LEAST_WITNESS_SLACK, (1 - floor / radius) / 2))
        search = Farthest(
            layout.centers.coords, floor=floor, slack=slack, removal=removal, sample=problem.sample
        )
        self.witnesses.add(problem.explore(scouting.far_apart, search, first, self.is_dense))
        if problem.by_sets and problem.z:
            self.witnesses.add(
                problem.explore(scouting.in_other_sets, search, first, self.is_dense)
            )

    def _cover(self, start: Layout, target: float) -> Swapped:
        """Run the swap search from `start`, to cover the witnesses at the target radius."""
        problem, witnesses = self.problem, self.witnesses.points
        slots = self.candidates.add(start.centers)
        candidates = self.candidates.points
        holds = problem.distances(candidates.coords, witnesses.coords) <= target
        if problem.by_sets:
            center_sets, removed = candidates.sets, start.removed
        else:
            center_sets = candidates.sets[:, :0]
            removed = tuple(np.flatnonzero(~self._assess(start)[2]).tolist())
        effort = max(
            _LEAST_SWAP_WORK,
            min(
                _SWAP_WORK_PER_PAIR * holds.size * (1 + self.idle / _IDLE_TO_DOUBLE),
                _MOST_SWAP_WORK,
            ),
        )
        budget = problem.k, problem.z
        swapped = swap_search(
            holds,
            problem.sets_of(witnesses),
            center_sets,
            (slots, removed),
            budget,
            effort,
            problem.seed(),
        )
        problem.work += swapped.work
        self.witnesses.touch(np.flatnonzero(swapped.weights > 1))
        return swapped

    def _price(self, layout: Layout, swapped: Swapped, target: float) -> None:
        """Add candidates: for a few centers, the heaviest ball on what the others leave."""
        problem, witnesses = self.problem, self.witnesses.points
        holds = problem.distances(layout.centers.coords, witnesses.coords) <= target
        gone = np.isin(problem.sets_of(witnesses), swapped.sets).any(axis=1)
        times, searches = holds.sum(axis=0) + gone, []
        for center in problem.rng.permutation(len(holds))[:_PRICED]:
            open_ = np.flatnonzero(times == holds[center])
            if len(open_):
                coords, weights = witnesses.coords[open_], swapped.weights[open_]
                searches.append(
                    HeaviestBall(coords, weights=weights, reach=target, climb=True, n=2)
                )
        for found in problem.search_all(searches, _QUICK):
            self.candidates.add(found.points)

    def _assess(self, layout: Layout) -> tuple[Layout, Floats, Bools]:
        """Choose the layout's outliers among the witnesses.

        It gives the layout with its radius on them, the distances from its centers to them, and
        which of them are kept.
        """
        problem, witnesses = self.problem, self.witnesses.points
        distances = problem.distances(layout.centers.coords, witnesses.coords)
        nearest = distances.min(axis=0)
        order = np.argsort(-nearest, kind="stable")
        kept, removed = np.ones(len(nearest), bool), layout.removed
        if not problem.by_sets:
            kept[order[: problem.z]] = False
        elif problem.z:
            choices = [removed, greedy_removals(witnesses.sets[order], layout, problem.z)]
            masks = [~witnesses.within(choice) for choice in choices]
            radii = [nearest[mask].max(initial=0.0) for mask in masks]
            better = int(radii[1] <= radii[0])
            kept, removed = masks[better], choices[better]
        problem.work += _ASSESS_WORK + _WITNESS_WORK * len(nearest)
        return (
            Layout(layout.centers, removed, float(nearest[kept].max(initial=0.0))),
            distances,
            kept,
        )

    def _filled(self, centers: Points, removed: tuple[int, ...]) -> tuple[Layout, Floats, Bools]:
        """Put any spare centers on the farthest kept witnesses, and answer as `_assess` does."""
        layout, distances, kept = self._assess(Layout(centers, removed, np.inf))
        while len(layout.centers) < self.problem.k and layout.radius > 0:
            far = np.where(kept, distances.min(axis=0), -1).argmax()
            centers = layout.centers + self.witnesses.points[[far]]
            layout, distances, kept = self._assess(Layout(centers, layout.removed, np.inf))
        return layout, distances, kept

    def _polish(self, layout: Layout) -> Layout:
        """Move each center to the best center of its witnesses, until the radius stalls."""
        problem = self.problem
        layout, distances, kept = self._filled(distinct(problem, layout.centers), layout.removed)
        stalled = 0
        for _ in range(_SWEEPS):
            if stalled >= 2 or layout.radius == 0 or problem.is_spent:
                break
            coords, slack = (
                self.witnesses.points.coords[kept],
                self._looseness(layout, _CENTERING_SLACK),
            )
            moved = self._centering.sweep(layout, coords, distances[:, kept], slack)
            before, (layout, distances, kept) = layout.radius, self._assess(moved)
            stalled = stalled + 1 if layout.radius > before * (1 - _SWEEP_GAIN) else 0
        self.witnesses.touch(np.flatnonzero(distances.min(axis=0) > _RIM * layout.radius))
        self.candidates.add(layout.centers)
        return layout
