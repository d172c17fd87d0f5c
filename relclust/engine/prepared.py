"""A join that is ready to be searched. Counts add over shards, and searches take the best."""

from __future__ import annotations

import threading
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from relclust.array_oracles import statistics
from relclust.base.arrays import Floats, Ints, as_column, from_arrow
from relclust.base.errors import EmptyJoinError, RelclustError, warn
from relclust.distributed.protocol import OneShard, Shards
from relclust.engine import scales
from relclust.engine.outlier_sources import Source
from relclust.engine.shard import Loaded, with_origins
from relclust.plan.model import Query
from relclust.sources.duck.arrow_types import concat_rows
from relclust.space import distance
from relclust.space.features import Feature, no_feature
from relclust.space.oracle import Found, Points, Sample, Search
from relclust.space.signatures import Signatures

_SHIFTS = 20  # each move of the origin gains 15 digits, and a value has at most 300


class Prepared:
    """The JoinOracle that solvers see. Its distances times `unit` are the user's."""

    query: Query
    features: tuple[Feature, ...]

    def __init__(self, shards: Shards, scale: Any, nulls: str) -> None:
        self.shards, self.nulls, self.has_lanes = shards, nulls, isinstance(shards, OneShard)
        self.lock, self.is_closed = threading.RLock(), False  # one search at a time
        self.sources: tuple[Source, ...] = ()
        self.query, self.features, text_numbers = self.ask("outline")
        for name in text_numbers:
            warn(
                f"The column {name!r} holds numbers as text, so it is a label and not a feature. "
                "To cluster on it, convert it in the query with TRY_CAST(... AS DOUBLE). To keep "
                "it as a label without this warning, name the features."
            )
        if not self.features:
            raise no_feature(self.query.outputs)
        measured = self._measure()
        self.divisors = scales.divisors(scale, self.features, measured)
        low, high = np.array([[found.low, found.high] for found in measured]).T.copy()
        self.weights, self.unit = distance.safe_weights(high - low, np.array(self.divisors))
        self.ask_all("build", (low, high), self.weights)

    def ask(self, method: str, *arguments: Any) -> Any:
        """Put a question that any shard can answer."""
        return self.shards.call(method, {0: arguments})[0]

    def ask_all(self, method: str, *arguments: Any) -> list[Any]:
        answers = self.shards.call(method, dict.fromkeys(range(len(self.shards)), arguments))
        return [answer for answer in answers if answer is not None]

    def close(self) -> None:
        self.is_closed = True
        self.shards.close()

    def choose(self, sources: tuple[Source, ...]) -> None:
        self.ask_all("choose", sources)
        self.sources = sources

    @property
    def count(self) -> int:
        return sum(self._counts)

    @property
    def scale(self) -> dict[str, float]:
        return {f.name: float(by) for f, by in zip(self.features, self.divisors, strict=True)}

    def distances(self, first: Floats, second: Floats) -> Floats:
        return distance.distances(first, second, self.weights)

    def search(self, search: Search) -> Found:
        search = search if self.has_lanes else replace(search, lane=0)
        searches = {i: search for i, count in enumerate(self._counts) if count}
        if search.sample and len(self.shards) > 1:
            rng = np.random.default_rng(search.sample.seed)
            sizes, seeds = (
                _deal(search.sample.size, self._counts, rng),
                rng.integers(2**62, size=len(self.shards)),
            )
            searches = {
                i: replace(search, sample=Sample(sizes[i], int(seeds[i]))) for i in searches
            }
        parts: list[Found] = self.shards.call("search", {i: (s,) for i, s in searches.items()})
        if len(parts) == 1:
            return parts[0]
        scores = np.concatenate([part.scores for part in parts])
        best = np.argsort(-scores, kind="stable")[: search.n]
        return Found(
            Points.concat(part.points for part in parts)[best],
            scores[best],
            max(part.open_bound for part in parts),
            max(part.work for part in parts),
            sum(part.total for part in parts),
        )

    def spread_in_sets(self, size: int, seconds: float = np.inf) -> Points:
        return Points.concat(self.ask_all("spread_in_sets", size, seconds))

    def set_sizes(self, sets: tuple[int, ...]) -> Floats:
        return np.sum(self.ask_all("set_sizes", sets), axis=0)

    def tally(self, sets: tuple[int, ...]) -> tuple[list[Counter[int]], int]:
        """For each source, the results of each row in these sets; and how many results are left."""
        tallies: list[Counter[int]] = [Counter() for _ in self.sources]
        parts = self.ask_all("tally", sets) if sets else []
        for by_source, _ in parts:
            for tally, (rows, counts) in zip(tallies, by_source, strict=True):
                tally.update(dict(zip(rows.tolist(), map(int, counts), strict=True)))
        return tallies, sum(left for _, left in parts) if sets else self.count

    def sample(self, n: int, box: Mapping[str, Any] | None, seed: int | None) -> Ints | None:
        """The ids of n uniform results in the box, or None if it has none."""
        if len(self.shards) == 1:
            return self.ask("sample", n, box, seed)
        counts, rng = (
            self.ask_all("count", box) if box else self._counts,
            np.random.default_rng(seed),
        )
        if not any(counts):
            return None
        sizes = _deal(n, counts, rng)
        draws = {i: (sizes[i], box, int(rng.integers(2**62))) for i, c in enumerate(counts) if c}
        return rng.permutation(np.concatenate(self.shards.call("sample", draws)))

    def results(self, ids: Ints, as_coordinates: bool = False) -> pa.Table:
        """The output columns of those ids that are results, in order."""
        table = concat_rows(self.ask_all("results", ids, as_coordinates))
        if len(self.shards) > 1:
            table = table.take(as_column(np.argsort(from_arrow(table[0], np.int64))))
        return table.remove_column(0)

    def locate(self, ids: Ints) -> Points | None:
        """The results with these ids as DuckDB has them, or None if one is not a result."""
        table = self.results(ids, as_coordinates=True)
        coords = np.column_stack([from_arrow(column, np.float64) for column in table.columns])
        if len(coords) != len(ids) or np.isnan(coords).any():
            return None
        return Points(coords, ids, self.set_keys(ids))

    def set_keys(self, ids: Ints) -> Ints:
        """The removable sets that hold these results."""
        return np.max(self.ask_all("set_keys", ids), axis=0)

    def signatures(self, relation: int, by: str, wanted: Ints) -> Signatures:
        """Of a relation's rows whose "id" or "hash" is wanted."""
        values = [s.column for s in self.sources if s.relation == relation and s.column]
        return Signatures.merged(self.ask_all("signatures", relation, values, by, wanted))

    def recomputed_outputs(self) -> list[str]:
        return self.ask("recomputed_outputs")

    def _measure(self) -> list[statistics.Statistics]:
        loaded, measured = self._load()
        for _ in range(_SHIFTS):
            if (shifted := with_origins(self.features, measured)) == self.features:
                break
            self.features = shifted
            loaded, measured = self._load()
        rows: dict[str, list[Ints]] = {}
        for part in loaded:
            for (table, _), ids in part.missing.items():
                rows.setdefault(table, []).append(ids)
        self.missing = {table: len(np.unique(np.concatenate(ids))) for table, ids in rows.items()}
        if self.missing and self.nulls == "error":
            table, name = next(key for part in loaded for key in part.missing)
            raise RelclustError(
                f"{name} is NULL, NaN or infinite in some rows of {table}, which has "
                f"{self.missing[table]:,} with a missing feature. Pass nulls='drop' or "
                "nulls='mean'."
            )
        if self.missing and self.nulls == "mean":
            for feature, found in zip(self.features, measured, strict=True):
                if not found.weight:
                    raise RelclustError(
                        f"{feature.name} is always missing, so it has no mean. Drop it."
                    )
        if self.nulls == "mean":
            pairs = zip(self.features, measured, strict=True)
            self.features = tuple(replace(f, fill=found.mean) for f, found in pairs)
            measured = self._load()[1] if self.missing else measured
        return measured

    def _load(self) -> tuple[list[Loaded], list[statistics.Statistics]]:
        loaded: list[Loaded] = self.ask_all("load", self.features, self.nulls != "drop")
        self._counts = [part.count for part in loaded]
        if not self.count:
            raise EmptyJoinError(self.shards.why_empty())
        by_feature = zip(*(part.statistics for part in loaded), strict=True)
        return loaded, [statistics.merge(list(parts)) for parts in by_feature]


def _deal(size: int, counts: list[int], rng: np.random.Generator) -> list[int]:
    """Share out uniform draws among shards with these numbers of results."""
    total = sum(counts)
    if size >= 2**62:  # chance is then below the rounding of a double
        return [size * count // total for count in counts]
    sizes = []
    for count in counts:
        sizes.append(int(rng.binomial(size, count / total)) if count else 0)
        size, total = size - sizes[-1], total - count
    return sizes
