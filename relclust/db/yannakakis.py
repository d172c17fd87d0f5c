"""Count and sample the join in SQL, by passing messages along the join tree (Yannakakis).

Counts go up the tree, grouped by the key shared with the parent; joining a message is the
semi-join that drops dangling rows. Samples go down it. No intermediate has more rows than a bag
or the sample. `conditions` has one SQL condition for each node, on the alias n.
"""

from __future__ import annotations

import math
from contextlib import ExitStack

import numpy as np

from relclust.arrays import Ints, from_arrow, to_arrow
from relclust.db.tree import Tree
from relclust.quoting import all_of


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
    """The row ids of n independent uniform results, or None where there is no result."""
    session = tree.staging.session
    with ExitStack() as cleanup:

        def scratch(sql: str) -> str:
            name = session.store(sql)
            cleanup.callback(session.run, f"DROP TABLE {name}")
            return name

        # Each row owns a stretch of [0, total) of its key, as long as its number of results.
        stretches: dict[int, str] = {}
        messages: dict[int, str] = {}
        for i in reversed(_parents_first(tree)):
            up, joins, factors = _around(tree, i, messages)
            ids = [f"n._rc_r{r}" for r in tree.nodes[i].group]
            kept = ", ".join(ids + [f"n._rc_e{e}" for e in tree.touching(i)])
            stretches[i] = scratch(
                "SELECT *, sum(w) OVER (PARTITION BY up ORDER BY _rc_row ROWS "
                "UNBOUNDED PRECEDING) "
                f"- w AS start FROM (SELECT {kept}, n._rc_row, {up} AS up, "
                f"{' * '.join(['1::DOUBLE', *factors])} AS w "
                f"FROM {tree.nodes[i].view} n {joins} WHERE {conditions[i]})"
            )
            messages[i] = scratch(f"SELECT up, max(start + w) AS w FROM {stretches[i]} GROUP BY up")
        if not session.value(f"SELECT count(*) FROM {messages[0]}"):
            return None
        drawn = np.empty((n, len(tree.staging.query.relations)), np.int64)
        keys = {0: np.zeros(n, np.int64)}
        for i in _parents_first(tree) if n else ():
            below = {e: edge.child for e, edge in enumerate(tree.edges) if edge.parent == i}
            wanted = [f"_rc_r{r}" for r in tree.nodes[i].group] + [f"_rc_e{e}" for e in below]
            draws = to_arrow({"turn": np.arange(n), "up": keys.pop(i), "u": rng.random(n)})
            with session.borrowed(draws) as name:
                rows = session.arrow(
                    f"SELECT {', '.join(wanted)} FROM (SELECT turn, up, u * w AS spot FROM {name} "
                    f"JOIN {messages[i]} USING (up)) d ASOF JOIN {stretches[i]} s "
                    "ON d.up = s.up AND d.spot >= s.start ORDER BY turn"
                )
            for r in tree.nodes[i].group:
                drawn[:, r] = from_arrow(rows[f"_rc_r{r}"], np.int64)
            keys |= {child: from_arrow(rows[f"_rc_e{e}"], np.int64) for e, child in below.items()}
        return drawn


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
