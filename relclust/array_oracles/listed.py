"""The searches on a join that is small enough to list. They run in NumPy, and compile nothing.

A search bounds every leaf at once, and then measures the most promising leaves, a batch at a time,
until no other could hold a better result.
"""

from __future__ import annotations

import functools
import time

import numpy as np

from relclust.array_oracles import listed_scores
from relclust.array_oracles.leaves import Leaves
from relclust.base.arrays import Floats, Ints
from relclust.space.distance import Distance
from relclust.space.oracle import Count, Found, HeaviestBall, Points, Ranking, Sample, Search

# Past these the index is so much faster that it repays its compiling. The first must stay below
# limits.LISTED: a statistical proof is checked on the index's own samples.
MOST_RESULTS, MOST_VALUES = 100_000, 1_000_000
MOST_ROWS = 20_000  # in a table; with more, a large z takes thousands of searches, each slow here
_ROUNDING = 1e-13  # relative; scores closer than this are a tie
_FIRST_BATCH, _LARGEST_BATCH = 1 << 13, 1 << 16  # distances; the largest still fits the cache
# Work is counted about as the index would, not by the clock, so that a solver's budget buys as
# many searches here, and as good an answer.
_CALL_WORK, _BATCH_WORK, _RESULT_WORK = 1.5e5, 1e4, 3.0
_BOUND_WORK, _DISTANCE_WORK = 0.5, 0.3  # for each point and feature


def can_list(count: int, features: int, rows: int) -> bool:
    """Is a join small enough to be searched as a list, without an index?

    That depends on the data alone, so an answer never depends on what has been compiled.
    """
    return count <= MOST_RESULTS and count * features <= MOST_VALUES and rows <= MOST_ROWS


