"""Turn a SELECT, and the joins behind its names, into relations, conditions and outputs."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

from relclust.base.errors import RelclustError, StatementError
from relclust.base.quoting import all_of, find_name, quote
from relclust.plan import blocks, paths, tokens
from relclust.plan.joins import Rows, select_rows, table_rows
from relclust.plan.level import Level, check_drawn_once, read_level
from relclust.plan.model import (
    MERGE_NONE,
    Database,
    Equality,
    Expression,
    Item,
    Merging,
    Output,
    Path,
    Query,
    Relation,
)
from relclust.plan.nesting import Node, Opener, in_order, own_rows
from relclust.plan.semi_joins import with_key_relations

# A column that reads the one below twice, as x + x does, doubles with each view. These bounds keep
# an expression far within what DuckDB parses quickly, and within its depth of 1,000.
_GROWTH_CHARACTERS = 50_000
_DEPTH = 250


class _StaysWholeError(Exception):
    def __init__(self, nodes: Iterable[Node], reason: str) -> None:
        self.whole = {node.path: reason for node in nodes if node.level}


def plan_query(text: str, database: Database, merging: Merging = MERGE_NONE) -> Query:
    """Analyse one SELECT statement. What `merging` allows and only joins is merged into it."""
    statement = tokens.tokenize(text)
    statement = statement.cut(statement.find(";"))[0]
    written = read_level(statement, database)
    own = own_rows(written, database)
    check_drawn_once(statement, written)
    are_keys = [output.column in own.keys for output in own.outputs]
    opener = Opener(statement, written, database)
    while True:
        try:
            return _plan(opener, *opener.open(merging), are_keys)
        except _StaysWholeError as error:
            merging = replace(merging, whole={**merging.whole, **error.whole})


def with_fewer_merged(
    query: Query, merging: Merging, error: RelclustError, bag: frozenset[int]
) -> Merging | None:
    """What to try after a plan failed in staging. A view that is read whole may still work.

    `bag` has the relations of a bag that was too large, if that was the cause.
    """
    if not query.merged or merging.only is not None:
        return None
    inside = [item.path for item in query.items if item.relation in bag]
    around = [view for view in query.merged if any(_holds(view, path) for path in inside)]
    shared = [view for view in around if all(_holds(view, path) for path in inside)]
    views = shared[-1:] or [view for view in around or query.merged if len(view) == 1]
    reason = f"reading its tables apart failed: {str(error).partition('. ')[0]:.100}"
    reason = "its tables would need a bag past max_bag_rows" if bag else reason
    return replace(merging, whole={**merging.whole, **dict.fromkeys(views, reason)})


def _holds(view: Path, path: Path) -> bool:
    return path[: len(view)] == view


def _plan(opener: Opener, level: Level, top: list[Node], are_keys: list[bool]) -> Query:
    nodes, written = in_order(top), opener.written
    items = _items(nodes)
    relations = _relations(nodes, items)
    rows = _rows(opener.database, level, top, items, relations)
    block = rows.block
    query = Query(
        text=opener.statement.text,
        prefix=written.prefix,
        body=written.body,
        select=", ".join(item.text for item in written.parts.select.commas()) or "*",
        relations=tuple(relation for r, relation in relations.items() if r >= 0),
        outputs=tuple(
            Output(name, kind, _placed(value), is_key)
            for (name, kind), value, is_key in zip(
                written.columns, rows.outputs, are_keys, strict=True
            )
        ),
        equalities=tuple(part for part in block.conditions if isinstance(part, Equality)),
        conditions=tuple(_placed(p) for p in block.conditions if isinstance(p, Expression)),
        lookups={
            r: side.on
            for side in block.sides
            for r in (sorted(blocks.members(side.block)) if side.kind == "LEFT" else ())
        },
        sides=block.sides,
        tested={r: relation for r, relation in relations.items() if r < 0},
        items=tuple(items.values()),
    )
    if query.merged:
        query = _as_one_join(query, rows, relations, opener)
        if not _binds_alike(query, opener.database):
            raise _StaysWholeError(top, "DuckDB binds its columns differently once it is merged")
    return with_key_relations(query, opener.database)


def _items(nodes: list[Node]) -> dict[Node, Item]:
    tables = [node for node in nodes if not node.level]
    numbers = {node: r for r, node in enumerate(n for n in tables if not n.is_tested)}
    numbers |= {node: -r for r, node in enumerate((n for n in tables if n.is_tested), 1)}
    return {
        node: Item(
            *(node.path, node.relation.name, node.relation.path, tuple(node.relation.columns)),
            *(numbers.get(node), node.is_tested, node.reason),
        )
        for node in nodes
    }


def _relations(nodes: list[Node], items: dict[Node, Item]) -> dict[int, Relation]:
    """Each under the shortest name that tells it from all others, which is also its SQL alias."""
    named = [item for item in items.values() if not item.is_tested]
    relations: dict[int, Relation] = {}
    for node in sorted(nodes, key=lambda node: (node.is_tested, len(node.path) > 1)):
        if (r := items[node].relation) is not None:
            alias = node.path[-1] if node.is_tested else paths.shortest_name(named, items[node])
            while find_name(alias, (other.alias for other in relations.values())) is not None:
                alias += "'"
            relations[r] = replace(node.relation, alias=alias)
    return dict(sorted(relations.items()))


def _rows(
    database: Database,
    level: Level,
    top: list[Node],
    items: dict[Node, Item],
    relations: dict[int, Relation],
) -> Rows:
    """Read the SELECTs from the innermost outwards, each in terms of the relations."""
    found: dict[Node, Rows] = {}
    keeps_names = all(
        item.relation is not None and relations[item.relation].alias == node.relation.alias
        for node, item in items.items()
    )

    def read(level: Level, children: list[Node], blamed: list[Node]) -> Rows:
        given = [found.pop(child) for child in children]
        try:
            return select_rows(level, given, relations, database, keeps_names)
        except RelclustError as error:
            if not any(node.level for node in blamed):
                raise
            what = getattr(error, "what", "an expression").rstrip(",")
            raise _StaysWholeError(blamed, f"this could not be rewritten: {what}") from error

    for node, item in reversed(items.items()):
        if item.relation is not None:
            found[node] = table_rows(item.relation, relations[item.relation])
        elif node.level:
            found[node] = _as_columns(node, read(node.level, node.children, [node]))
    return read(level, top, top)


def _as_columns(node: Node, rows: Rows) -> Rows:
    """A SELECT's outputs, fit to stand in outer expressions."""
    assert node.level is not None
    outputs = []
    for value, kind in zip(rows.outputs, node.relation.columns.values(), strict=True):
        if value.column is None:
            span = tokens.tokenize(value.sql)
            is_long = len(value.sql) > len(node.level.parts.select.text) + _GROWTH_CHARACTERS
            if is_long or tokens.nesting(span) > _DEPTH:
                raise _StaysWholeError([node], "a column is too long once it is written out")
            # A bare '1' or 1 takes the type of what it meets, and a column does not.
            if not value.relations and all(token.word != "COLLATE" for token in span.tokens):
                value = replace(value, sql=f"({value.sql})::{kind}")
        outputs.append(value)
    return replace(rows, outputs=outputs)


def _as_one_join(query: Query, rows: Rows, relations: dict[int, Relation], opener: Opener) -> Query:
    """With the text of the merged join, in which each relation has its alias."""
    parts = [*rows.outputs, *rows.block.conditions, *(side.on for side in query.sides)]
    read = {ref for part in parts for ref in part.columns}
    tables, where = blocks.block_sql(rows.block, lambda r: blocks.source_sql(r, relations[r], read))
    body = f"FROM {tables}" + (f"\nWHERE {all_of(where)}" if where else "")
    select = ", ".join(f"{o.expression.sql} AS {quote(o.name)}" for o in query.outputs)
    prefix = opener.definitions.prefix(tokens.tokenize(f"{select} {body}"))
    return replace(query, prefix=prefix, select=select, body=body)


def _binds_alike(query: Query, database: Database) -> bool:
    try:
        columns = database.describe(f"{query.prefix} SELECT {query.select} {query.body}")
    except StatementError:
        return False
    return [kind for _, kind in columns] == [output.type for output in query.outputs]


def _placed(expression: Expression) -> Expression:
    """A constant is evaluated with the first relation."""
    return expression if expression.relations else replace(expression, relations=frozenset({0}))
