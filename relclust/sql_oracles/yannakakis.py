"""Count and sample the join in SQL, by passing messages along the join tree (Yannakakis).

Counts go up the tree, grouped by the key shared with the parent; joining a message is the
semi-join that drops dangling rows. Samples go down it. No intermediate has more rows than a bag
or the sample. `conditions` has one SQL condition for each node, on the alias n.
"""

from __future__ import annotations

import math
from contextlib import ExitStack

import numpy as np

from relclust.base.arrays import Array, Ints, copy_into
from relclust.base.draws import draw_in_groups
from relclust.base.quoting import all_of
from relclust.sources.duck.session import Session
from relclust.sql_oracles.tree import Tree


def count(tree: Tree, conditions: list[str], root: int = 0) -> int:
    """The exact number of results of the subtree at `root`."""
    bound = math.prod(node.size for node in tree.nodes)
    if bound < 2**126:
        return _count(tree, conditions, root, "BIGINT" if bound < 2**63 else "HUGEINT", "")
    # Past DuckDB's widest integer, count modulo coprime numbers and combine the remainders.
    total, product, modulus = 0, 1, 2**62
    while product <= bound:
        modulus -= 1
        if math.gcd(modulus, product) == 1:
            remainder = _count(tree, conditions, root, "HUGEINT", f" % {modulus}")
            total += product * ((remainder - total) * pow(product, -1, modulus) % modulus)
            product *= modulus
    return total


def sample(tree: Tree, conditions: list[str], n: int, rng: np.random.Generator) -> Ints | None:
    """The row ids of n independent uniform results, or None where there is no result.

    DuckDB weighs each row by its results, and the draws are looked up in NumPy. An ASOF JOIN could
    do that too, but DuckDB may plan it as a loop, which costs the input times the sample.
    """
    session = tree.staging.session
    with ExitStack() as cleanup:
        weighted: dict[int, str] = {}
        messages: dict[int, str] = {}
        for i in reversed(_parents_first(tree)):
            up, joins, factors = _around(tree, i, messages)
            ids = [f"n._rc_r{r}" for r in tree.nodes[i].group]
            kept = ", ".join(ids + [f"n._rc_e{e}" for e in _below(tree, i)])
            weighted[i] = session.store(
                f"SELECT {kept}, n._rc_row, {up} AS up, {' * '.join(['1::DOUBLE', *factors])} AS w "
                f"FROM {tree.nodes[i].view} n {joins} WHERE {conditions[i]}"
            )
            cleanup.callback(session.run, f"DROP TABLE {weighted[i]}")
            messages[i] = f"(SELECT up, sum(w) AS w FROM {weighted[i]} GROUP BY up)"
        drawn = np.empty((n, len(tree.staging.query.relations)), np.int64, order="F")
        keys = {0: np.zeros(n, np.int64)}  # for each draw, the key of its row of the parent
        for i in _parents_first(tree):
            column = _rows_by_key(session, weighted[i])
            if not len(ups := column["up"]):
                return None
            starts = np.flatnonzero(np.append(True, ups[1:] != ups[:-1]))
            groups = np.searchsorted(ups[starts], keys.pop(i))
            chosen = draw_in_groups(column["w"], starts, len(ups), groups, rng)
            for r in tree.nodes[i].group:
                drawn[:, r] = column[f"_rc_r{r}"][chosen]
            for e, child in _below(tree, i).items():
                keys[child] = column[f"_rc_e{e}"][chosen]
        return drawn


def _rows_by_key(session: Session, weighted: str) -> dict[str, Array]:
    """A node's weighted rows, sorted by the key to its parent. They come a batch at a time."""
    size, done = session.value(f"SELECT count(*) FROM {weighted}"), 0
    sql = f"SELECT * EXCLUDE (_rc_row) FROM {weighted} ORDER BY up ASC, _rc_row ASC"
    names = [name.lower() for name, _ in session.describe(sql)]
    columns = {name: np.empty(size, np.float64 if name == "w" else np.int64) for name in names}
    for batch in session.batches(sql):
        for target, values in zip(columns.values(), batch.columns, strict=True):
            copy_into(target[done : done + len(batch)], values)
        done += len(batch)
    return columns


def node_conditions(tree: Tree, placed: list[tuple[int, str]]) -> list[str]:
    return [all_of(sql for at, sql in placed if at == i) for i in range(len(tree.nodes))]


def _count(tree: Tree, conditions: list[str], root: int, kind: str, modulo: str) -> int:
    messages = {i: f"_rc_m{i}" for i in range(len(tree.nodes))}
    steps = []
    for i in reversed(_parents_first(tree)):
        up, joins, factors = _around(tree, i, messages)
        weight = "1"
        for factor in factors:
            weight = f"({weight} * {factor}{modulo})"
        total = f"sum({weight})" if factors else "count(*)"
        steps.append(
            f"{messages[i]} AS (SELECT {up} AS up, ({total}{modulo})::{kind} AS w "
            f"FROM {tree.nodes[i].view} n {joins} WHERE {conditions[i]} GROUP BY 1)"
        )
    sql = f"WITH {', '.join(steps)} SELECT coalesce(sum(w){modulo}, 0) FROM {messages[root]}"
    return tree.staging.session.value(sql)


def _parents_first(tree: Tree) -> list[int]:
    return [0] + [edge.child for edge in tree.edges]


def _below(tree: Tree, node: int) -> dict[int, int]:
    """The child at the end of each edge that leaves a node."""
    return {e: edge.child for e, edge in enumerate(tree.edges) if edge.parent == node}


def _around(tree: Tree, node: int, messages: dict[int, str]) -> tuple[str, str, list[str]]:
    """A node's key to its parent, the joins to its children's messages, and their counts."""
    up, joins, factors = "0::BIGINT", [], []
    for e, edge in enumerate(tree.edges):
        if edge.child == node:
            up = f"n._rc_e{e}"
        elif edge.parent == node:
            joins.append(f"JOIN {messages[edge.child]} c{e} ON c{e}.up = n._rc_e{e}")
            factors.append(f"c{e}.w")
    return up, " ".join(joins), factors
