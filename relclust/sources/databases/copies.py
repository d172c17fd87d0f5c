"""Copy the tables and columns that a query needs, all as of one moment.

The other columns are there by name, and NULL, until `complete` is asked for whole rows. They then
come from the same snapshot, which is kept where that holds up no writer. Otherwise they come from a
new one, and only if the columns that were copied are still the same.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from typing import Any, cast

from relclust.base import forks
from relclust.base.errors import RelclustError, StatementError, warn
from relclust.base.quoting import find_name, fold_case, literal, quote
from relclust.sources.databases.catalog import Snapshot, Table
from relclust.sources.duck import settings
from relclust.sources.duck.session import Session, changed
from relclust.sources.keys import reconcile_keys
from relclust.sources.kinds import Reading
from relclust.sources.needs import Name, Needs, needs_of
from relclust.sources.text.tables import store, unique_titles

_RESERVED = ("memory", "system", "temp", "main", "relclust")
_WORKING = "memory.main._rc_fetched"


@dataclass(frozen=True)
class _Partial:
    table: Table
    titles: dict[str, str]  # each column's name here, by its name in the source
    copied: list[str]
    digest: tuple[int, int]


class CopySession(Session):
    """A private database that stands for another."""

    begin: Callable[[], Snapshot]

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.partial: list[_Partial] = []
        self.held: Snapshot | None = None

    def let_go(self) -> None:
        held, self.held = self.held, None
        if held is not None:
            held.close()

    def close(self) -> None:
        if not self._is_inherited:
            self.let_go()
        super().close()


def open_copy(begin: Callable[[], Snapshot], reading: Reading) -> Session:
    with ExitStack() as cleanup:
        session = cast(CopySession, cleanup.enter_context(CopySession.in_memory()))
        session.begin = begin
        session.held = snapshot = begin()
        forks.in_child(snapshot, forks.never_free)
        if reading.meaning:
            settings.adopt(session, reading.meaning)
        needs, tables = needs_of(session, reading.query), snapshot.tables()
        session.tables = sorted(_title(table, snapshot) for table in tables)
        _make_schemas(session, snapshot, tables)
        for table in _chosen(tables, needs, snapshot):
            try:
                _copy(session, snapshot, table, needs, reading.defers_columns)
            except RelclustError as error:
                if reading.query is not None or not snapshot.is_open():
                    raise
                warn(f"The table {table.name!r} is left out. {error}")
        if session.partial and not snapshot.blocks_writers:
            snapshot.rest()
        else:
            session.let_go()
        if reading.query is not None or not snapshot.database:
            reconcile_keys(session, needs)
        cleanup.pop_all()
        return session


def complete(session: Session, name: str | None = None) -> bool:
    """Fetch the columns that were left out of the tables of this name, or of all. Were there any?

    Rows keep their positions. It must be called outside a transaction.
    """
    if not isinstance(session, CopySession):
        return False
    wanted = [p for p in session.partial if name is None or find_name(name, [p.table.name])]
    if not wanted:
        return False
    if session.held is not None and not session.held.is_open():
        session.let_go()
    with ExitStack() as cleanup:
        snapshot = session.held or cleanup.enter_context(closing(session.begin()))
        cleanup.callback(snapshot.rest)
        for partial in wanted:
            _fill(session, snapshot, partial)
            session.partial.remove(partial)
    if not session.partial:
        session.let_go()
    return True


def _title(table: Table, snapshot: Snapshot) -> str:
    return table.name if table.schema in snapshot.search_path else f"{table.schema}.{table.name}"


def _path(table: Table) -> str:
    return f"{quote(table.schema)}.{quote(table.name)}"


def _make_schemas(session: Session, snapshot: Snapshot, tables: list[Table]) -> None:
    schemas = list(dict.fromkeys([*snapshot.search_path, *(table.schema for table in tables)]))
    if snapshot.database and find_name(snapshot.database, [*schemas, *_RESERVED]) is None:
        name = quote(snapshot.database)
        session.run(f"ATTACH ':memory:' AS {name}; USE {name}")
    for schema in schemas:
        session.run(f"CREATE SCHEMA IF NOT EXISTS {quote(schema)}")
    if snapshot.search_path:
        session.run(f"SET search_path = {literal(','.join(map(quote, snapshot.search_path)))}")


def _chosen(tables: list[Table], needs: Needs, snapshot: Snapshot) -> list[Table]:
    by_name: dict[Name, list[Table]] = {}
    for table in tables:
        by_name.setdefault((fold_case(table.schema), fold_case(table.name)), []).append(table)
    chosen: dict[Table, None] = {}
    for path in by_name if needs.tables is None else sorted(needs.tables):
        is_bare = len(path) == 1 or path[:-1] == (fold_case(snapshot.database),)
        schemas = [*path[-2:-1], *(map(fold_case, snapshot.search_path) if is_bare else ())]
        found = next((by_name[s, path[-1]] for s in schemas if (s, path[-1]) in by_name), [])
        if found[1:] and needs.tables is not None:
            raise RelclustError(
                f"{snapshot.title} has both {_path(found[0])} and {_path(found[1])}, which DuckDB "
                "cannot tell apart. Give the one that you mean another name, with a view."
            )
        chosen |= dict.fromkeys(found[:1])
    return list(chosen)


def _copy(
    session: CopySession, snapshot: Snapshot, table: Table, needs: Needs, defers: bool
) -> None:
    names = snapshot.columns(table)
    titles = dict(zip(names, unique_titles(names), strict=True))
    copied = [n for n in names if not defers or needs.reads(table.name, titles[n])] or names[:1]
    with _fetched(session, snapshot, table, titles, copied) as (rows, collated):
        selected = ", ".join(
            f"{collated.get(name, 'NULL::VARCHAR')} AS {quote(title)}"
            for name, title in titles.items()
        )
        session.run(f"CREATE TABLE {_path(table)} AS SELECT {selected} FROM {rows}")
        if len(copied) < len(names):
            digest = _digest(session, rows, [titles[name] for name in copied])
            session.partial.append(_Partial(table, titles, copied, digest))


def _fill(session: CopySession, snapshot: Snapshot, partial: _Partial) -> None:
    """Rows that agree on all copied columns are alike to the query, so any pairing will do."""
    table, titles, copied = partial.table, partial.titles, partial.copied
    rest = [name for name in titles if name not in copied]
    if not set(titles) <= set(snapshot.columns(table)):
        raise changed(f"The table {table.name}")
    with _fetched(session, snapshot, table, titles, [*copied, *rest]) as (rows, collated):
        if _digest(session, rows, [titles[name] for name in copied]) != partial.digest:
            raise changed(f"The table {table.name}")
        added = ", ".join(f"{collated[name]} AS {quote(titles[name])}" for name in rest)
        selected = ", ".join(f"{'b' if n in rest else 'a'}.{quote(titles[n])}" for n in titles)
        session.run(
            f"CREATE OR REPLACE TABLE {_path(table)} AS SELECT {selected} FROM {_path(table)} "
            f"a POSITIONAL JOIN (SELECT {added} FROM {rows}) b"
        )


@contextmanager
def _fetched(
    session: Session, snapshot: Snapshot, table: Table, titles: dict[str, str], names: list[str]
) -> Iterator[tuple[str, dict[str, str]]]:
    """A working table of these columns in a repeatable order, and SQL for each column of it."""
    rows, ours = snapshot.read(session, table, names), [titles[name] for name in names]
    order = "" if rows.is_ordered else " ORDER BY ALL ASC"
    try:
        store(session, _WORKING, ours, [column.conversion for column in rows.columns], order)
    except StatementError as error:
        raise RelclustError(f"Cannot read {table.name} of {snapshot.title}: {error}") from None
    for title, column in zip(ours, rows.columns, strict=True):
        if column.doubt:
            session.doubts[fold_case(table.name), title] = column.doubt
    collations = (f" COLLATE {found}" if found else "" for found in rows.collations)
    try:
        yield _WORKING, {n: quote(titles[n]) + c for n, c in zip(names, collations, strict=True)}
    finally:
        session.run(f"DROP TABLE {_WORKING}")


def _digest(session: Session, rows: str, titles: list[str]) -> tuple[int, int]:
    hashed = ", ".join(map(quote, titles))
    count, digest = session.rows(
        f"SELECT count(*), sum(hash(hash({hashed}), _rc_at)) "
        f"FROM (SELECT row_number() OVER () AS _rc_at, {hashed} FROM {rows})"
    )[0]
    return count, digest
