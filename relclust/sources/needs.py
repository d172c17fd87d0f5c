"""Which tables and columns a query may read, from DuckDB's syntax tree. In doubt, it may."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from relclust.base.quoting import fold_case
from relclust.plan.tokens import mentioned
from relclust.sources.duck.session import Session

Node = dict[str, Any]
Name = tuple[str, ...]  # the parts of a dotted name, in folded case

_DYNAMIC = {"query", "query_table"}
_WHOLE = {"PIVOT", "SHOW_REF"}  # read columns that they do not name


@dataclass(frozen=True)
class Needs:
    """The default needs everything."""

    tables: frozenset[Name] | None = None
    whole: frozenset[str] | None = None  # the tables of which all columns are read
    words: frozenset[str] = frozenset()
    names: set[str] = field(default_factory=set)  # what stands where a column can
    aliases: dict[str, set[str]] = field(default_factory=dict)  # the tables behind each
    keys: tuple[tuple[Name, Name], ...] = ()  # the columns that it sets equal
    is_natural: bool = False

    def reads(self, table: str, column: str) -> bool:
        is_whole = self.whole is None or fold_case(table) in self.whole
        return is_whole or fold_case(column) in self.words


def needs_of(session: Session, query: str | None) -> Needs:
    if query is None:
        return Needs()
    tree, words = session.parse(query), frozenset(mentioned(query))
    nodes = list(_walk(tree))
    if tree is None or any(node.get("function_name") in _DYNAMIC for node in nodes):
        inner = {word for text in words for word in text.replace(".", " ").split()}
        return Needs(frozenset((word,) for word in words | inner), None, words)
    tables = [node for node in nodes if node.get("type") == "BASE_TABLE"]
    aliases: dict[str, set[str]] = {}
    for table in tables:
        aliases.setdefault(_alias(table), set()).add(_path(table)[-1])
    names = {_column(node)[-1] for node in nodes if _column(node)}
    names |= {fold_case(name) for node in nodes for name in node.get("using_columns") or ()}
    whole = [table for node in nodes for table in _read_whole(node)]
    parts = {part for node in nodes for part in _column(node)[-1:]}
    whole += [t for t in tables if t.get("column_name_alias") or _alias(t) in parts]
    return Needs(
        frozenset(map(_path, tables)),
        frozenset(_path(table)[-1] for table in whole),
        words,
        names,
        aliases,
        tuple(_keys(nodes)),
        any(node.get("ref_type") == "NATURAL" for node in nodes),
    )


def _walk(root: Any, into_queries: bool = True) -> Iterator[Node]:
    waiting = [root]
    for node in waiting:
        if isinstance(node, dict):
            yield node
            waiting += [part for key, part in node.items() if into_queries or key != "subquery"]
        elif isinstance(node, list):
            waiting += node


def _path(table: Node) -> Name:
    parts = (table.get(part) for part in ("catalog_name", "schema_name", "table_name"))
    return tuple(fold_case(part) for part in parts if part)


def _alias(table: Node) -> str:
    return fold_case(table.get("alias") or table["table_name"])


def _column(node: Any) -> Name:
    is_column = isinstance(node, dict) and node.get("class") == "COLUMN_REF"
    return tuple(map(fold_case, node["column_names"])) if is_column else ()


def _own_tables(node: Any) -> list[Node]:
    return [found for found in _walk(node, False) if found.get("type") == "BASE_TABLE"]


def _read_whole(node: Node) -> list[Node]:
    """The tables of which this part of the query reads columns without naming them."""
    kind = node.get("type")
    if node.get("ref_type") == "NATURAL" or (isinstance(kind, str) and kind in _WHOLE):
        return [found for found in _walk(node) if found.get("type") == "BASE_TABLE"]
    if kind != "SELECT_NODE":
        return []
    tables, found = _own_tables(node.get("from_table")), []
    for part in _walk([part for key, part in node.items() if key != "cte_map"], False):
        if part.get("class") in ("STAR", "POSITIONAL_REFERENCE"):
            owner = fold_case(part.get("relation_name") or "")
            found += [table for table in tables if not owner or _alias(table) == owner]
    return found


def _keys(nodes: list[Node]) -> Iterator[tuple[Name, Name]]:
    """A column that is renamed on its way counts under its first name too."""
    renamed = [(fold_case(n["alias"]), _column(n)) for n in nodes if _column(n) and n.get("alias")]

    def origins(name: Name) -> list[Name]:
        found = [name]
        for known in found:
            found += [old for new, old in renamed if new == known[-1] and old not in found]
        return found

    for node in nodes:
        pairs: list[tuple[Name, Name]] = [
            ((fold_case(name),), (fold_case(name),)) for name in node.get("using_columns") or ()
        ]
        if node.get("type") in ("COMPARE_EQUAL", "COMPARE_NOT_DISTINCT_FROM"):
            pairs.append((_column(node.get("left")), _column(node.get("right"))))
        for left, right in pairs:
            if left and right:
                yield from ((a, b) for a in origins(left) for b in origins(right))
