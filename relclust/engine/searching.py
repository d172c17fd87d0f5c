"""Put searches to the shards of a join, many to a round trip, and take the best of the answers."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from relclust.base.arrays import Floats
from relclust.distributed.protocol import Shards, call
from relclust.engine.shard import Shard
from relclust.solvers.center.problem import Errand
from relclust.space.oracle import Found, Points, Sample, Search


def search_all(shards: Shards[Shard], counts: list[int], searches: Sequence[Search]) -> list[Found]:
    """The answers over the whole join, whose shards have these numbers of results."""
    if not shards.is_local:  # a worker runs one search at a time, so one set of trees will do
        searches = [replace(asked, thread=0) for asked in searches]
    calls = {
        number: call(search, [_share(asked, counts, number) for asked in searches])
        for number, count in enumerate(counts)
        if count
    }
    by_search = zip(*shards.ask(calls), strict=True)
    return [_best(parts, asked.n) for parts, asked in zip(by_search, searches, strict=True)]


def in_part(
    shards: Shards[Shard], counts: list[int], number: int, errand: Errand
) -> tuple[Points, float]:
    """Run a solver's function on the worker that holds shard `number`, on that shard alone."""
    return shards.ask({number: call(_run_errand, counts, number, errand)})[0]


def deal(size: int, counts: list[int], rng: np.random.Generator) -> list[int]:
    """Share out uniform draws among shards with these numbers of results."""
    total = sum(counts)
    if size >= 2**62:  # chance is then below the rounding of a double
        return [size * count // total for count in counts]
    sizes = []
    for count in counts:
        sizes.append(int(rng.binomial(size, count / total)) if count else 0)
        size, total = size - sizes[-1], total - count
    return sizes


def search(shard: Shard, searches: Sequence[Search]) -> list[Found]:
    """One shard's answers."""
    return [shard.search(asked) for asked in searches]


@dataclass
class _ShardOracle:
    """An oracle for the results of one shard. It sees only its own share of a sample."""

    shard: Shard
    counts: list[int]
    number: int
    is_thread_safe: bool = False

    @property
    def count(self) -> int:
        return self.counts[self.number]

    def distances(self, first: Floats, second: Floats) -> Floats:
        return self.shard.distance.between(first, second)

    def search(self, search: Search) -> Found:
        return self.shard.search(_share(search, self.counts, self.number))


def _run_errand(
    shard: Shard, counts: list[int], number: int, errand: Errand
) -> tuple[Points, float]:
    return errand(_ShardOracle(shard, counts, number))


def _share(search: Search, counts: list[int], number: int) -> Search:
    """The search, with one shard's share of its sample."""
    if not search.sample or len(counts) == 1:
        return search
    rng = np.random.default_rng(search.sample.seed)
    sizes, seeds = deal(search.sample.size, counts, rng), rng.integers(2**62, size=len(counts))
    return replace(search, sample=Sample(sizes[number], int(seeds[number])))


def _best(parts: Sequence[Found], n: int) -> Found:
    """Merge the shards' answers to one search into its n best results."""
    if len(parts) == 1:
        return parts[0]
    scores = np.concatenate([part.scores for part in parts])
    best = np.argsort(-scores, kind="stable")[:n]
    return Found(
        Points.concat(part.points for part in parts)[best],
        scores[best],
        max(part.open_bound for part in parts),
        max(part.work for part in parts),
        sum(part.total for part in parts),
    )
