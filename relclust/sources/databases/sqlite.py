"""SQLite files. A cell may be of any type there, so a column's type comes from its values."""

from __future__ import annotations

import os
import re
import sqlite3
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from functools import partial
from pathlib import Path, PurePath
from typing import Any
from urllib.parse import quote_from_bytes

import pyarrow as pa

from relclust.base.errors import RelclustError, warn
from relclust.base.interrupts import interruptible
from relclust.base.quoting import find_name, quote
from relclust.sources.database_files import first_bytes
from relclust.sources.databases.catalog import (
    ROW_IDS,
    Comparing,
    Constraints,
    ForeignKey,
    NoSuchComparisonError,
    Rows,
    Table,
)
from relclust.sources.databases.copies import open_copy
from relclust.sources.databases.sqlite_types import Cells, counted_times, stays_text, typed_column
from relclust.sources.duck.session import Session, stamp
from relclust.sources.kinds import Reading
from relclust.sources.text.columns import Typed
from relclust.sources.text.conversions import Conversion

_MAGIC = b"SQLite format 3\0"
_WAL_AT = 18  # the byte of the header that is 2 for a file with a write-ahead log
_LOCK_SECONDS = 3.0  # outlasts an ordinary commit
_BATCH_ROWS = 50_000


def is_sqlite(source: Any) -> bool:
    if not isinstance(source, str | os.PathLike):
        return False
    path = os.path.expanduser(source)
    return os.path.isfile(path) and first_bytes(path, len(_MAGIC)) == _MAGIC


def open_sqlite(source: Any, reading: Reading) -> Session:
    path = Path(source).expanduser().resolve()
    try:
        return open_copy(partial(_Snapshot, path, reading, True), reading)
    except _WrittenMeanwhileError:
        return open_copy(partial(_Snapshot, path, reading, False), reading)


def file_uri(path: PurePath) -> str:
    """SQLite takes no host in a URI, so the server of a network path stays part of the path."""
    text = re.sub(r"^//\?/(?:UNC(/))?", r"/\1", path.as_posix())  # Windows's form for long paths
    return f"file://{'/' * (text[0] != '/')}{quote_from_bytes(os.fsencode(text), '/:')}"


class _WrittenMeanwhileError(RelclustError):
    pass


