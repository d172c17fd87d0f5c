"""What a subset must cover, as one shard sees it: levels, extremes and NULLs."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from relclust.array_oracles.covering import Marked, covering_results
from relclust.base.arrays import Array, Bools, Floats, Ints, from_arrow
from relclust.engine.shard import Shard
from relclust.space.features import Feature, shown_features
from relclust.space.oracle import Points


@dataclass(frozen=True)
class Mark:
    column: str  # or one element of an array column
    kind: str  # "level", "least", "greatest" or "null"
    value: str | float | None = None  # a level as text, or an extreme as a coordinate


def cover(
    shard: Shard, categories: list[str], labels: list[str], n: int
) -> tuple[Points, list[list[Mark]]]:
    """Results that have all marks of this shard, each with the marks that it has.

    Each of `labels` counts as a category if it has at most n values.
    """
    arrays, marks, marked = shard.arrays(), list[Mark](), []
    for t, table in enumerate(arrays.tables):
        joins = np.zeros(table.size, bool)
        joins[arrays.forest.holder(t).column(t, np.arange(table.size))] = True
        for own, rows, numbers in _marks(_Node(shard, t, joins), categories, labels, n):
            marked.append(Marked(t, rows, np.where(numbers < 0, -1, numbers + len(marks))))
            marks += own
    picks, numbers = covering_results(arrays, marked, len(marks), 2 * n)
    return arrays.points(picks), [[marks[i] for i in row if i >= 0] for row in numbers.tolist()]


class _Node:
    """Reads columns of one node, for its rows in the order of the shard's arrays."""

    def __init__(self, shard: Shard, number: int, joins: Bools) -> None:
        self.shard, self.joins, node = shard, joins, shard.tree.nodes[number]
        places = {output.name: shard.tree.place(output.name) for output in shard.query.outputs}
        self.columns = {name: sql for name, (at, sql) in places.items() if at == number}
        self._view = node.view
        self._id = "_rc_row" if len(node.group) > 1 else f"_rc_r{min(node.group)}"

    def totals(self, aggregates: list[str]) -> tuple[int, ...]:
        sql = f"SELECT {', '.join(aggregates)} FROM {self._view}"
        return self.shard.session.rows(sql)[0] if aggregates else ()

    def numbers(self, sql: str) -> Floats:
        """NaN for NULL, and for the rows that are in no result."""
        ids, values = self.shard.session.arrow(
            f"SELECT {self._id}, ({sql})::DOUBLE FROM {self._view}"
        ).columns
        return np.where(self.joins, from_arrow(values, np.float64)[_order(ids)], np.nan)

    def levels(self, column: str) -> tuple[list[str], Ints]:
        """The values of the rows that are in a result, and the number of each row's, or -1."""
        table = self.shard.session.arrow(f"SELECT {self._id}, {column}::VARCHAR FROM {self._view}")
        coded = table[1].dictionary_encode().combine_chunks()
        codes = coded.indices.fill_null(-1).to_numpy()[_order(table[0])]
        used = np.flatnonzero(np.bincount(codes[self.joins] + 1)[1:])
        numbers = np.full(len(coded.dictionary) + 1, -1)
        numbers[used] = np.arange(len(used))
        return coded.dictionary.take(used).to_pylist(), np.where(self.joins, numbers[codes], -1)


def _order(ids: pa.ChunkedArray) -> Array | slice:
    found = from_arrow(ids, np.int64)
    return np.argsort(found, kind="stable") if np.any(found[1:] < found[:-1]) else slice(None)


def _marks(
    node: _Node, categories: list[str], labels: list[str], n: int
) -> Iterator[tuple[list[Mark], Array | slice, Ints]]:
    """Groups of marks, each with some rows and the number of each row's mark in the group."""
    features = [f for f in shown_features(node.shard.features) if f.column in node.columns]
    columns = node.columns
    nulls = node.totals([f"count(*) - count({sql})" for sql in columns.values()])
    for name in (name for name, count in zip(columns, nulls, strict=True) if count):
        yield from _at(Mark(name, "null"), node.numbers(f"{columns[name]} ISNULL") == 1)
    for feature in features:
        yield from () if feature.category else _extremes(node, feature)
    for name in (name for name in columns if name in categories + labels):
        levels, numbers = node.levels(columns[name])
        if name not in labels or len(levels) <= n:
            yield [Mark(name, "level", level) for level in levels], slice(None), numbers


def _extremes(node: _Node, feature: Feature) -> Iterator[tuple[list[Mark], Array, Ints]]:
    column = feature.prepared(node.columns[feature.column])
    values = node.numbers(f"if(isfinite({feature.raw(column)}), {feature.raw(column)}, NULL)")
    for kind, pick in ("least", np.fmin), ("greatest", np.fmax):
        end = float(pick.reduce(values))
        yield from _at(Mark(feature.name, kind, end), values == end)


def _at(mark: Mark, is_marked: Bools) -> Iterator[tuple[list[Mark], Array, Ints]]:
    if len(rows := np.flatnonzero(is_marked)):
        yield [mark], rows, np.zeros(len(rows), np.int64)
