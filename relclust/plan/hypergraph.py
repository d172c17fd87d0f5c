"""Group relations into bags until the join is acyclic, and build its join tree.

A key class is a set of expressions that the equalities make equal. The hypergraph has the classes
as vertices and the bags as edges. Each relation is in exactly one bag, so duplicates count as they
do in SQL and a removed row is removed in one place.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Hashable
from dataclasses import dataclass

import networkx as nx

from relclust.plan.model import Equality, Expression, Query

Group = frozenset[int]


@dataclass(frozen=True)
class KeyClass:
    members: tuple[Expression, ...]
    operator: str
    domain: Hashable | None  # None: two members that DuckDB converts before it compares them

    def within(self, group: Group) -> list[Expression]:
        return [member for member in self.members if member.relations <= group]


@dataclass(frozen=True)
class Edge:
    parent: int
    child: int
    classes: tuple[KeyClass, ...]  # none for a cross product


def key_classes(query: Query, domain: Callable[[Expression], Hashable]) -> list[KeyClass]:
    """Chain the equalities, but not across types or collations, where = is not transitive."""
    graph: nx.Graph = nx.Graph()
    classes = []
    for equality in query.equalities:
        kind = domain(equality.left)
        if kind == domain(equality.right):
            graph.add_edge(*((s, equality.operator, kind) for s in (equality.left, equality.right)))
        else:
            classes.append(KeyClass((equality.left, equality.right), equality.operator, None))
    for component in nx.connected_components(graph):
        nodes = [node for node in graph if node in component]
        classes.append(KeyClass(tuple(node[0] for node in nodes), *nodes[0][1:]))
    return classes


def forced_groups(query: Query, classes: list[KeyClass]) -> list[Group]:
    """Put together the relations that one expression reads, and those that link them."""
    links: nx.Graph = nx.empty_graph(len(query.relations))
    for key in classes:
        links.add_edges_from(itertools.combinations([min(m.relations) for m in key.members], 2))
    for lookup, on in query.lookups.items():
        links.add_edges_from((lookup, r) for r in on.relations)
    together: nx.Graph = nx.empty_graph(len(query.relations))
    spanning = [side.on for side in query.sides] + [*query.conditions]
    spanning += [output.expression for output in query.computed.values()]
    for expression in spanning:
        first, *rest = sorted(expression.relations)
        for other in rest:
            if not nx.has_path(together, first, other):
                linked = nx.has_path(links, first, other)
                path = nx.shortest_path(links, first, other) if linked else [first, other]
                nx.add_path(together, path)
    return sorted(map(frozenset, nx.connected_components(together)), key=min)


def shared(classes: list[KeyClass], first: Group, second: Group) -> tuple[KeyClass, ...]:
    return tuple(key for key in classes if key.within(first) and key.within(second))


def cyclic_core(groups: list[Group], classes: list[KeyClass]) -> list[Group]:
    """The groups on cycles. None are left exactly when the join is acyclic."""
    left = _remove_ears(groups, classes)[0]
    return [groups[i] for i in left] if len(left) > 1 else []


def join_tree(groups: list[Group], classes: list[KeyClass]) -> list[Edge]:
    """The edges of a join tree of acyclic groups, rooted at group 0, parents first."""
    tree = _remove_ears(groups, classes)[1]
    return [Edge(a, b, shared(classes, groups[a], groups[b])) for a, b in nx.bfs_edges(tree, 0)]


def between(query: Query, relation: int, other: int) -> list[Equality]:
    """The equalities of two relations as written, each with `relation` on its left."""
    turned = [Equality(e.right, e.left, e.null_safe) for e in query.equalities]
    return [
        e
        for e in (*query.equalities, *turned)
        if e.left.relations == {relation} and e.right.relations == {other}
    ]


def _remove_ears(groups: list[Group], classes: list[KeyClass]) -> tuple[list[int], nx.Graph]:
    """The GYO reduction: drop a group whenever one other holds all the keys that it shares."""
    keys = {i: {c for c, key in enumerate(classes) if key.within(g)} for i, g in enumerate(groups)}
    tree: nx.Graph = nx.empty_graph(len(groups))
    progress = True
    while progress:
        progress = False
        for ear in reversed(list(keys)):
            others = {i: held for i, held in keys.items() if i != ear}
            needed = keys[ear] & set().union(*others.values())
            host = next((i for i, held in others.items() if needed <= held), None)
            if host is not None:
                tree.add_edge(host, ear)
                del keys[ear]
                progress = True
    return list(keys), tree