class ListedJoin:
    """A small join's results, with the same searches as BoxIndex. It is safe for threads."""

    def __init__(self, results: Points, distance: Distance) -> None:
        self.results, self.distance = results, distance
        self._columns = np.ascontiguousarray(results.coords.T)
        self._leaves = Leaves.of(self._columns.T, distance)

    def search(self, search: Search) -> Found:
        with np.errstate(over="ignore", invalid="ignore"):
            return self._search(search)

    def uniform(self, size: int, seed: int) -> Points:
        """Independent uniform results."""
        return self.results[np.random.default_rng(seed).integers(len(self.results), size=size)]

    def spread_in_sets(self, size: int) -> Points:
        """For each of the disjoint sets, up to `size` of its results in farthest-first order."""
        results = self.results[np.argsort(self.results.sets[:, 0], kind="stable")]
        _, starts, owners = np.unique(results.sets[:, 0], return_index=True, return_inverse=True)
        coords, least = np.asfortranarray(results.coords), np.full(len(results), np.inf)
        chosen, newest = [starts], starts
        while len(chosen) < size and len(chosen[-1]):
            np.minimum(least, self.distance.squares(coords, coords[newest[owners]]), out=least)
            farthest = np.flatnonzero(least == np.maximum.reduceat(least, starts)[owners])
            newest = farthest[np.searchsorted(farthest, starts)]
            chosen.append(newest[least[newest] > 0])
        rows = np.concatenate(chosen)
        return results[rows[np.argsort(owners[rows], kind="stable")]]

    def _search(self, search: Search) -> Found:
        limits, members, dims = search.limits, self._leaves.members, len(self._columns)
        deadline = time.monotonic() + limits.seconds
        bounds = listed_scores.bounds(search, self._leaves, self.distance)
        copies = _drawn(search.sample, len(self.results)) if search.sample else None
        best, waiting = _Best(search), np.argsort(-bounds.best, kind="stable")
        if copies is not None:
            waiting = waiting[copies[members[waiting]].max(axis=1) > 0]
        work, batch = _BOUND_WORK * bounds.matters.size * dims, _FIRST_BATCH
        while len(waiting := waiting[bounds.best[waiting] > best.cut]):
            leaves = waiting[: max(1, batch // (members.shape[1] * max(4, len(search.points))))]
            waiting, batch = waiting[len(leaves) :], min(2 * batch, _LARGEST_BATCH)
            rows = self._seen(members[leaves].ravel(), search, copies)
            used = np.flatnonzero(bounds.matters[:, leaves].any(axis=1))
            coords = self._columns.take(rows, axis=1).T
            best.offer(rows, listed_scores.scores(search, used, coords, self.distance), copies)
            work += _BATCH_WORK + len(rows) * (_RESULT_WORK + _DISTANCE_WORK * len(used) * dims)
            if work >= limits.effort or (work >= limits.grace and time.monotonic() >= deadline):
                break
        left = bounds.best[waiting]
        rows, scores = best.ranked()
        scores = np.append(scores, left[left > best.cut].max(initial=-np.inf))
        if listed_scores.is_squared(search):
            scores = np.copysign(np.sqrt(np.abs(scores)), scores)
        points = self.results[rows]
        return Found(points, scores[:-1], float(scores[-1]), work + _CALL_WORK, float(best.total))

    def _seen(self, rows: Ints, search: Search, copies: Ints | None) -> Ints:
        """Those of these rows that the search may see: in its sample, and in no removed set."""
        rows, removal = rows[rows >= 0 if copies is None else copies[rows] > 0], search.removal
        if removal.sets:
            rows = rows[~np.isin(self.results.sets[rows], removal.sets).any(axis=1)]
        if removal.chance:
            rows = rows[~removal.tossed(self.results.sets[rows]).any(axis=1)]
        return rows


class _Best:
    """The best results so far, or for a count their number. Only a score above `cut` matters."""

    def __init__(self, search: Search) -> None:
        self._search, self.total = search, 0
        self._rows, self._scores = [np.empty(0, np.int64)], [np.empty(0)]
        self.cut, self._slack, self._unranked = -np.inf, _ROUNDING, 0
        if isinstance(search, Ranking):
            is_squared = listed_scores.is_squared(search)
            self.cut = search.floor * abs(search.floor) if is_squared else search.floor
            self._slack = search.slack * (1 + is_squared)
            self._slack += 0.0 if getattr(search, "axis", 0) else _ROUNDING

    def offer(self, rows: Ints, scores: Floats, copies: Ints | None) -> None:
        """Take in some results with their scores. `copies` is how often a sample has each."""
        search = self._search
        rows, scores = rows[scores > self.cut], scores[scores > self.cut]
        if isinstance(search, Count):
            self.total += len(rows)
            self.cut = np.inf if self.total >= search.n else self.cut
            return
        if isinstance(search, HeaviestBall) and search.climb and len(rows):
            records = np.append(True, scores[1:] > np.maximum.accumulate(scores)[:-1])
            rows, scores = rows[records], scores[records]
            self._raise_cut(scores[-1])
        if copies is not None:
            times = np.minimum(copies[rows], search.n)
            rows, scores = np.repeat(rows, times), np.repeat(scores, times)
        self._rows.append(rows)
        self._scores.append(scores)
        self._unranked += len(rows)
        if 4 * self._unranked >= search.n and len(kept := self.ranked()[1]) == search.n:
            self._raise_cut(kept[-1])

    def ranked(self) -> tuple[Ints, Floats]:
        """The n best results so far and their scores, best first. The others are forgotten."""
        scores = np.concatenate(self._scores)
        order = np.argsort(-scores, kind="stable")[: self._search.n]
        self._rows, self._scores = [np.concatenate(self._rows)[order]], [scores[order]]
        self._unranked = 0
        return self._rows[0], self._scores[0]

    def _raise_cut(self, score: float) -> None:
        self.cut = max(self.cut, score + self._slack * abs(score))


@functools.lru_cache(maxsize=4)
def _drawn(sample: Sample, count: int) -> Ints:
    """How often each result is in the sample. One more entry, of 0, is for the padding."""
    rng = np.random.default_rng(sample.seed)
    if sample.size <= count:
        return np.bincount(rng.integers(count, size=sample.size), minlength=count + 1)
    return np.append(rng.multinomial(sample.size, np.full(count, 1 / count)), 0)
