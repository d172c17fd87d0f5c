"""Decide whether a search goes to boxes, to sums, or to both in turns.

Boxes prune well where features are few, and sums where they are many or the chain of keys is long.
In between, no rule tells which will win, so the two take turns and the first to finish answers.
Turns are measured in work and not in time, so the same search always gives the same answer.
"""

from __future__ import annotations

import functools
import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from relclust.base.arrays import Array, Floats
from relclust.index import bounds
from relclust.index import layout as at
from relclust.index.layout import Index, Question
from relclust.index.leaders import Leaders
from relclust.index.sum_search import SumSearch
from relclust.index.sums import coordinates, own_columns
from relclust.index.thread_trees import ThreadTrees, Walking
from relclust.space.oracle import Farthest, Limits, Sample, Search

_FEW_FEATURES = 6  # up to here boxes do well alone, unless the chain is long
_EVEN_FEATURES = 8  # here the two get equal work; the share of boxes then falls with the square
_SHORT_CHAIN = 4  # bags with features, on different keys, up to which boxes do well alone
_PREPARING_SHARE = 1 / 2  # of a search's effort, which sums may need before they meet a result
_ENDLESS_SCAN = 4  # boxes get so many times their share where a scan might never end
_MANY_FEATURES = 16  # from here boxes skip little of a sample, and find little with a small effort
_OVERDRAFT = 50  # so sums may then prepare, outside the effort, for up to so many times as much
_MOST_SAMPLED = 1 << 20  # results of a sample that is listed
_KEPT_SAMPLES = 4  # a solver keeps to one sample or two, and draws others in between
_LEAST_TURN = 1e6  # work; a shorter turn of the boxes is mostly the call
_LISTING_SLICE = 2e7  # work between two looks at the clock


@dataclass(frozen=True)
class Outcome:
    """A `Found` in the kernels' terms: a result is a row of each bag, and distances are squared."""

    rows: Array
    coords: Floats
    scores: Floats
    open_bound: float
    work: float
    total: float


