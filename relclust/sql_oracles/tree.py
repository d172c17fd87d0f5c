"""The staged join as a tree of views whose edges are integers.

How keys compare (types, collations, NULL) is settled here, by DuckDB's own operators. Everything
downstream joins on the column _rc_e<i> of edge i.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from relclust.base.quoting import all_of, quote
from relclust.plan import hypergraph
from relclust.plan.hypergraph import Edge, Group
from relclust.plan.model import MATCHED
from relclust.space.features import Feature
from relclust.sql_oracles.bags import Bags, find_classes
from relclust.sql_oracles.staging import Staging


@dataclass(frozen=True)
class Node:
    group: Group
    bag: str
    view: str  # the bag with its edge columns, less the rows whose keys can match nothing
    size: int  # rows in the bag


@dataclass(frozen=True)
class Tree:
    staging: Staging
    nodes: tuple[Node, ...]
    edges: tuple[Edge, ...]  # parents first; node 0 is the root

    def place(self, column: str) -> tuple[int, str]:
        """The node that holds an output column, and the column's name there."""
        expression = self.staging.query.computed[column].expression
        node = next(i for i, node in enumerate(self.nodes) if expression.relations <= node.group)
        return node, self.staging.name(expression)

    def held(self, node: int, features: tuple[Feature, ...]) -> list[tuple[int, str]]:
        """The position and column of each feature in a node."""
        places = [self.place(feature.column) for feature in features]
        return [(j, column) for j, (at, column) in enumerate(places) if at == node]

    def node_of(self, relation: int) -> int:
        return next(i for i, node in enumerate(self.nodes) if relation in node.group)

    def touching(self, node: int) -> list[int]:
        return [e for e, edge in enumerate(self.edges) if node in (edge.parent, edge.child)]

    def title(self, node: int) -> str:
        return self.staging.query.aliases(self.nodes[node].group)

    def condition(self, edge: Edge) -> str:
        """An edge in the user's words."""
        sides = (self.nodes[edge.parent].group, self.nodes[edge.child].group)
        texts = [
            f" {key.operator} ".join(_plain(key.within(side)[0].sql) for side in sides)
            for key in edge.classes
        ]
        return " AND ".join(texts) or "cross join"


def build_tree(staging: Staging, max_bag_rows: int) -> Tree:
    session = staging.session
    classes = find_classes(staging)
    bags = Bags(staging, classes, max_bag_rows)
    groups = bags.choose()
    tables = [bags.build(group) for group in groups]
    sizes = session.rows(f"SELECT {', '.join(f'(SELECT count(*) FROM {t})' for t in tables)}")[0]
    nodes = [Node(group, t, t, size) for group, t, size in zip(groups, tables, sizes, strict=True)]
    return link(staging, nodes, hypergraph.join_tree(groups, classes))


def link(staging: Staging, bags: Sequence[Node], edges: Sequence[Edge]) -> Tree:
    """Give each bag a view with the columns of these edges."""
    groups, tables, sizes = zip(*((n.group, n.bag, n.size) for n in bags), strict=True)
    columns: list[list[str]] = [["b.*"] for _ in groups]
    joins = [""] * len(groups)
    present: list[list[str]] = [[] for _ in groups]
    store = functools.cache(staging.session.store)  # edges on one key share their dictionary
    for e, edge in enumerate(edges):
        ends = sorted((edge.parent, edge.child), key=sizes.__getitem__)
        keys = [[staging.name(key.within(groups[end])[0]) for key in edge.classes] for end in ends]
        if [(key.domain, key.operator) for key in edge.classes] in ([], [("integer", "=")]):
            for end, names in zip(ends, keys, strict=True):
                columns[end].append(f"{'b.' + names[0] if names else 0}::BIGINT AS _rc_e{e}")
                present[end] += [f"b.{name} IS NOT NULL" for name in names]
            continue
        books = _dictionaries(store, edge, [tables[end] for end in ends], keys)
        for end, names, book in zip(ends, keys, books, strict=True):
            columns[end].append(f"d{e}.id AS _rc_e{e}")
            joins[end] += f" JOIN {book} d{e} ON {_matching(edge, names, f'd{e}')}"
    nodes = []
    for i, group in enumerate(groups):
        rows = f"{tables[i]} b{joins[i]} WHERE {all_of(present[i])}"
        sql = f"SELECT {', '.join(columns[i])} FROM {rows}"
        nodes.append(Node(group, tables[i], staging.session.store(sql, view=True), sizes[i]))
    return Tree(staging, tuple(nodes), tuple(edges))


def _dictionaries(
    store: Callable[[str], str], edge: Edge, tables: list[str], keys: list[list[str]]
) -> list[str]:
    """For each side, a table from its keys to ids that are equal where the keys are."""

    def dictionary(side: int, through: str | None) -> str:
        named = ", ".join(f"b.{name} AS k{i}" for i, name in enumerate(keys[side]))
        rows = f"{tables[side]} b"
        if through:
            distinct = f"SELECT DISTINCT {', '.join(dict.fromkeys(keys[side]))} FROM {tables[side]}"
            rows = f"({distinct}) b JOIN {through} d ON {_matching(edge, keys[side], 'd')}"
        ids = "d.id" if through else "b._rc_row"
        # On DuckDB 1.5, GROUP BY ALL would ignore a collation.
        by = ", ".join(f"b.{name}" for name in dict.fromkeys(keys[side]))
        return store(f"SELECT {named}, min({ids}) AS id FROM {rows} GROUP BY {by}")

    first = dictionary(0, None)
    if all(key.domain is not None for key in edge.classes):
        return [first, first]
    # Converted keys can be equal where the stored ones differ ('1' and '01' against 1). Ids are
    # passed across and back, so that all keys that meet end up with the same one.
    second = dictionary(1, first)
    return [dictionary(0, second), second]


def _matching(edge: Edge, names: list[str], book: str) -> str:
    pairs = enumerate(zip(names, edge.classes, strict=True))
    return all_of(f"b.{name} {key.operator} {book}.k{i}" for i, (name, key) in pairs)


def _plain(sql: str) -> str:
    sql = sql.replace(f".{quote(MATCHED)}", " has a match")
    return sql.replace('"', "") if " " not in sql else sql
