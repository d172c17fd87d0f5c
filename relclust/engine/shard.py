"""A staged join with its index: the whole join on one machine, or one worker's share of it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

import numpy as np

from relclust.array_oracles import removals, row_means, samples, statistics
from relclust.array_oracles.arrays import JoinArrays
from relclust.array_oracles.forest import Forest
from relclust.array_oracles.listed import ListedJoin
from relclust.array_oracles.statistics import Statistics
from relclust.base import limits
from relclust.base.arrays import Array, Bools, Floats, Ints, as_column
from relclust.base.errors import RelclustError
from relclust.base.memory import give_back
from relclust.base.threads import in_threads
from relclust.engine.outlier_sources import Source
from relclust.engine.taking_part import in_results, taking_part
from relclust.index.box_index import BoxIndex
from relclust.index.per_set import spread_in_sets
from relclust.space.choosing import choose_row_weights
from relclust.space.distance import Distance
from relclust.space.features import Feature
from relclust.space.oracle import SOURCES, Found, Points, Search
from relclust.space.summaries import Draw, Profiles, Term, Weighted
from relclust.space.tables import Table
from relclust.sql_oracles import lookups
from relclust.sql_oracles.buffers import drop_file_blocks
from relclust.sql_oracles.export import export_nodes
from relclust.sql_oracles.staged import StagedJoin

_BYTES_PER_VALUE = 20  # exported, placed in the index, and the row numbers between
_KEPT_VALUES = 1 << 21  # so few stay beside the index's copy, which saves reading them again
_Gaps = dict[int, tuple[int, Array]]  # for each feature with missing values: its table, which rows


@dataclass(frozen=True)
class Gaps:
    """The rows of a table that join but lack a feature."""

    ids: Ints
    is_most: bool  # of those that join


@dataclass(frozen=True)
class Loaded:
    """What a shard reports once it is loaded."""

    count: int
    weight: float  # of all its results: their count, unless there are row weights
    statistics: list[Statistics]
    missing: dict[tuple[str, str], Gaps]  # by table and feature
    rows: int  # of its largest table
    notice: str | None  # that it went to disk unasked


class Shard(StagedJoin):
    """A staged join with its arrays and its index.

    Call `load`, then `set_distance`, then `choose`. The first search builds the index. A small join
    is listed instead, and gets no index.
    """

    _arrays: JoinArrays | None = None
    _index: BoxIndex | None = None
    _listed: ListedJoin | None = None
    _is_listed = False
    _sources: tuple[Source, ...] = ()
    _tags: Sequence[tuple[int, Ints]] = ()

    def load(self, features: tuple[Feature, ...], keep_missing: bool) -> Loaded:
        """Read the staged tables into arrays, and count and measure the results."""
        self.features, self._arrays, self._index = features, None, None
        self._listed = None
        self._arrays, missing = self._reduced(keep_missing)
        forest, tables = self._arrays.forest, self._arrays.tables
        self._ids = [table.ids for table in tables]
        weights = forest.weights()
        if not forest.total(weights) <= limits.RESULTS:
            raise RelclustError(f"The join has over {limits.RESULTS:g} results. Is a key missing?")
        levels = {j: len(f.category.levels) for j, f in enumerate(features) if f.category}
        count, rows = forest.count(weights), max(table.size for table in tables)
        if self._arrays.is_weighted:
            weights = forest.weights(self._arrays.counted())
            if not forest.total(weights) <= limits.RESULTS:
                raise RelclustError(f"The row_weights add up to over {limits.RESULTS:g}.")
        measured = statistics.measure(forest, tables, weights, levels)
        return Loaded(
            count, float(forest.total(weights)), measured, missing, rows, self.memory.notice
        )

    def set_listed(self, is_listed: bool) -> None:
        """Say whether to list the results. The size of the whole join decides, not a shard's."""
        self._is_listed = is_listed

    def set_distance(self, corners: tuple[Floats, Floats], distance: Distance) -> None:
        self._corners, self.distance = corners, distance

    def choose(self, sources: tuple[Source, ...]) -> None:
        """Set the sources of removable sets."""
        if sources != self._sources:
            nodes = [self.tree.node_of(source.relation) for source in sources]
            self._tags = [
                (t, self._keys(source, s, np.asarray(self._ids[t][source.relation])))
                for s, (source, t) in enumerate(zip(sources, nodes, strict=True))
            ]
            self._sources, self._listed = sources, None
            if self._index is not None:
                self._index.tag(list(self._tags))

    def arrays(self) -> JoinArrays:
        """The join as arrays. The index takes large ones over, and then they are read again."""
        self._arrays = replace(self._read(), tags=self._tags)
        return self._arrays

    def index(self) -> BoxIndex:
        """The index, which is built on first use. The shard must have results."""
        if self._index is None:
            forest, tables = self._read().forest, self._read().tables
            if _are_small(tables):
                forest, tables = forest.copy(), [replace(t, values=dict(t.values)) for t in tables]
            else:
                self._arrays = None
                drop_file_blocks(self.session)  # counting the unused rows has read some again
                give_back()
            memory = self.request.options.max_memory
            index = BoxIndex(forest, tables, self._corners, self.distance, memory)
            if self._arrays is None:
                give_back()
            index.tag(list(self._tags))
            self._index = index
        return self._index

    def listed(self) -> ListedJoin:
        if self._listed is None:
            self._listed = ListedJoin(samples.every_point(self.arrays()), self.distance)
        return self._listed

    def build_index(self) -> None:
        self._searcher()

    def search(self, search: Search) -> Found:
        return self._searcher().search(search)

    def set_keys(self, ids: Ints) -> Ints:
        """The sets of these results, read from the database; -1 where this shard lacks the row."""
        keys = [
            self._keys(source, s, ids[:, source.relation]) for s, source in enumerate(self._sources)
        ]
        return np.array(keys, np.int64).reshape(len(keys), len(ids)).T

    def uniform(self, size: int, seed: int) -> Points:
        return self._searcher().uniform(size, seed)

    def weighted_sample(self, draw: Draw) -> Weighted:
        return samples.weighted_sample(self.arrays(), self.distance, draw)

    def every_result(self, removed: tuple[int, ...]) -> Weighted:
        return samples.every_result(self.arrays(), removed)

    def profiles(self, relation: int, terms: Sequence[Term], removed: tuple[int, ...]) -> Profiles:
        return row_means.row_profiles(self.arrays(), relation, terms, removed)

    def category_counts(self, relation: int, feature: int, levels: int) -> tuple[Ints, Any, Any]:
        return row_means.category_counts(self.arrays(), relation, feature, levels)

    def weight_left(self, removed: tuple[int, ...]) -> float:
        """The sum of the row weights of the results that these sets leave."""
        arrays = self._rows()
        return float(arrays.forest.total(arrays.forest.weights(arrays.counted(removed))))

    def set_sizes(self, sets: tuple[int, ...]) -> Floats:
        return removals.set_sizes(self._rows(), sets)

    def tally(self, sets: tuple[int, ...]) -> tuple[list[tuple[Ints, Array]], int]:
        return removals.tally(self._rows(), sets, [source.relation for source in self._sources])

    def spread_in_sets(self, size: int, seconds: float) -> Points:
        if self._is_listed:
            return self.listed().spread_in_sets(size)
        (source,), tables = self._sources, [table.with_stored_ids() for table in self._export()[0]]
        for t, table in enumerate(tables):
            present = np.all([~np.isnan(values) for values in table.values.values()], axis=0)
            tables[t] = table if present.all() else table.take(as_column(np.flatnonzero(present)))
        t = self.tree.node_of(source.relation)
        keys = self._keys(source, 0, tables[t].ids[source.relation])
        by_row = source.column is None and len(tables[t].ids) == 1
        return spread_in_sets(tables, t, keys, by_row, size, self._corners, self.distance, seconds)

    def _searcher(self) -> ListedJoin | BoxIndex:
        return self.listed() if self._is_listed else self.index()

    def _read(self) -> JoinArrays:
        if self._arrays is None:
            self._arrays = self._reduced(keep_missing=False)[0]
        return self._arrays

    def _rows(self) -> JoinArrays:
        """Arrays for counting rows. They may lack the features, and so are never read again."""
        if self._arrays is None and self._index is not None:
            return JoinArrays(self._index.forest, self._index.tables, self._tags)
        return replace(self._read(), tags=self._tags)

    def _reduced(self, keep_missing: bool) -> tuple[JoinArrays, dict[tuple[str, str], Gaps]]:
        """Export and reduce the join. Also gives the rows that join but lack a feature."""
        tables, all_gaps = self._export()
        if self.request.split:  # a worker is there for its memory
            self.session.spill()
        elif not _are_small(tables):
            drop_file_blocks(self.session)
        forest, missing = Forest.of(tables), {}
        forest.settle()
        for j, (t, gaps) in all_gaps.items():
            rows = forest.holder(t).column(t, np.arange(tables[t].size))
            title, ids = self._owner(self.features[j], tables[t], rows[gaps[rows]])
            if len(ids):
                joins = np.zeros(tables[t].size, bool)
                joins[rows] = True
                is_most = 2 * np.count_nonzero(joins & gaps) > np.count_nonzero(joins)
                missing[title, self.features[j].name] = Gaps(np.unique(ids), bool(is_most))
        joined = kept = in_results(forest, tables)
        if missing and not keep_missing:
            self._drop_missing(forest, all_gaps)
            kept = in_results(forest, tables)
        self._weigh(tables, kept)
        reads = {name: found.expression.relations for name, found in self.query.computed.items()}
        lacking = [(reads[self.features[j].column], gaps) for j, (_, gaps) in all_gaps.items()]
        self.taking_part = taking_part(tables, joined, kept, lacking)
        return JoinArrays(forest, tables), missing

    def _export(self) -> tuple[list[Table], _Gaps]:
        """The nodes as arrays, and the values that are missing and not filled. Those are NaN."""
        tree, needed = self.tree, 0
        for i, node in enumerate(tree.nodes):
            if node.size > limits.SHARD_ROWS:
                raise RelclustError(
                    f"{tree.title(i)} has {node.size:,} rows, and one index holds "
                    f"{limits.SHARD_ROWS:,}. Filter it, or spread the join over a Dask cluster."
                )
            columns = len(node.group) + len(tree.touching(i)) + len(tree.held(i, self.features))
            needed += _BYTES_PER_VALUE * node.size * columns
        self.make_room(needed)
        tables = export_nodes(tree, self.features + self._weight_columns())
        all_gaps = {j: gaps for j, gaps in _gaps(tables).items() if j < len(self.features)}
        for j, (t, gaps) in all_gaps.items():
            fill = self.features[j].fill
            tables[t].values[j][gaps] = np.nan if fill is None else fill
        return tables, {j: gaps for j, gaps in all_gaps.items() if self.features[j].fill is None}

    def _weight_columns(self) -> tuple[Feature, ...]:
        """The row weights, as further features to export. `_weigh` takes them out again."""
        outputs = choose_row_weights(self.query.outputs, self.request.options)
        return tuple(Feature(output.name, output.name, output.type) for output in outputs)

    def _weigh(self, tables: list[Table], kept: list[Bools]) -> None:
        """Give the tables their row weights. Only the rows that are `kept` need a sound one."""
        for j, column in enumerate(self._weight_columns(), len(self.features)):
            t = self.tree.place(column.name)[0]
            table, weights = tables[t], tables[t].values.pop(j)
            weights[~kept[t]] = 0.0
            if not np.isfinite(weights).all():
                raise RelclustError(
                    f"The row weight {column.name!r} is NULL, NaN or infinite in some results. "
                    "Filter them out, or give them a weight with coalesce."
                )
            if (least := weights.min(initial=0.0)) < 0:
                raise RelclustError(
                    f"The row weight {column.name!r} is negative in some results, down to "
                    f"{least:g}. A weight must be 0 or more. Filter them out."
                )
            with np.errstate(over="ignore"):
                weights *= 1.0 if table.weights is None else table.weights
            tables[t] = replace(table, weights=weights)

    def _drop_missing(self, forest: Forest, all_gaps: _Gaps) -> None:
        gone: dict[int, Array] = {}
        for t, gaps in all_gaps.values():
            gone[t] = gone.get(t, False) | gaps
        for t, gaps in gone.items():
            forest.holder(t).keep(~forest.holder(t).column(t, gaps))
        forest.settle()

    def _owner(self, feature: Feature, table: Table, rows: Array) -> tuple[str, Ints]:
        """The table that a feature comes from, and an id for its part of these rows."""
        expression = self.query.computed[feature.column].expression
        relations = (
            expression.relations if self.query.is_local(expression) else frozenset(table.ids)
        )
        ids = np.zeros(len(rows), np.int64)
        for r in sorted(relations):
            ids = ids * 0x2545F4914F6CDD1D + table.ids[r][rows]
        return self.query.aliases(relations), ids

    def _keys(self, source: Source, number: int, ids: Ints) -> Ints:
        """The key of the set that each of these rows is in, for one source; -1 for none."""
        if source.column is not None:
            rows, firsts = lookups.value_ids(self.tree, source.relation, source.column)
            spots = np.searchsorted(rows, ids)
            ids = np.where(np.append(rows, -1)[spots] == ids, np.append(firsts, -1)[spots], -1)
        return np.where(ids < 0, -1, ids * SOURCES + number)


def _gaps(tables: list[Table]) -> _Gaps:
    def may_lack_some(values: Floats) -> bool:
        with np.errstate(invalid="ignore", over="ignore"):
            return not np.isfinite(values.sum())

    columns = [(j, t, v) for t, table in enumerate(tables) for j, v in table.values.items()]
    largest = max(table.size for table in tables)
    found = in_threads(may_lack_some, [values for _, _, values in columns], largest)
    return {j: (t, ~np.isfinite(values)) for j, t, values in compress(columns, found)}


def _are_small(tables: list[Table]) -> bool:
    return sum(table.size * len(table.values) for table in tables) <= _KEPT_VALUES
