"""Copy the tree's nodes out of DuckDB, as the flat arrays that the index is built from.

Rows come in small batches, and each value is written once, to its place. The first write to fresh
memory costs more than the copy, so ids that count the rows are not stored, and keys are narrow.
"""

from __future__ import annotations

from collections import deque
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import copy_context

import numpy as np
import pyarrow as pa

from relclust.base.arrays import Array, Floats, view
from relclust.space.columns import copy_raw
from relclust.space.features import Feature
from relclust.space.tables import Table, positions
from relclust.sql_oracles.coordinates import Selected, selected
from relclust.sql_oracles.tree import Tree

_COPIERS = 2
_BATCH_VALUES = 1 << 18  # a batch stays in the cache, and its memory serves the next
_LEAST_BATCH = 128  # rows, however wide
_TOGETHER = 64  # features of an embedding that share an array, and so are copied and freed at once
_NARROW = np.iinfo(np.int32)


def export_nodes(tree: Tree, features: tuple[Feature, ...]) -> list[Table]:
    """Each node's rows in the order of their ids. One is sorted while DuckDB reads the next."""
    largest_first = sorted(range(len(tree.nodes)), key=lambda i: -tree.nodes[i].size)
    with selected(tree, features) as columns, ThreadPoolExecutor(_COPIERS + 1) as pool:
        tables = {
            i: _export(tree, i, [c for c in columns if c.node == i], pool) for i in largest_first
        }
        return [tables[i].result() for i in range(len(tree.nodes))]


class _Integers:
    """A column of ids or keys, filled batch by batch from any thread."""

    def __init__(self, size: int, is_id: bool) -> None:
        self._is_id = is_id
        self._values = np.empty(size, np.int64 if is_id else np.int32)
        self._counting: list[slice] = []  # batches of ids that equal their positions
        self._wide: list[tuple[slice, Array]] = []  # batches of keys that need 64 bits

    def put(self, part: slice, column: pa.Array) -> None:
        values = view(column, np.int64)
        if self._is_id and _counts_from(values, part.start):
            self._counting.append(part)
        elif self._is_id or _NARROW.min <= values.min() <= values.max() <= _NARROW.max:
            self._values[part] = values
        else:
            self._wide.append((part, values.copy()))

    def is_counting(self, size: int) -> bool:
        return self._is_id and sum(part.stop - part.start for part in self._counting) == size

    def finished(self, size: int) -> Array:
        if self.is_counting(size):
            return positions(size)
        values = self._values[:size].astype(np.int64) if self._wide else self._values[:size]
        for part in self._counting:
            values[part] = np.arange(part.start, part.stop)
        while self._wide:
            part, wide = self._wide.pop()
            values[part] = wide
        return values


def _counts_from(values: Array, start: int) -> bool:
    ends_fit = values[0] == start and values[-1] == start + len(values) - 1
    return bool(ends_fit and np.all(values[1:] > values[:-1]))


def _export(tree: Tree, i: int, columns: list[Selected], pool: ThreadPoolExecutor) -> Future[Table]:
    node, edges, relations = tree.nodes[i], tree.touching(i), sorted(tree.nodes[i].group)
    ids = ["_rc_row"] * (len(relations) > 1) + [f"_rc_r{r}" for r in relations]
    names = ids + [f"_rc_e{e}" for e in edges]
    integers = [_Integers(node.size, name in ids) for name in names]
    floats = [_room_for(len(column.features), node.size) for column in columns]
    held = [column.first + j for column in columns for j in range(len(column.features))]
    copies: deque[Future[None]] = deque()
    done = 0

    def copy(batch: pa.RecordBatch, part: slice) -> None:
        for target, values in zip(integers, batch.columns, strict=False):
            target.put(part, values)
        for blocks, values in zip(floats, batch.columns[len(names) :], strict=True):
            copy_raw([block[:, part] for block in blocks], values)

    def finish() -> Table:
        for waiting in copies:
            waiting.result()
        is_in_order = integers[0].is_counting(done)
        arrays = [column.finished(done) for column in integers]
        arrays += [values[:done] for blocks in floats for block in blocks for values in block]
        integers.clear()
        floats.clear()
        if not is_in_order:
            _sort(arrays)
        ordered = iter(arrays[len(relations) > 1 :])
        return Table(
            size=done,
            ids={r: next(ordered) for r in relations},
            keys={e: next(ordered) for e in edges},
            values={j: next(ordered) for j in held},
        )

    wanted = ", ".join(names + [column.sql for column in columns])
    rows = max(_LEAST_BATCH, _BATCH_VALUES // (len(names) + len(held)))
    for batch in tree.staging.session.batches(f"SELECT {wanted} FROM {node.view}", rows):
        if len(batch):
            copies.append(pool.submit(copy, batch, slice(done, done + len(batch))))
            done += len(batch)
        if len(copies) > _COPIERS:
            copies.popleft().result()
    return pool.submit(copy_context().run, finish)  # the context holds the limit on memory


def _room_for(features: int, size: int) -> list[Floats]:
    starts = range(0, features, _TOGETHER)
    return [np.empty((min(_TOGETHER, features - start), size)) for start in starts]


def _sort(arrays: list[Array]) -> None:
    """By the first, whatever order DuckDB's threads gave. Each array stays where it is."""
    if np.any(arrays[0][1:] < arrays[0][:-1]):
        order, spare = np.argsort(arrays[0], kind="stable"), np.empty(len(arrays[0]), np.int64)
        for c in range(len(arrays)):
            arrays[c] = array = np.asarray(arrays[c])
            array[:] = array.take(order, out=spare.view(array.dtype)[: len(order)], mode="clip")
