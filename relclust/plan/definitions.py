"""The SELECT behind a view or a CTE, with names that mean the same in any part of the query.

A table's name depends on the CTEs around it and on the schema of its view. So each CTE gets a name
of its own, and each table the name that it has in the outermost query. No other word changes.
"""

from __future__ import annotations

import itertools
from collections import Counter
from dataclasses import dataclass
from typing import Any

from relclust.base.quoting import fold_case, literal, quote
from relclust.plan import clauses, tokens
from relclust.plan.catalog import Catalog, Entry, Place, rare_calls
from relclust.plan.clauses import unsupported
from relclust.plan.model import Database
from relclust.plan.printed_views import FRACTION, readable, with_doubles
from relclust.plan.tokens import Span, tokenize

_DYNAMIC = {"QUERY", "QUERY_TABLE"}  # they look up names that are written as strings


@dataclass(frozen=True)
class Cte:
    name: str  # as the user wrote it
    definition: Span  # all of: name (columns) AS (SELECT ...)
    is_recursive: bool

    @property
    def select(self) -> Span:
        return self.definition[self.definition.find("(")[-1] :]


class Definitions:
    def __init__(self, catalog: Catalog) -> None:
        self.catalog = catalog
        self.ctes: dict[str, Cte] = {}  # by the new name; each reads only earlier ones
        self._written: dict[str, tuple[str, bool]] = {}
        self._uses: Counter[str] = Counter()
        self._reads: dict[str, set[str]] = {}  # each CTE's, directly or not, and itself
        self._drawn: set[str] = set()
        self._serial = itertools.count(1)

    def of_query(self, statement: Span) -> Span:
        return tokenize(self._renamed(statement, None))

    def of_view(self, entry: Entry, source: str) -> Span:
        """DuckDB prints a view from its tree, so in doubt the text is held against its plan."""
        created = tokenize(readable(entry.definition or ""))
        text = created[created.find("AS")[0] + 1 :].text.rstrip(";")
        select = tokenize(self._renamed(tokenize(text), entry.place))
        if any(token.word == "/" for token in select.tokens) and self.catalog.rereads_division:
            raise unsupported("A / that integer_division would change")
        is_doubtful = rare_calls(select) or any(map(self._may_differ, created.tokens))
        wanted = self.catalog.plan(f"SELECT * FROM {source}") if is_doubtful else None
        if wanted is None or self.catalog.plan(f"SELECT * FROM ({select.text})") == wanted:
            return select
        select = with_doubles(select)
        if self.catalog.plan(f"SELECT * FROM ({select.text})") == wanted:
            return select
        raise unsupported("A name or number that would mean something else outside the view")

    def _may_differ(self, token: tokens.Token) -> bool:
        if token.is_name:
            return self.catalog.is_shared(token.text)
        return bool(FRACTION.match(token.word))

    def take_ctes(self, prefix: Span) -> None:
        """From now on, any part of the query may read the CTEs of this WITH clause."""
        for name, definition in clauses.ctes(prefix).items():
            self.ctes[name] = Cte(self._written[name][0], definition, self._written[name][1])
            self._reads[name] = {name}
            self._reads[name] = self._read_by(definition)
            if self.draw(definition) or self._reads[name] & self._drawn:
                self._drawn.add(name)

    def prefix(self, span: Span) -> str:
        """A WITH clause with just the CTEs that this text needs."""
        names = self._read_by(span)
        needed = [cte for name, cte in self.ctes.items() if name in names]
        start = "WITH RECURSIVE " if any(cte.is_recursive for cte in needed) else "WITH "
        return start + ",\n".join(cte.definition.text for cte in needed) if needed else ""

    def draw(self, span: Span) -> str | None:
        """The first thing in it that gives other rows or values on each run."""
        call = self.catalog.volatile_call(span)
        return f"{call}()" if call else tokens.random_draw(span)

    def shared_draw(self, span: Span) -> str | None:
        """A random CTE that this text reads, and whose uses must all see the same rows."""
        shared = (name for name in self._read_by(span) & self._drawn if self._uses[name] > 1)
        return min((self.ctes[name].name for name in shared), default=None)

    def _read_by(self, span: Span) -> set[str]:
        return set().union(*(self._reads.get(t.text, ()) for t in span.tokens if t.is_name))

    def _renamed(self, statement: Span, inside: Place | None) -> str:
        if any(t.word in _DYNAMIC and statement.word(at + 1) == "(" for at, t in _each(statement)):
            raise unsupported("query() or query_table()")
        edits: list[tuple[Span, str]] = []
        visible: list[tuple[str, range, str]] = []
        for at, reach, is_recursive in _cte_names(statement):
            written = statement.tokens[at].text
            name = f"{written}#{next(self._serial)}"
            self._written[name] = written, is_recursive
            visible.append((fold_case(written), reach, name))
            edits.append((statement[at : at + 1], quote(name)))
        for at, parts, has_alias in table_names(statement, self.catalog.database):
            span, wanted = statement[at : at + 2 * len(parts) - 1], list(map(fold_case, parts))
            found = [(r.start, n) for w, r, n in visible if [w] == wanted and at in r]
            if found:
                name = max(found)[1]
                self._uses[name] += 1
                edits.append((span, quote(name) + ("" if has_alias else f" AS {quote(parts[0])}")))
            elif (
                inside
                and len(parts) == 1
                and "." in parts[0]
                and not self.catalog.find(parts, inside)
            ):
                edits.append((span, literal(parts[0])))  # a file, which is printed as a name
            elif (entry := self.catalog.find(parts, inside)) and entry != self.catalog.find(parts):
                edits.append((span, self.catalog.spelled(entry)))
        return statement.edited(edits)


