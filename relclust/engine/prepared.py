"""A join that is ready to be searched. Counts add over shards, and searches take the best."""

from __future__ import annotations

import threading
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from relclust.base.arrays import Floats, Ints, as_column, from_arrow
from relclust.distributed.protocol import Answer, Call, Shards, call
from relclust.engine import scales, searching, summaries
from relclust.engine.measuring import measure, outline, warn_of_doubts
from relclust.engine.outlier_sources import Source
from relclust.engine.shard import Shard
from relclust.engine.unused import count_unused
from relclust.options.join import JoinOptions
from relclust.solvers.center.problem import Errand
from relclust.sources.duck.arrow_types import concat_rows
from relclust.space.choosing import choose_row_weights
from relclust.space.distance import Distance
from relclust.space.oracle import Found, Points, Search
from relclust.space.signatures import Signatures
from relclust.space.summaries import Draw, Profiles, Term, Weighted


class Prepared:
    """A join on one shard or several, as the JoinOracle that solvers see.

    Its distances are in a unit that keeps their squares in range. Times `unit`, they are the
    user's.
    """

    def __init__(self, shards: Shards[Shard], options: JoinOptions) -> None:
        self.shards, self.options, self.is_thread_safe = shards, options, shards.is_local
        self.lock, self.is_closed = threading.RLock(), False  # one search at a time
        self.sources: tuple[Source, ...] = ()
        self.others: dict[object, Prepared] = {}  # see whole_views
        self.query, features = outline(shards)
        measured = measure(shards, features, options.nulls)
        warn_of_doubts(shards, measured, options)
        self.features, self.statistics = measured.features, measured.statistics
        self.missing, self._counts = measured.missing, measured.counts
        self.unused = count_unused(shards, self.query)
        self.is_listed, self.mostly_missing = measured.is_listed, measured.mostly_missing
        self.divisors = scales.divisors(options.scale, self.features, self.statistics)
        low, high = np.array([[found.low, found.high] for found in self.statistics]).T.copy()
        is_category = np.array([feature.category is not None for feature in self.features])
        spans = np.where(is_category, np.minimum(high - low, 1), high - low)
        divisors = scales.weighted(self.divisors, options.weights, self.features)
        self.distance = Distance.scaled(spans, divisors, is_category)
        self.unit = self.distance.unit
        shards.tell(call(Shard.set_distance, (low, high), self.distance))

    def ask(self, question: Call[Shard, Answer]) -> Answer:
        """Put a question that any shard can answer."""
        return self.shards.ask({0: question})[0]

    def ask_all(self, question: Call[Shard, Answer]) -> list[Answer]:
        """Put a question to every shard that has results."""
        return self.shards.ask({i: question for i, count in enumerate(self._counts) if count})

    def close(self) -> None:
        self.is_closed = True
        for other in self.others.values():
            other.close()
        self.shards.close()

    def choose(self, sources: tuple[Source, ...]) -> None:
        """Set the sources of outliers. The keys of sets in all later calls refer to these."""
        self.shards.tell(call(Shard.choose, sources))
        self.sources = sources

    def build_index(self) -> None:
        """Build the index ahead of the first search, so that a time limit does not count it."""
        self.ask_all(call(Shard.build_index))

    @property
    def count(self) -> int:
        return sum(self._counts)

    @property
    def scale(self) -> dict[str, float]:
        return {f.name: float(by) for f, by in zip(self.features, self.divisors, strict=True)}

    @property
    def row_weights(self) -> list[str]:
        """The columns whose product says how many times a result counts."""
        return [output.name for output in choose_row_weights(self.query.outputs, self.options)]

    def distances(self, first: Floats, second: Floats) -> Floats:
        return self.distance.between(first, second)

    def search(self, search: Search) -> Found:
        return self.search_all([search])[0]

    def search_all(self, searches: Sequence[Search]) -> list[Found]:
        return searching.search_all(self.shards, self._counts, searches)

    @property
    def remote_parts(self) -> list[int]:
        """The shards on workers that have results."""
        return [] if self.shards.is_local else [i for i, n in enumerate(self._counts) if n]

    def in_part(self, part: int, errand: Errand) -> tuple[Points, float]:
        return searching.in_part(self.shards, self._counts, part, errand)

    def spread_in_sets(self, size: int, seconds: float = np.inf) -> Points:
        return Points.concat(self.ask_all(call(Shard.spread_in_sets, size, seconds)))

    def set_sizes(self, sets: tuple[int, ...]) -> Floats:
        return np.sum(self.ask_all(call(Shard.set_sizes, sets)), axis=0)

    def tally(self, sets: tuple[int, ...]) -> tuple[list[Counter[int]], int]:
        """For each source, the results of each row in these sets; and how many results are left."""
        tallies: list[Counter[int]] = [Counter() for _ in self.sources]
        parts = self.ask_all(call(Shard.tally, sets)) if sets else []
        for by_source, _ in parts:
            for tally, (rows, counts) in zip(tallies, by_source, strict=True):
                tally.update(dict(zip(rows.tolist(), map(int, counts), strict=True)))
        return tallies, sum(left for _, left in parts) if sets else self.count

    def weight_left(self, removed: tuple[int, ...]) -> float:
        """The sum of the row weights of the results that these sets leave."""
        return sum(self.ask_all(call(Shard.weight_left, removed)))

    def sample(self, n: int, box: Mapping[str, Any] | None, seed: int | None) -> Ints | None:
        """The ids of n uniform results in the box, or None if it has none."""
        if len(self.shards) == 1:
            return self.ask(call(Shard.sample, n, box, seed))
        counts, rng = self._counts, np.random.default_rng(seed)
        if box:
            counts = self.shards.ask(dict.fromkeys(range(len(counts)), call(Shard.count, box)))
        if not any(counts):
            return None
        sizes = searching.deal(n, counts, rng)
        draws = {
            i: call(Shard.sample, sizes[i], box, int(rng.integers(2**62)))
            for i, count in enumerate(counts)
            if count
        }
        parts = [ids for ids in self.shards.ask(draws) if ids is not None]
        return rng.permutation(np.concatenate(parts))

    def results(self, ids: Ints, signed: bool = False) -> pa.Table:
        """The output columns of those ids that are results, in order.

        With `signed`, the `signatures` of their rows then need no scan of their own.
        """
        table = concat_rows(self.ask_all(call(Shard.results, ids, signed)))
        if len(self.shards) > 1:
            table = table.take(as_column(np.argsort(from_arrow(table[0], np.int64))))
        return table.remove_column(0)

    def locate(self, ids: Ints) -> Points | None:
        """The results with these ids as DuckDB has them, or None if one is not a result."""
        coords = np.full((len(ids), len(self.features)), np.nan)
        for found, part in self.ask_all(call(Shard.coordinates, ids)):
            coords[found] = part
        if np.isnan(coords).any():
            return None
        return Points(coords, ids, self.set_keys(ids))

    def set_keys(self, ids: Ints) -> Ints:
        """The removable sets that hold these results."""
        return np.max(self.ask_all(call(Shard.set_keys, ids)), axis=0)

    def signatures(self, relation: int, by: str, wanted: Ints) -> Signatures:
        """The signatures of the relation's rows whose "id" or "hash" is among `wanted`."""
        values = [s.column for s in self.sources if s.relation == relation and s.column]
        return Signatures.merged(self.ask_all(call(Shard.signatures, relation, values, by, wanted)))

    def uniform(self, size: int, seed: int) -> Points:
        """Independent uniform results, from the index."""
        rng = np.random.default_rng(seed)
        sizes = enumerate(searching.deal(size, self._counts, rng))
        draws = {i: call(Shard.uniform, n, int(rng.integers(2**62))) for i, n in sizes if n}
        return Points.concat(self.shards.ask(draws))

    def weighted_sample(self, draw: Draw) -> Weighted:
        return summaries.weighted_sample(self.shards, self._counts, draw)

    def profiles(
        self, relation: int, terms: Sequence[Term], removed: tuple[int, ...] = ()
    ) -> Profiles:
        """The mean of each term for the relation's rows that these removed sets leave a result."""
        return summaries.merged_profiles(
            self.ask_all(call(Shard.profiles, relation, terms, removed))
        )

    def most_common(self, relation: int, feature: int) -> Floats:
        """For each row in `profiles` with nothing removed, a category's most common value."""
        category = self.features[feature].category
        levels = len(category.levels) if category else 0
        parts = self.ask_all(call(Shard.category_counts, relation, feature, levels))
        return summaries.most_common(parts, levels)

    def whole_rows(self, relation: int, ids: Ints) -> pa.Table:
        return self.ask(call(Shard.whole_rows, relation, ids))

    def count_in(self, box: Mapping[str, Any]) -> int:
        return sum(self.ask_all(call(Shard.count, box)))

    def layout(self) -> tuple[list[tuple[str, int]], list[tuple[int, int, str]]]:
        return self.ask(call(Shard.layout))

    def source_rows(
        self, relation: int, ids: Ints, column: str | None
    ) -> tuple[pa.Table, list[str]]:
        return self.ask(call(Shard.source_rows, relation, ids, column))

    def recomputed_outputs(self) -> list[str]:
        return self.ask(call(Shard.recomputed_outputs))