class Searcher:
    """Runs the searches of one thread, and holds its trees, its parts and its listed samples."""

    def __init__(self, unsplit: Index, is_tangled: bool) -> None:
        self.trees = ThreadTrees(unsplit)
        with_features = sum(len(columns) > 0 for columns in own_columns(unsplit))
        self._chain = with_features if is_tangled else 1
        self._sums = SumSearch(unsplit)
        self._samples: dict[Sample, Array] = {}

    def search(self, search: Search, question: Question, floor: float, on_product: bool) -> Outcome:
        """Answer a search. `on_product` says that any boxes come from the product trees."""
        start = functools.partial(self.trees.start, search, question, floor, on_product)
        share = self.share_of_boxes(search, question)
        if share < math.inf:
            leaders = Leaders(
                len(self.trees.index.bags), search.n, floor, question.slack, question.climb
            )
            return self._in_turns(search, question, leaders, start, share)
        walking = start()
        walking.go_on(search.limits)
        return _outcome(walking, 0.0)

    def share_of_boxes(self, search: Search, question: Question) -> float:
        """Return the work that boxes get for each unit that sums get: infinite if they go alone."""
        features, sums = len(self.trees.index.weight), self._sums
        uses_mixtures = sums.uses_mixtures(search, question)
        if search.sample:
            suits_sums = features >= _MANY_FEATURES and 0 < search.sample.size <= _MOST_SAMPLED
        else:
            suits_sums = features > _FEW_FEATURES or (uses_mixtures and self._chain > _SHORT_CHAIN)
        if not (suits_sums and sums.can_answer(search, question)):
            return math.inf
        affordable = _OVERDRAFT if features >= _MANY_FEATURES else _PREPARING_SHARE
        if sums.first_work(search, question) > affordable * search.limits.effort:
            return math.inf
        share = (_EVEN_FEATURES / features) ** 2
        if uses_mixtures:
            return min(1.0, share, (_SHORT_CHAIN / self._chain) ** 3)
        return min(1.0, share) if sums.has_few_results or search.sample else _ENDLESS_SCAN * share

    def _in_turns(
        self,
        search: Search,
        question: Question,
        leaders: Leaders,
        start: Callable[[], Walking],
        share: float,
    ) -> Outcome:
        """Advance the sums step by step, and give the boxes a turn whenever they are behind."""
        limits, deadline = search.limits, time.monotonic() + search.limits.seconds
        head_start = self._sums.first_work(search, question)
        if len(self.trees.index.weight) >= _MANY_FEATURES:
            limits = replace(limits, effort=limits.effort + head_start)
        steps, walking = self._steps(search, question, leaders), None
        summed = walked = 0.0  # the work of each
        while leaders.open_bound > -math.inf:
            turn = min(share * (head_start + summed), limits.effort - summed)
            if turn >= walked + _LEAST_TURN:
                walking = walking or start()
                if walking.go_on(Limits(turn, deadline - time.monotonic(), limits.grace - summed)):
                    return _outcome(walking, summed)
                walked = walking.work
            spent = summed + walked
            if spent >= limits.effort or (spent >= limits.grace and time.monotonic() >= deadline):
                if leaders.open_bound == math.inf or not len(leaders.scores):
                    # Boxes find a result and a finite bound with no preparation.
                    walking = walking or start()
                    walking.go_on(Limits(max(_LEAST_TURN, min(limits.grace, search.limits.effort))))
                if walking:
                    _merge(leaders, walking)
                    walked = walking.work
                break
            summed += next(steps)
        coords, work = coordinates(self.trees.index, leaders.rows), summed + walked
        return Outcome(
            leaders.rows, coords, leaders.scores, leaders.open_bound, work, leaders.total
        )

    def _steps(self, search: Search, question: Question, leaders: Leaders) -> Iterator[float]:
        """Search by sums, and yield the work of each step. A sample has to be listed first."""
        sampled = None
        if search.sample:
            if search.sample not in self._samples:
                yield from self._list(search.sample, question)
            sampled = self._samples[search.sample] = self._samples.pop(search.sample)
            yield float(len(sampled) * len(self.trees.index.weight))
        yield from self._sums.steps(self.trees.index, search, question, leaders, sampled)

    def _list(self, sample: Sample, asked: Question) -> Iterator[float]:
        """List a sample by a walk that prunes nothing, so that sums see the one that boxes see.

        This counts as no work, because work must not depend on which samples are still kept.
        """
        nowhere, none = asked.points[:0], np.empty(0)
        question = asked._replace(
            goal=bounds.FARTHEST, points=nowhere, weight=none, reach=none, climb=False, axis=0
        )._replace(removed=asked.removed[:0], chance=0.0)
        everything = Farthest(nowhere, n=sample.size, sample=sample)
        walking = self.trees.start(everything, question, -math.inf, False, with_coords=False)
        while not walking.go_on(Limits(walking.work + _LISTING_SLICE)):
            yield 0.0
        if len(self._samples) == _KEPT_SAMPLES:
            del self._samples[next(iter(self._samples))]
        self._samples[sample] = walking.found()[0]


def _outcome(walking: Walking, other_work: float) -> Outcome:
    total = float(walking.state.totals[at.TOTAL])
    return Outcome(*walking.found(), walking.open_bound, walking.work + other_work, total)


def _merge(leaders: Leaders, walking: Walking) -> None:
    """Add what the boxes found to what the sums found, when neither has finished."""
    rows, _, scores = walking.found()
    leaders.add(rows, scores, may_repeat=True)
    bound = min(leaders.open_bound, walking.open_bound)
    leaders.open_bound = bound if bound > leaders.cut else -math.inf
    leaders.total = max(leaders.total, float(walking.state.totals[at.TOTAL]))