class _Snapshot:
    """A reader would leave -wal and -shm files beside a WAL database that nobody has open.

    Such a file is read without locks, and checked afterwards to be still as it was.
    """

    product, database, time_zone = "SQLite", "", ""

    def __init__(self, path: Path, reading: Reading, may_skip_locks: bool) -> None:
        self.path, self.title, self.options = path, str(path), reading.csv
        self._query = reading.query or ""
        self.search_path = ["main"]
        is_wal = first_bytes(str(path), _WAL_AT + 1)[_WAL_AT:] == b"\2"
        before = stamp([str(path)])
        is_idle = may_skip_locks and is_wal and not os.path.exists(f"{path}-wal")
        self._stamps = before if is_idle else None
        self.blocks_writers = is_idle or not is_wal
        with self._reading():
            self.con = sqlite3.connect(
                f"{file_uri(path)}?mode=ro{'&immutable=1' * is_idle}",
                uri=True,
                timeout=_LOCK_SECONDS,
                isolation_level=None,
                check_same_thread=False,
            )
        try:
            self._rows("BEGIN")
            self._tables = self._rows(
                "SELECT name, type FROM sqlite_master WHERE type IN ('table', 'view') "
                "AND name NOT LIKE 'sqlite\\_%' ESCAPE '\\'"
            )
        except BaseException:
            self.con.close()
            raise

    def tables(self) -> list[Table]:
        return [Table("main", name) for name, _ in self._tables]

    def derived_tables(self) -> set[Table]:
        return {Table("main", name) for name, kind in self._tables if kind == "view"}

    def columns(self, table: Table) -> list[str]:
        return list(self._declared(table))

    def constraints(self, table: Table) -> Constraints:
        """SQLite does not check that the parent of a foreign key exists, or how it is spelt."""
        unique, foreign = defaultdict(list), defaultdict(list)
        for index, column in self._rows(
            "SELECT l.name, i.name FROM pragma_index_list(?) l, pragma_index_info(l.name) i "
            """WHERE l."unique" AND NOT l.partial ORDER BY l.seq DESC, i.seqno""",
            table.name,
        ):
            unique[index].append(column)
        for number, parent, *pair in self._rows(
            'SELECT id, "table", "from", "to" FROM pragma_foreign_key_list(?) ORDER BY -id, seq',
            table.name,
        ):
            foreign[number, parent].append(pair)
        keys = []
        for (_, written), pairs in foreign.items():
            parent = Table("main", find_name(written, dict(self._tables)) or written)
            columns, targets = zip(*pairs, strict=True)
            keys.append(ForeignKey(columns, parent, targets if all(targets) else self._key(parent)))
        on_columns = tuple(tuple(columns) for columns in unique.values() if all(columns))
        return Constraints(self._key(table), on_columns, tuple(keys))

    def read(
        self, session: Session, table: Table, columns: list[str], numbers: Sequence[str] = ()
    ) -> Rows:
        declared, order = self._declared(table), self._order(table)
        selected = [*(f"t.{quote(name)}" for name in columns), *numbers]
        sql = f"SELECT {', '.join(selected)} FROM {quote(table.name)} t{order}"
        with self._reading():
            cells = interruptible(partial(self._cells, sql, len(selected)), self.con.interrupt)
        where = f"{self.path}, table {table.name!r}"
        typed, comparing = [], []
        for name, found in zip(columns, cells, strict=False):
            times = counted_times(session, name, declared[name], found, self._query)
            if times:
                warn(
                    f"The numbers in {name!r} of {table.name} are read as times, since the query "
                    "compares them with a date. SQLite itself would put every number before it."
                )
            typed.append(
                times or typed_column(session, name, declared[name], found, self.options, where)
            )
            comparing.append(
                Comparing(False, False, counts_time=True)
                if times
                else self._comparing(table, name, found, typed[-1].conversion)
            )
        typed += [Typed(Conversion(found.as_arrow(pa.int64()))) for found in cells[len(columns) :]]
        return Rows(typed, bool(order), comparing)

    def count_matches(self, left: tuple[Table, str], right: tuple[Table, str]) -> int:
        """The left column's collation decides. Some versions miss RTRIM's matches in an index."""
        key = "iif(typeof({0}) = 'text', rtrim({0}), {0})" if self._equates(*left, "a ") else "{0}"
        a, b = (
            f"(SELECT {key.format(f't.{quote(name)}')} AS k, count(*) AS n "
            f"FROM {quote(table.name)} t GROUP BY t.{quote(name)} COLLATE BINARY)"
            for table, name in (left, right)
        )
        sql = f"SELECT sum(a.n * b.n) FROM {a} a JOIN {b} b ON a.k = b.k"
        return int(interruptible(partial(self._rows, sql), self.con.interrupt)[0][0] or 0)

    def row_id(self, table: Table, name: str) -> str | None:
        if name not in ROW_IDS:
            return None
        if not self._has_row_id(table, name):
            raise RelclustError(f"{table.name} of {self.title} has no {name}. Use its key.")
        return f"t.{name}"

    def rest(self) -> None:
        pass

    def is_open(self) -> bool:
        return self._stamps is None or stamp([str(self.path)]) == self._stamps

    def close(self) -> None:
        self.con.close()

    def _cells(self, sql: str, width: int) -> list[Cells]:
        """Text that is not UTF-8 is rare, and slow to allow for, so that takes a second try."""
        try:
            return self._batches(sql, width)
        except sqlite3.OperationalError as error:
            if "decode" not in str(error):
                raise
        self.con.text_factory = lambda text: text.decode(errors="backslashreplace")
        return self._batches(sql, width)

    def _batches(self, sql: str, width: int) -> list[Cells]:
        columns = [Cells() for _ in range(width)]
        with closing(self.con.execute(sql)) as cursor:
            while rows := cursor.fetchmany(_BATCH_ROWS):
                for i, column in enumerate(columns):
                    column.extend([row[i] for row in rows])
        return columns

    def _declared(self, table: Table) -> dict[str, str]:
        """The type of each column, as its table was created with it."""
        found = self._rows(
            "SELECT name, type FROM pragma_table_xinfo(?) WHERE hidden <> 1", table.name
        )
        return {name: kind.upper() for name, kind in found}

    def _order(self, table: Table) -> str:
        """That of the rows' storage. SQLite might otherwise read them through an index."""
        if (table.name, "view") in self._tables:
            return ""
        key, taken = self._key(table), self._declared(table)
        for name in ROW_IDS:
            if find_name(name, taken) is None and self._has_row_id(table, name):
                return f" ORDER BY t.{name}"
        return f" ORDER BY {', '.join(f't.{quote(name)}' for name in key)}" if key else ""

    def _key(self, table: Table) -> tuple[str, ...]:
        key = self._rows("SELECT name FROM pragma_table_xinfo(?) WHERE pk ORDER BY pk", table.name)
        return tuple(name for (name,) in key)

    def _has_row_id(self, table: Table, name: str) -> bool:
        with suppress(sqlite3.OperationalError):  # WITHOUT ROWID
            self.con.execute(f"SELECT t.{name} FROM {quote(table.name)} t LIMIT 0")
            return (table.name, "table") in self._tables
        return False

    def _comparing(self, table: Table, name: str, cells: Cells, found: Conversion) -> Comparing:
        """Only numbers, and text that stays text and has no collation, are sure to be alike."""
        if found.values.type != pa.string() or found.sql not in ("v", "nullif(v, '')"):
            is_alike = cells.kinds <= {int, float} and found.sql == "v"
            return Comparing(is_alike, is_alike)
        ignores_case = self._equates(table, name, "A")
        is_alike = (
            cells.kinds <= {str} and found.sql == "v" and stays_text(self._declared(table)[name])
        )
        is_alike = is_alike and not ignores_case and not self._equates(table, name, "a ")
        return Comparing(is_alike, is_alike, "NOCASE" * ignores_case)

    def _equates(self, table: Table, column: str, text: str) -> bool:
        """Whether the column's collation takes this text for 'a'.

        SQLite does not list collations, but a union compares as its first column does.
        """
        first = f"SELECT {quote(column)} AS v FROM {quote(table.name)} WHERE 0"
        with suppress(sqlite3.OperationalError):  # a collation of the program that made the file
            sql = f"SELECT count(*) FROM ({first} UNION SELECT 'a' UNION SELECT ?)"
            return bool(self.con.execute(sql, [text]).fetchall() == [(1,)])
        return False

    def _rows(self, sql: str, *parameters: str) -> list[Any]:
        with self._reading():
            return self.con.execute(sql, parameters).fetchall()

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, UnicodeError) as error:
            self._check_unchanged()
            kind = NoSuchComparisonError if "syntax error" in str(error) else RelclustError
            raise kind(f"Cannot read {self.path} as SQLite. {_advice(error)}") from None
        self._check_unchanged()

    def _check_unchanged(self) -> None:
        if not self.is_open():
            raise _WrittenMeanwhileError(f"{self.path} changed while it was read. Try again.")


def _advice(error: Exception) -> str:
    if re.search("locked|busy", str(error)):
        return "It is locked: wait for the program that is writing to it, or close that program."
    if re.search("malformed|not a database|corrupt", str(error)):
        return f"It is damaged ({error}). Restore it, or try .recover in the sqlite3 shell."
    return f"SQLite says: {error}."
