"""Open the views, CTEs and subqueries of a query, as far as they are only joins."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

from relclust.base import limits
from relclust.base.errors import RelclustError, StatementError
from relclust.base.quoting import find_name
from relclust.plan import clauses
from relclust.plan.catalog import Catalog
from relclust.plan.clauses import TableItem, UnsupportedError, unsupported
from relclust.plan.definitions import Definitions
from relclust.plan.joins import Rows, select_rows, table_rows
from relclust.plan.level import Level, check_row_by_row, read_level
from relclust.plan.model import Database, Merging, Path, Relation
from relclust.plan.tokens import Span


@dataclass(eq=False)
class Node:
    """A FROM item at any depth."""

    path: Path
    relation: Relation
    item: TableItem
    is_tested: bool
    level: Level | None = None  # its SELECT, if it is merged
    children: list[Node] = field(default_factory=list)
    reason: str = ""


def nodes_of(level: Level, parent: Node | None = None) -> list[Node]:
    nodes: list[Node] = []
    taken = [r.alias for r, tested in zip(level.relations, level.tested, strict=True) if not tested]
    for relation, item, is_tested in zip(level.relations, level.items, level.tested, strict=True):
        alias = relation.alias
        while is_tested and find_name(alias, taken) is not None:  # SQL lets these repeat
            alias += "'"
        taken.append(alias)
        path = (*parent.path, alias) if parent else (alias,)
        nodes.append(Node(path, relation, item, is_tested or bool(parent and parent.is_tested)))
    return nodes


def in_order(nodes: list[Node]) -> list[Node]:
    """Each node, followed by those inside it."""
    found, waiting = [], nodes[::-1]
    while waiting:
        found.append(waiting.pop())
        waiting += found[-1].children[::-1]
    return found


def own_rows(level: Level, database: Database) -> Rows:
    """The SELECT with each of its items as one table. Raises unless it is a join."""
    relations = dict(enumerate(level.relations))
    tables = [table_rows(r, relation) for r, relation in relations.items()]
    rows = select_rows(level, tables, relations, database, True)
    check_row_by_row(level, rows.outputs, database)
    return rows


class Opener:
    """Reads each definition once, however often it is used."""

    def __init__(self, statement: Span, written: Level, database: Database) -> None:
        self.statement, self.written, self.database = statement, written, database
        self.catalog = Catalog(database)
        self.definitions = Definitions(self.catalog)
        self._levels: dict[str, Level | str] = {}  # by source; text says why it is no join
        self._top: Level | str | None = None

    def open(self, merging: Merging) -> tuple[Level, list[Node]]:
        """The outermost SELECT and its items. With nothing merged, they are as written."""
        plain = nodes_of(self.written)
        inner = [node for node in plain if not self._is_table(node)]
        if not inner or merging.only == frozenset():
            return self.written, plain
        self._top = self._top or self._attempt(None)
        if isinstance(self._top, str):
            for node in inner:
                node.reason = self._top.replace("it has", "the query has", 1)
            return self.written, plain
        top = nodes_of(self._top)
        self._merge(top, merging)
        for node, written in zip(top, plain, strict=True):
            written.reason = node.reason
        return (self._top, top) if any(node.level for node in top) else (self.written, plain)

    def _merge(self, top: list[Node], merging: Merging) -> None:
        """Outer items go first, so that it is inner ones that the limit on tables leaves whole."""
        waiting, tables = list(top), len(top)
        for node in waiting:
            if cte := self.definitions.ctes.get(self._bare_name(node)):
                node.relation = replace(node.relation, name=cte.name, path=())
            if self._is_table(node) or not (merging.only is None or node.path in merging.only):
                continue
            source = node.item.source.text
            if node.path not in merging.whole and source not in self._levels:
                self._levels[source] = self._attempt(node)
            level = merging.whole.get(node.path) or self._levels[source]
            if isinstance(level, str):
                node.reason = level
            elif tables + len(level.items) - 1 > limits.TABLES:
                node.reason = f"with its tables the join would have more than {limits.TABLES}"
            else:
                node.level, node.children = level, nodes_of(level, node)
                tables += len(level.items) - 1
                waiting += node.children
        for node in reversed(waiting) if merging.only is None else ():
            if len(node.children) == 1 and self._has_nothing_to_name(node.children[0], merging):
                node.reason, node.level, node.children = node.children[0].reason, None, []

    def _has_nothing_to_name(self, node: Node, merging: Merging) -> bool:
        """A view of just a file, a function or its own grouping is itself the table underneath."""
        is_named = node.relation.path and not node.relation.name.startswith("_rc_")
        return not node.level and not is_named and node.path not in merging.whole

    def _bare_name(self, node: Node) -> str:
        return node.item.source.tokens[0].text if len(node.item.source) == 1 else ""

    def _is_table(self, node: Node) -> bool:
        source = node.item.source
        if source.is_subquery or self._bare_name(node) in self.definitions.ctes:
            return False
        if not source.is_name:
            return True
        ctes = clauses.ctes(self.written.parts.prefix)
        if node.item in self.written.items and find_name(self._bare_name(node), ctes):
            return False
        if find_name(source.names()[-1], self.database.tables) is not None:
            return True
        has_own_rowid = find_name("rowid", node.relation.columns) is not None
        if not has_own_rowid and self.catalog.has_row_ids(source.names()):
            return True
        entry = self.catalog.find(source.names())
        return entry is None or not entry.definition

    def _attempt(self, node: Node | None) -> Level | str:
        """The SELECT of an item or of the query, or why it cannot be merged."""
        try:
            return self._level(node)
        except UnsupportedError as error:
            what = error.what.rstrip(",")
            is_sentence = what.startswith(("A ", "An ", "The "))
            return f"it has {what[0].lower() + what[1:] if is_sentence else what}"
        except StatementError:
            return "its SELECT does not bind on its own"
        except RelclustError as error:
            return "" if "with a FROM clause" in str(error) else str(error).partition(". ")[0]

    def _level(self, node: Node | None) -> Level:
        definitions = self.definitions
        select = self._select(node) if node else definitions.of_query(self.statement)
        while select.is_group:
            select = select[1:-1]
        parts = clauses.split_clauses(select)
        definitions.take_ctes(parts.prefix)
        select = select[len(parts.prefix) :]
        if node and (shared := definitions.shared_draw(select) or self._shared(node)):
            raise unsupported(f"The random CTE {shared}, which is used more than once,")
        columns = list(node.relation.columns.items()) if node else self.written.columns
        level = read_level(select, self.database, definitions.prefix(select), columns)
        apart = {*parts.order.tokens, *(t for item in level.items for t in item.source.tokens)}
        own = Span(select.sql, tuple(token for token in select.tokens if token not in apart))
        if draw := definitions.draw(own):
            raise unsupported(f"{draw}, which differs from row to row,")
        if node:
            own_rows(level, self.database)
        return level

    def _shared(self, node: Node) -> str | None:
        return self.definitions.shared_draw(node.item.source) if self._bare_name(node) else None

    def _select(self, node: Node) -> Span:
        source = node.item.source
        if cte := self.definitions.ctes.get(self._bare_name(node)):
            return cte.select
        if source.is_subquery:
            return source
        entry = self.catalog.find(source.names())
        assert entry is not None
        return self.definitions.of_view(entry, source.text)
