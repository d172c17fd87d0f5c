"""Copy the tables and columns that a query needs, all as of one moment.

The other columns are there by name, and NULL, until `complete` is asked for whole rows. They then
come from the same snapshot, which is kept where that holds up no writer. Otherwise they come from a
new one, and only if the columns that were copied are still the same.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass, replace
from typing import Any, cast

from relclust.base import forks
from relclust.base.errors import RelclustError, StatementError, warn
from relclust.base.quoting import find_name, fold_case, quote
from relclust.sources.databases import placing
from relclust.sources.databases.catalog import (
    Comparing,
    Constraints,
    Snapshot,
    StaleSnapshotError,
    Table,
)
from relclust.sources.databases.comparisons import follow_source
from relclust.sources.databases.uses import Copy
from relclust.sources.duck import settings
from relclust.sources.duck.session import Session, changed
from relclust.sources.keys import reconcile_keys
from relclust.sources.kinds import Reading
from relclust.sources.needs import Needs, needs_of
from relclust.sources.text.columns import Typed
from relclust.sources.text.conversions import Conversion
from relclust.sources.text.tables import store, unique_titles

_WORKING = "memory.main._rc_fetched"
_ATTEMPTS = 3  # a load that replaces a table seldom comes again at once


@dataclass(frozen=True)
class _Partial:
    copy: Copy
    digest: tuple[int, int]  # of the columns that were copied


class CopySession(Session):
    """A private database that stands for another."""

    begin: Callable[[], Snapshot]

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.partial: list[_Partial] = []
        self.held: Snapshot | None = None
        # Where all of the source was asked for: its tables less the views and partitions.
        self.declared: list[tuple[Copy, Constraints]] = []

    def let_go(self) -> None:
        held, self.held = self.held, None
        if held is not None:
            held.close()

    def close(self) -> None:
        if not self._is_inherited:
            self.let_go()
        super().close()


def open_copy(begin: Callable[[], Snapshot], reading: Reading) -> Session:
    for _ in range(_ATTEMPTS - 1):
        with suppress(StaleSnapshotError):
            return _open_copy(begin, reading)
    return _open_copy(begin, reading)


def _open_copy(begin: Callable[[], Snapshot], reading: Reading) -> Session:
    with ExitStack() as cleanup:
        private = CopySession.in_memory(max_memory=reading.max_memory)
        session = cast(CopySession, cleanup.enter_context(private))
        session.begin = begin
        session.held = snapshot = begin()
        forks.in_child(snapshot, forks.never_free)
        if reading.meaning:
            settings.adopt(session, reading.meaning)
        needs, copies = needs_of(session, reading.query), []
        for table, (path, names) in placing.place_tables(session, snapshot, needs).items():
            try:
                titles = _titles(snapshot, table)
                empty = Copy(table, path, names, titles, {})
                copies.append(_copy(session, snapshot, empty, needs, reading.defers_columns))
            except RelclustError as error:
                if reading.query is not None or _ends_reading(error, snapshot):
                    raise
                warn(f"The table {table.name!r} is left out. {error}")
        placing.take_time_zone(session, snapshot)
        if reading.query is None:
            derived = snapshot.derived_tables()
            stored = [copy for copy in copies if copy.table not in derived]
            session.declared = [(copy, snapshot.constraints(copy.table)) for copy in stored]
        else:
            restated, settled = follow_source(session, snapshot, copies, reading.query)
            session.restated[reading.query] = restated
            keys = (key for key in needs.keys if not {key[0][-1], key[1][-1]} <= settled)
            needs = replace(needs, keys=tuple(keys), is_natural=False)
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
    wanted = [p for p in session.partial if name is None or find_name(name, [p.copy.table.name])]
    if not wanted:
        return False
    if session.held is not None and session.held.is_open():
        with suppress(StaleSnapshotError):
            _fill_all(session, session.held, wanted)
    if wanted := [partial for partial in wanted if partial in session.partial]:
        session.let_go()
        with closing(session.begin()) as snapshot:
            _fill_all(session, snapshot, wanted)
    if not session.partial:
        session.let_go()
    return True


def _fill_all(session: CopySession, snapshot: Snapshot, wanted: list[_Partial]) -> None:
    try:
        for partial in wanted:
            _fill(session, snapshot, partial)
            session.partial.remove(partial)
    finally:
        snapshot.rest()


def _titles(snapshot: Snapshot, table: Table) -> dict[str, str]:
    names = snapshot.columns(table)
    return dict(zip(names, unique_titles(names), strict=True))


def _ends_reading(error: RelclustError, snapshot: Snapshot) -> bool:
    """Whether the fault lies with the snapshot, and not with the table or column that was read."""
    return isinstance(error, StaleSnapshotError) or not snapshot.is_open()


def _copy(session: CopySession, snapshot: Snapshot, copy: Copy, needs: Needs, defers: bool) -> Copy:
    titles = copy.titles
    used = [name for name in titles if needs.reads(copy.table.name, titles[name])]
    unused = [] if defers else [name for name in titles if name not in used]
    used = used or list(titles)[:1]
    with _fetched(session, snapshot, copy, used, [n for n in unused if n not in used]) as comparing:
        selected = ", ".join(
            f"{_collated(title, comparing.get(name))} AS {quote(title)}"
            for name, title in titles.items()
        )
        session.run(f"{copy.create} SELECT {selected} FROM {_WORKING}")
        copy = replace(copy, comparing=comparing)
        if defers and len(used) < len(titles):
            digest = _digest(session, [titles[name] for name in used])
            session.partial.append(_Partial(copy, digest))
    return copy


def _fill(session: CopySession, snapshot: Snapshot, partial: _Partial) -> None:
    """Rows that agree on all copied columns are alike to the query, so any pairing will do."""
    copy, titles, copied = partial.copy, partial.copy.titles, list(partial.copy.comparing)
    rest = [name for name in titles if name not in copied]
    if not set(titles) <= set(snapshot.columns(copy.table)):
        raise changed(f"The table {copy.table.name}")
    with _fetched(session, snapshot, copy, copied, rest) as comparing:
        if _digest(session, [titles[name] for name in copied]) != partial.digest:
            raise changed(f"The table {copy.table.name}")
        added = ", ".join(
            f"{_collated(titles[name], comparing.get(name))} AS {quote(titles[name])}"
            for name in rest
        )
        selected = ", ".join(f"{'b' if n in rest else 'a'}.{quote(titles[n])}" for n in titles)
        session.run(
            f"{copy.create} SELECT {selected} FROM {copy.path} "
            f"a POSITIONAL JOIN (SELECT {added} FROM {_WORKING}) b"
        )


def _collated(title: str, comparing: Comparing | None) -> str:
    """SQL for a column of the working table, or for one that was not fetched."""
    if comparing is None:
        return "NULL::VARCHAR"
    return quote(title) + (f" COLLATE {comparing.collation}" if comparing.collation else "")


@contextmanager
def _fetched(
    session: Session, snapshot: Snapshot, copy: Copy, used: list[str], unused: list[str]
) -> Iterator[dict[str, Comparing]]:
    """Fill the working table with these columns, in a repeatable order, and give those it has.

    An unused column that the source cannot give is left out, with a warning.
    """
    names, table = [*used, *unused], copy.table
    try:
        rows = snapshot.read(session, table, names)
    except RelclustError as error:
        if not unused or _ends_reading(error, snapshot):
            raise
        snapshot.read(session, table, used)
        names = [*used, *(name for name in unused if _is_readable(session, snapshot, table, name))]
        rows = snapshot.read(session, table, names)
    titles, columns = [copy.titles[name] for name in names], rows.columns
    order = "" if rows.is_ordered else " ORDER BY ALL ASC"
    try:
        store(session, _WORKING, titles, [column.conversion for column in columns], order)
    except StatementError:
        wheres = (f"{snapshot.title}, table {table.name!r}, column {name!r}" for name in names)
        columns = [_or_text(session, *pair) for pair in zip(columns, wheres, strict=True)]
        store(session, _WORKING, titles, [column.conversion for column in columns], order)
    for title, column in zip(titles, columns, strict=True):
        if column.doubt:
            session.doubts[fold_case(table.name), title] = column.doubt
    comparing = {
        name: found if column is typed else Comparing(False, False)
        for name, found, column, typed in zip(
            names, rows.comparing, columns, rows.columns, strict=True
        )
    }
    try:
        yield comparing
    finally:
        session.run(f"DROP TABLE {_WORKING}")


def _is_readable(session: Session, snapshot: Snapshot, table: Table, name: str) -> bool:
    try:
        snapshot.read(session, table, [name])
    except RelclustError as error:
        if _ends_reading(error, snapshot):
            raise
        warn(f"The column {name!r} of {table.name} is shown as NULL. {error}")
        return False
    return True


def _or_text(session: Session, column: Typed, where: str) -> Typed:
    """The column, or its text if DuckDB's type cannot hold one of its values."""
    try:
        store(session, _WORKING, ["v"], [column.conversion])
    except StatementError as error:
        doubt = f"{where} is left as text, since DuckDB has no type for it: {error}"
        return Typed(Conversion(column.conversion.values, "v::VARCHAR"), doubt)
    session.run(f"DROP TABLE {_WORKING}")
    return column


def _digest(session: Session, titles: list[str]) -> tuple[int, int]:
    hashed = ", ".join(map(quote, titles))
    count, digest = session.rows(
        f"SELECT count(*), sum(hash(hash({hashed}), _rc_at)) "
        f"FROM (SELECT row_number() OVER () AS _rc_at, {hashed} FROM {_WORKING})"
    )[0]
    return count, digest
