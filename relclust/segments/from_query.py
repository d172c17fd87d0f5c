"""Build the tree to sum up from a user's query, in which the table to segment is one relation.

Where the query's joins form a tree, each other relation is a branch, and the join is never listed.
Otherwise, as with a cycle or a column that reads two tables, DuckDB streams the join as one branch.
"""

from __future__ import annotations

from collections import Counter

import networkx as nx

from relclust.base.errors import RelclustError
from relclust.base.quoting import any_of, find_name, quote
from relclust.plan import blocks
from relclust.plan.model import MATCHED, Block, Equality, Output, Query
from relclust.schemas.names import column_names
from relclust.segments.branches import Branch, Column, Subject


def subject_of(query: Query, name: str) -> Subject:
    root = _relation_named(query, name)
    relation = query.relations[root]
    own = [o for o in query.outputs if o.expression.relations == {root}]
    filters = [c.sql for c in query.conditions if c.relations == {root}]
    joined = sorted({n for e in query.equalities for r, n in e.columns if r == root})
    marked = [n for n, words in column_names(relation.columns).items() if words.marker][:1]
    branches = _tree(query, root)
    return Subject(
        relation.name or relation.alias,
        relation.alias,
        relation.source,
        dict(relation.columns),
        tuple(dict.fromkeys(marked + joined)),
        list(map(_column, own)),
        [_streamed(query, root)] if branches is None else branches,
        filters,
        query.prefix,
    )


def _relation_named(query: Query, name: str) -> int:
    aliases = [relation.alias for relation in query.relations]
    found = [r for r, alias in enumerate(aliases) if find_name(name, [alias])] or [
        r
        for r, relation in enumerate(query.relations)
        if find_name(name, [relation.name, ".".join(relation.path)])
    ]
    if len(found) != 1:
        raise RelclustError(
            f"The query has {name!r} {'more than once' if found else 'nowhere'} after FROM. "
            f"Name the table to segment by one of its aliases: {', '.join(aliases)}."
        )
    if found[0] in query.lookups:
        raise RelclustError(
            f"{name!r} is on the right of a LEFT JOIN. Start the FROM clause with it, or use JOIN: "
            "its rows without a partner count either way."
        )
    return found[0]


def _column(output: Output, sql: str | None = None) -> Column:
    is_identifier = output.is_key or column_names([output.name])[output.name].marker
    return Column(output.name, sql or f"({output.expression.sql})", output.type, not is_identifier)


def _tree(query: Query, root: int) -> list[Branch] | None:
    """The branches of the root, or None if the query is not a tree of equalities."""
    if any(s.kind != "LEFT" or s.block.tables[1:] or s.block.sides for s in query.sides):
        return None
    parts: list[blocks.Condition] = [*query.equalities, *query.conditions]
    if any(part.relations & query.lookups.keys() for part in parts):
        return None
    for side in query.sides:
        own = [*side.parts, *side.block.conditions]
        if any(side.block.tables[0] not in part.relations for part in own):
            return None
        parts += own
    equalities = [part for part in parts if isinstance(part, Equality)]
    others = [part for part in parts if not isinstance(part, Equality)]
    graph = nx.empty_graph(len(query.relations))
    graph.add_edges_from(tuple(equality.relations) for equality in equalities)
    alone = [*others, *(output.expression for output in query.outputs)]
    if not nx.is_tree(graph) or any(len(expression.relations) > 1 for expression in alone):
        return None
    if any(column == MATCHED for expression in alone for _, column in expression.columns):
        return None
    times = Counter(relation.name for relation in query.relations)

    def branch(r: int, upper: int) -> Branch:
        relation = query.relations[r]
        return Branch(
            relation.name if relation.path and times[relation.name] == 1 else relation.alias,
            f"{relation.source} AS {quote(relation.alias)}",
            [_sides(e, r) for e in equalities if e.relations == {r, upper}],
            [_column(o) for o in query.outputs if o.expression.relations == {r}],
            [condition.sql for condition in others if condition.relations == {r}],
            [branch(lower, r) for lower in graph[r] if lower != upper],
            is_required=r not in query.lookups,
        )

    return [branch(r, root) for r in graph[root]]


def _sides(equality: Equality, lower: int) -> tuple[str, str, str]:
    own, upper = sorted((equality.left, equality.right), key=lambda e: lower not in e.relations)
    return f"({own.sql})", equality.operator, f"({upper.sql})"


def _streamed(query: Query, root: int) -> Branch:
    """The whole join as one branch.

    The root takes part with each distinct value of the columns that the query reads, so two rows
    that agree in them do not count each other's results.
    """
    outputs = [o for o in query.outputs if o.expression.relations != {root}]
    conditions: tuple[blocks.Condition, ...] = (*query.equalities, *query.conditions)
    read = [*conditions, *(side.on for side in query.sides), *(o.expression for o in outputs)]
    columns = {ref for part in read for ref in part.columns}
    keys = [quote(name) for r, name in sorted(columns) if r == root] or ["1"]
    alias = quote(query.relations[root].alias)

    def named(r: int) -> str:
        if r == root:
            return (
                f"(SELECT DISTINCT {', '.join(keys)} FROM {query.relations[r].source}) AS {alias}"
            )
        return blocks.source_sql(r, query.tested[r] if r < 0 else query.relations[r], columns)

    inner = tuple(r for r in range(len(query.relations)) if r not in query.lookups)
    tables, rest = blocks.block_sql(Block(inner, conditions, query.sides), named)
    if len(inner) == 1 and outputs:  # a LEFT JOIN gives a row without a partner one result of NULLs
        rest.append(any_of(f"({o.expression.sql}) NOTNULL" for o in outputs))
    sides = [key if key == "1" else f"{alias}.{key}" for key in keys]
    selected = [f"{side} AS k{i}" for i, side in enumerate(sides)]
    selected += [f"{o.expression.sql} AS c{i}" for i, o in enumerate(outputs)]
    where = " AND ".join(f"({condition})" for condition in rest) or "true"
    return Branch(
        "results",
        f"(SELECT {', '.join(selected)} FROM {tables} WHERE {where}) AS _rc_all",
        [(f"_rc_all.k{i}", "IS NOT DISTINCT FROM", side) for i, side in enumerate(sides)],
        [_column(output, f"_rc_all.c{i}") for i, output in enumerate(outputs)],
    )
