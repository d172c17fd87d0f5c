"""Copy the tree's nodes out of DuckDB, as the flat arrays that the index is built from."""

from __future__ import annotations

from collections import deque
from concurrent.futures import Future, ThreadPoolExecutor

import numpy as np
import pyarrow as pa

from relclust.base.arrays import Array, copy_into
from relclust.space.columns import copy_raw
from relclust.space.features import Feature
from relclust.space.tables import Table
from relclust.sql_oracles.coordinates import Selected, selected
from relclust.sql_oracles.tree import Tree

_COPIERS = 2  # the first write to fresh memory is slow


def export_nodes(tree: Tree, features: tuple[Feature, ...]) -> list[Table]:
    """Each node's rows in the order of their ids. One is sorted while DuckDB reads the next."""
    largest_first = sorted(range(len(tree.nodes)), key=lambda i: -tree.nodes[i].size)
    with selected(tree, features) as columns, ThreadPoolExecutor(_COPIERS + 1) as pool:
        tables = {
            i: _export(tree, i, [c for c in columns if c.node == i], pool) for i in largest_first
        }
        return [tables[i].result() for i in range(len(tree.nodes))]


def _export(tree: Tree, i: int, columns: list[Selected], pool: ThreadPoolExecutor) -> Future[Table]:
    node, edges, relations = tree.nodes[i], tree.touching(i), sorted(tree.nodes[i].group)
    integers = ["_rc_row"] * (len(relations) > 1) + [f"_rc_r{r}" for r in relations]
    integers += [f"_rc_e{e}" for e in edges]
    held = [column.first + j for column in columns for j in range(len(column.features))]
    arrays: list[Array] = [np.empty(node.size, np.int64) for _ in integers]
    arrays += [np.empty(node.size) for _ in held]
    copies: deque[Future[None]] = deque()
    done = 0

    def copy(batch: pa.RecordBatch, start: int) -> None:
        targets = (array[start : start + len(batch)] for array in arrays)
        for values in batch.columns[: len(integers)]:
            copy_into(next(targets), values)
        for column, values in zip(columns, batch.columns[len(integers) :], strict=True):
            copy_raw([next(targets) for _ in column.features], values)

    def finish() -> Table:
        for waiting in copies:
            waiting.result()
        arrays[:] = [array[:done] for array in arrays]
        _sort(arrays)
        ordered = iter(arrays[len(relations) > 1 :])
        return Table(
            size=done,
            ids={r: next(ordered) for r in relations},
            keys={e: next(ordered) for e in edges},
            values={j: next(ordered) for j in held},
        )

    wanted = ", ".join(integers + [column.sql for column in columns])
    for batch in tree.staging.session.batches(f"SELECT {wanted} FROM {node.view}"):
        copies.append(pool.submit(copy, batch, done))
        done += len(batch)
        if len(copies) > _COPIERS:
            copies.popleft().result()
    return pool.submit(finish)


def _sort(arrays: list[Array]) -> None:
    """By the first, whatever order DuckDB's threads gave."""
    if np.any(arrays[0][1:] < arrays[0][:-1]):
        order, spare = np.argsort(arrays[0], kind="stable"), np.empty(len(arrays[0]), np.int64)
        for c, array in enumerate(arrays):  # fresh memory costs more than the copy
            arrays[c], spare = array.take(order, out=spare.view(array.dtype), mode="clip"), array