def table_names(statement: Span, database: Database) -> list[tuple[int, list[str], bool]]:
    """Where each name of a table starts, its parts, and whether it has an alias."""
    tree = database.parse(statement.text)
    if tree is None:
        raise unsupported("SQL whose syntax tree DuckDB does not show")
    positions, offset, done = {}, 0, statement.tokens[0].start
    for at, token in _each(statement):
        offset += len(statement.sql[done : token.start].encode())
        positions[offset], done = at, token.start
    found = {}
    waiting: list[Any] = [tree]
    for node in waiting:
        if isinstance(node, dict) and node.get("type") == "BASE_TABLE":
            at = positions.get(node["query_location"], len(statement))
            at += 2 * (statement.word(at + 1) == ":")
            parts = statement[at : at + 5].names()
            if parts and fold_case(parts[-1]) == fold_case(node["table_name"]):
                found[at] = (at, parts, bool(node["alias"]))
            elif at >= len(statement) or not statement.tokens[at].is_string:
                raise unsupported(f"The name {node['table_name']}")
        if isinstance(node, dict | list):
            waiting += node.values() if isinstance(node, dict) else node
    return list(found.values())


def _each(span: Span) -> enumerate[tokens.Token]:
    return enumerate(span.tokens)


def _cte_names(statement: Span) -> list[tuple[int, range, bool]]:
    """Where each CTE is named, the positions at which that name means it, and if it recurs."""
    found = []
    for start, token in _each(statement):
        if token.word != "WITH" or (start and statement.word(start - 1) != "("):
            continue
        end = statement.group_end(start - 1) if start else len(statement)
        may_recur = statement.word(start + 1) == "RECURSIVE"
        at = start + may_recur
        while at == start + may_recur or statement.word(at) == ",":
            name = at + 1
            marked = name + statement[name:end].find("AS")[0]
            opening = next(i for i in range(marked, end) if statement.word(i) == "(")
            at = statement.group_end(opening)
            recurs = may_recur and bool(statement[opening + 1 : at - 1].find("UNION"))
            found.append((name, range(opening if recurs else at, end), recurs))
    return found
