"""Copy the tree's nodes out of DuckDB, as the flat arrays that the index is built from."""

from __future__ import annotations

from collections import deque
from concurrent.futures import Future, ThreadPoolExecutor

import numpy as np
import pyarrow as pa

from relclust.arrays import Array, copy_into
from relclust.db.tree import Tree
from relclust.features import Feature
from relclust.tables import Table

_COPIERS = 2


def export_node(tree: Tree, i: int, features: tuple[Feature, ...]) -> Table:
    """The node's rows in the order of their ids, whatever order DuckDB's threads give."""
    node, held, edges = tree.nodes[i], tree.held(i, features), tree.touching(i)
    relations = sorted(node.group)
    integers = ["_rc_row"] * (len(relations) > 1) + [f"_rc_r{r}" for r in relations]
    integers += [f"_rc_e{e}" for e in edges]
    selected = integers + [features[j].raw(column) for j, column in held]
    arrays: list[Array] = [
        np.empty(node.size, np.int64 if c < len(integers) else np.float64)
        for c in range(len(selected))
    ]
    done = 0

    def copy(batch: pa.RecordBatch, start: int) -> None:
        for array, column in zip(arrays, batch.columns, strict=True):
            copy_into(array[start : start + len(batch)], column)

    with ThreadPoolExecutor(_COPIERS) as pool:  # the first write to fresh memory is slow
        copies: deque[Future[None]] = deque()
        for batch in tree.staging.session.batches(f"SELECT {', '.join(selected)} FROM {node.view}"):
            copies.append(pool.submit(copy, batch, done))
            done += len(batch)
            if len(copies) > _COPIERS:
                copies.popleft().result()
        for waiting in copies:
            waiting.result()
    arrays = [array[:done] for array in arrays]
    if np.any(arrays[0][1:] < arrays[0][:-1]):
        order, spare = np.argsort(arrays[0], kind="stable"), np.empty(done, np.int64)
        for c, array in enumerate(arrays):  # fresh memory costs more than the copy
            arrays[c], spare = array.take(order, out=spare.view(array.dtype), mode="clip"), array
    columns = iter(arrays[len(relations) > 1 :])
    return Table(
        size=done,
        ids={r: next(columns) for r in relations},
        keys={e: next(columns) for e in edges},
        values={j: next(columns) for j, _ in held},
    )
