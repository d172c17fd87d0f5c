"""Turn a SELECT, and the joins behind its names, into relations, conditions and outputs."""

from __future__ import annotations

from dataclasses import replace

from relclust.base.errors import RelclustError, StatementError
from relclust.base.quoting import quote
from relclust.plan import blocks, paths, tokens
from relclust.plan.joins import Rows, select_rows
from relclust.plan.level import check_drawn_once, check_names, read_level
from relclust.plan.merging import (
    StaysWholeError,
    blaming,
    body_sql,
    name_relations,
    number_items,
    rows_of_items,
)
from relclust.plan.model import (
    MARK,
    MERGE_NONE,
    Database,
    Equality,
    Expression,
    Merging,
    Output,
    Query,
    Relation,
)
from relclust.plan.nesting import Opener, in_order, own_rows
from relclust.plan.semi_joins import with_key_relations


def plan_query(text: str, database: Database, merging: Merging = MERGE_NONE) -> Query:
    """Analyse one SELECT statement. What `merging` allows and only joins is merged into it."""
    statement = tokens.tokenize(text)
    statement = statement.cut(statement.find(";"))[0]
    written = read_level(statement, database)
    check_names((name for name, _ in written.columns), "the query")
    own = own_rows(written, database)
    check_drawn_once(statement, written)
    are_keys = [output.column in own.keys for output in own.outputs]
    opener = Opener(statement, written, database)
    while True:
        try:
            return _plan(opener, merging, are_keys)
        except StaysWholeError as error:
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
    around = [view for view in query.merged if any(paths.is_inside(path, view) for path in inside)]
    shared = [view for view in around if all(paths.is_inside(path, view) for path in inside)]
    views = shared[-1:] or [view for view in around or query.merged if len(view) == 1]
    reason = f"reading its tables apart failed: {str(error).partition('. ')[0]:.100}"
    reason = "its tables would need a bag past max_bag_rows" if bag else reason
    return replace(merging, whole={**merging.whole, **dict.fromkeys(views, reason)})


def _plan(opener: Opener, merging: Merging, are_keys: list[bool]) -> Query:
    (level, top), written = opener.open(merging), opener.written
    items = number_items(in_order(top))
    relations = name_relations(items)
    found = rows_of_items(opener.database, items, relations)
    given = [found[node] for node in top]
    keeps_names = all(
        item.relation is not None and relations[item.relation].alias == node.relation.alias
        for node, item in items.items()
    )
    with blaming(top):
        rows = select_rows(level, given, relations, opener.database, keeps_names)
    for item in items.values():
        if item.relation is not None and item.path in merging.marked:
            relation, source = relations[item.relation], merging.marked[item.path]
            columns = relation.columns | {MARK: "BOOLEAN"}
            relations[item.relation] = replace(relation, source=source, path=(), columns=columns)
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
            raise StaysWholeError(top, "DuckDB binds its columns differently once it is merged")
    return with_key_relations(query, opener.database)


def _as_one_join(query: Query, rows: Rows, relations: dict[int, Relation], opener: Opener) -> Query:
    """With the text of the merged join, in which each relation has its alias."""
    body = body_sql(rows, relations)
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
