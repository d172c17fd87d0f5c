"""Copy the tree's nodes out of DuckDB, as the flat arrays that the index is built from."""

from __future__ import annotations

import numpy as np

from relclust.arrays import Array, copy_into
from relclust.db.tree import Tree
from relclust.features import Feature
from relclust.tables import Table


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
    for batch in tree.staging.session.batches(f"SELECT {', '.join(selected)} FROM {node.view}"):
        for array, column in zip(arrays, batch.columns, strict=True):
            copy_into(array[done : done + len(batch)], column)
        done += len(batch)
    arrays = [array[:done] for array in arrays]
    if np.any(arrays[0][1:] < arrays[0][:-1]):
        order = np.argsort(arrays[0], kind="stable")
        for c in range(len(arrays)):
            arrays[c] = arrays[c][order]
    columns = iter(arrays[len(relations) > 1 :])
    return Table(
        size=done,
        ids={r: next(columns) for r in relations},
        keys={e: next(columns) for e in edges},
        values={j: next(columns) for j, _ in held},
    )
