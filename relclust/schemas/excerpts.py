"""Gather some rows of a database, with every row that they refer to, all the way up its schema."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import pyarrow as pa

from relclust.base.errors import warn
from relclust.base.quoting import all_of, find_name, quote
from relclust.plan import blocks
from relclust.plan.model import Query, Relation, SideJoin
from relclust.schemas.description import Description, TableSchema
from relclust.schemas.listing import views_of
from relclust.schemas.overlaps import counted
from relclust.sources.duck.session import Session
from relclust.sources.duck.typed_rows import typed_rows
from relclust.sources.needs import needs_of


@dataclass(frozen=True)
class Excerpt:
    tables: dict[str, pa.Table]
    schema: Description  # of these tables, with the orphans that they have
    views: list[str]  # the statements that make the views which the query reads


def excerpt_of(
    session: Session, schema: Description, query: Query, rows: Mapping[int, pa.Table]
) -> Excerpt:
    """`rows` has, by relation, its rows in some results. The query also runs on the excerpt."""
    gathered, stored = _Gathered(session, schema, query), {}
    for r, table in rows.items():
        with typed_rows(session, table, query.relations[r].columns) as select:
            stored[r] = session.store(select)
        gathered.add_rows_of(query.relations[r], stored[r])
    for side in query.sides:
        gathered.add_partners(side, stored)
    views = views_of(session, query.text)
    for text in (query.text, *(select for _, select in views)):
        for path in needs_of(session, text).tables or ():
            if table := _table_at(schema, path):
                gathered.add(table, f"FROM {table.sql} LIMIT 0")
    gathered.add_parents()
    return gathered.finished([statement for statement, _ in views])


class _Gathered:
    """The rows so far, as a temporary table for each table of the schema."""

    def __init__(self, session: Session, schema: Description, query: Query) -> None:
        self._session, self._schema, self._query = session, schema, query
        self._kept: dict[str, str] = {}
        self._unfollowed: list[tuple[str, str]] = []  # a table, and rows whose parents are not in

    def add(self, table: TableSchema, select: str) -> None:
        """Add the rows that are not there yet. Identical rows stay as many as they are."""
        session = self._session
        if table.name not in self._kept:
            self._kept[table.name] = session.store(f"FROM {table.sql} LIMIT 0")
            self._unfollowed.append((table.name, self._kept[table.name]))
        new = session.store(f"({select}) EXCEPT ALL FROM {self._kept[table.name]}")
        if session.value(f"INSERT INTO {self._kept[table.name]} FROM {new}"):
            self._unfollowed.append((table.name, new))

    def add_rows_of(self, relation: Relation, rows: str) -> None:
        if table := _table_at(self._schema, relation.path):
            self.add(table, f"FROM {rows}")
        else:
            warn(
                f"{relation.alias} is not a table or a plain join of tables, so the rows behind it "
                "are not in the subset's tables. To have them, store it as a table and join that."
            )

    def add_partners(self, side: SideJoin, stored: Mapping[int, str]) -> None:
        """Add, for the rows that passed a SEMI join, one of the partners that they passed it by."""
        query = self._query
        relations = dict(enumerate(query.relations)) | query.tested
        read = [ref for other in query.sides for ref in other.on.columns]

        def named(r: int) -> str:
            source = stored.get(r, relations[r].source)
            return blocks.source_sql(r, replace(relations[r], source=source), read)

        if side.kind == "SEMI":
            tables, conditions = blocks.block_sql(side.block, named)
            columns = ", ".join(
                f"{quote(relations[r].alias)}.{quote(name)} AS c{-r}_{i}"
                for r in side.block.tables
                for i, name in enumerate(relations[r].columns)
            )
            partners = self._session.store(
                f"{query.prefix} SELECT _rc_p.* FROM {', '.join(map(named, side.on.relations))}, "
                f"LATERAL (SELECT {columns} FROM {tables} "
                f"WHERE {all_of([side.on.sql, *conditions])} LIMIT 1) _rc_p"
            )
            for r in side.block.tables:
                own = (f"c{-r}_{i} AS {quote(n)}" for i, n in enumerate(relations[r].columns))
                rows = self._session.store(f"SELECT DISTINCT {', '.join(own)} FROM {partners}")
                stored = {**stored, r: rows}
                self.add_rows_of(relations[r], rows)
        for inner in side.block.sides if side.kind != "ANTI" else ():
            self.add_partners(inner, stored)

    def add_parents(self) -> None:
        """Follow each reference. A cycle ends, since only new rows are followed."""
        while self._unfollowed:
            name, rows = self._unfollowed.pop()
            for link in self._schema.parents_of(name):
                parent, on = (
                    self._schema.tables[link.parent],
                    self._schema.condition(link, "c", "p"),
                )
                self.add(parent, f"SELECT p.* FROM {parent.sql} p SEMI JOIN {rows} c ON {on}")

    def finished(self, views: list[str]) -> Excerpt:
        tables, described, held = {}, {}, {}
        for name, table in self._schema.tables.items():
            if name in self._kept:
                order = ", ".join(map(quote, table.key)) or "ALL"
                tables[name] = self._session.arrow(f"FROM {self._kept[name]} ORDER BY {order}")
                described[name] = replace(table, rows=len(tables[name]))
                held[name] = replace(table, path=(self._kept[name],))
        links = (link for link in self._schema.links if link.child in tables)
        recounted = tuple(counted(self._session, Description(held, ()), link) for link in links)
        return Excerpt(tables, Description(described, recounted), views)


def _table_at(schema: Description, path: tuple[str, ...]) -> TableSchema | None:
    """The table that a query means by this name, which may have more parts than it needs."""
    names = (find_name(".".join(path[start:]), schema.tables) for start in range(len(path)))
    name = next(filter(None, names), None)
    return None if name is None else schema.tables[name]
