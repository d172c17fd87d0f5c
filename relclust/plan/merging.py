"""Number and name the tables under a query, and write each SELECT in terms of them."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace

from relclust.base.errors import RelclustError
from relclust.base.quoting import all_of, find_name, quote
from relclust.plan import blocks, paths, tokens
from relclust.plan.clauses import UnsupportedError
from relclust.plan.joins import Rows, select_rows, table_rows
from relclust.plan.level import read_level
from relclust.plan.model import (
    MARK,
    Database,
    Item,
    Merging,
    Path,
    Query,
    Relation,
)
from relclust.plan.nesting import Node, Opener, in_order

# A column that reads the one below twice, as x + x does, doubles with each view. These bounds keep
# an expression far within what DuckDB parses quickly, and within its depth of 1,000.
_GROWTH_CHARACTERS = 50_000
_DEPTH = 250


class StaysWholeError(Exception):
    """The plan has to be made again, with these items as one relation each."""

    def __init__(self, nodes: Iterable[Node], reason: str) -> None:
        self.whole = {node.path: reason for node in nodes if node.level}


def number_items(nodes: list[Node]) -> dict[Node, Item]:
    """Tables of results count up from 0, and tested ones down from -1."""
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


def name_relations(items: dict[Node, Item]) -> dict[int, Relation]:
    """Each under the shortest name that tells it from all others, which is also its SQL alias."""
    named = [item for item in items.values() if not item.is_tested]
    relations: dict[int, Relation] = {}
    for node in sorted(items, key=lambda node: (node.is_tested, len(node.path) > 1)):
        if (r := items[node].relation) is not None:
            alias = node.path[-1] if node.is_tested else paths.shortest_name(named, items[node])
            while find_name(alias, (other.alias for other in relations.values())) is not None:
                alias += "'"
            relations[r] = replace(node.relation, alias=alias)
    return dict(sorted(relations.items()))


def rows_of_items(
    database: Database, items: dict[Node, Item], relations: dict[int, Relation]
) -> dict[Node, Rows]:
    """Read the SELECTs from the innermost outwards, each in terms of the relations."""
    found: dict[Node, Rows] = {}
    for node, item in reversed(items.items()):
        if item.relation is not None:
            found[node] = table_rows(item.relation, relations[item.relation])
        elif node.level:
            given = [found[child] for child in node.children]
            with blaming([node]):
                rows = select_rows(node.level, given, relations, database, keeps_names=False)
            found[node] = _as_columns(node, rows)
    return found


@contextmanager
def blaming(nodes: list[Node]) -> Iterator[None]:
    """What cannot be written in terms of the tables underneath keeps these items whole."""
    try:
        yield
    except RelclustError as error:
        if not any(node.level for node in nodes):
            raise
        what = error.what.rstrip(",") if isinstance(error, UnsupportedError) else "an expression"
        raise StaysWholeError(nodes, f"this could not be rewritten: {what}") from error


def _as_columns(node: Node, rows: Rows) -> Rows:
    """A SELECT's outputs, fit to stand in outer expressions."""
    assert node.level is not None
    outputs = []
    for value, kind in zip(rows.outputs, node.relation.columns.values(), strict=True):
        if value.column is None:
            span = tokens.tokenize(value.sql)
            is_long = len(value.sql) > len(node.level.parts.select.text) + _GROWTH_CHARACTERS
            if is_long or tokens.nesting(span) > _DEPTH:
                raise StaysWholeError([node], "a column is too long once it is written out")
            # A bare '1' or 1 takes the type of what it meets, and a column does not.
            if not value.relations and all(token.word != "COLLATE" for token in span.tokens):
                value = replace(value, sql=f"({value.sql})::{kind}")
        outputs.append(value)
    return replace(rows, outputs=outputs)


def body_sql(rows: Rows, relations: dict[int, Relation]) -> str:
    """The FROM and WHERE clauses, on the user's connection."""
    parts = [*rows.outputs, *rows.block.conditions, *(side.on for side in rows.block.sides)]
    read = {ref for part in parts for ref in part.columns}
    tables, where = blocks.block_sql(rows.block, lambda r: blocks.source_sql(r, relations[r], read))
    return f"FROM {tables}" + (f"\nWHERE {all_of(where)}" if where else "")


def marked_view(query: Query, database: Database, view: Path, condition: str) -> str:
    """SQL for a merged view's rows, with a column MARK that says whether the condition holds.

    The condition reads the view's relations by their aliases in the query.
    """
    statement = tokens.tokenize(query.text)
    opener = Opener(statement, read_level(statement, database), database)
    items = number_items(in_order(opener.open(Merging(only=frozenset(query.merged)))[1]))
    relations = name_relations(items)
    node = next(node for node in items if node.path == view)
    rows = rows_of_items(database, {n: items[n] for n in in_order([node])}, relations)[node]
    named = zip(rows.outputs, node.relation.columns, strict=True)
    select = ", ".join(f"{value.sql} AS {quote(name)}" for value, name in named)
    sql = f"SELECT {select}, coalesce({condition}, false) AS {MARK} {body_sql(rows, relations)}"
    return f"({opener.definitions.prefix(tokens.tokenize(sql))} {sql})"
