"""SQLite files. A cell may be of any type there, so a column's type comes from its values."""

from __future__ import annotations

import os
import re
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

import pyarrow as pa

from relclust.base.errors import RelclustError
from relclust.base.interrupts import interruptible
from relclust.base.quoting import quote
from relclust.sources.database_files import first_bytes
from relclust.sources.databases.catalog import Rows, Table
from relclust.sources.databases.copies import open_copy
from relclust.sources.databases.sqlite_types import Cells, typed_column
from relclust.sources.duck.session import Session, stamp
from relclust.sources.kinds import Reading
from relclust.sources.text.conversions import Conversion
from relclust.sources.text.options import CsvOptions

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
        return open_copy(partial(_Snapshot, path, reading.csv, True), reading)
    except _WrittenMeanwhileError:
        return open_copy(partial(_Snapshot, path, reading.csv, False), reading)


class _WrittenMeanwhileError(RelclustError):
    pass


class _Snapshot:
    """A reader would leave -wal and -shm files beside a WAL database that nobody has open.

    Such a file is read without locks, and checked afterwards to be still as it was.
    """

    database = ""

    def __init__(self, path: Path, options: CsvOptions, may_skip_locks: bool) -> None:
        self.path, self.title, self.options = path, str(path), options
        self.search_path = ["main"]
        is_wal = first_bytes(str(path), _WAL_AT + 1)[_WAL_AT:] == b"\2"
        before = stamp([str(path)])
        is_idle = may_skip_locks and is_wal and not os.path.exists(f"{path}-wal")
        self._stamps = before if is_idle else None
        self.blocks_writers = is_idle or not is_wal
        with self._reading():
            self.con = sqlite3.connect(
                f"{path.as_uri()}?mode=ro{'&immutable=1' * is_idle}",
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

    def columns(self, table: Table) -> list[str]:
        return list(self._declared(table))

    def read(self, session: Session, table: Table, columns: list[str]) -> Rows:
        declared, order = self._declared(table), self._order(table)
        listed = ", ".join(f"t.{quote(name)}" for name in columns)
        sql = f"SELECT {listed} FROM {quote(table.name)} t{order}"
        with self._reading():
            cells = interruptible(partial(self._cells, sql, len(columns)), self.con.interrupt)
        where = f"{self.path}, table {table.name!r}"
        typed = [
            typed_column(session, name, declared[name], found, self.options, where)
            for name, found in zip(columns, cells, strict=True)
        ]
        collations = [
            "NOCASE" * (_is_text(column.conversion) and self._ignores_case(table, name))
            for name, column in zip(columns, typed, strict=True)
        ]
        return Rows(typed, bool(order), collations)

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
        taken = {name.lower() for name in self._declared(table)}
        for rowid in (name for name in ("rowid", "_rowid_", "oid") if name not in taken):
            with suppress(sqlite3.OperationalError):  # WITHOUT ROWID
                self.con.execute(f"SELECT t.{rowid} FROM {quote(table.name)} t LIMIT 0")
                return f" ORDER BY t.{rowid}"
        key = self._rows("SELECT name FROM pragma_table_xinfo(?) WHERE pk ORDER BY pk", table.name)
        return f" ORDER BY {', '.join(f't.{quote(name)}' for (name,) in key)}" if key else ""

    def _ignores_case(self, table: Table, column: str) -> bool:
        """SQLite does not list collations, but a union compares as its first column does."""
        first = f"SELECT {quote(column)} AS v FROM {quote(table.name)} WHERE 0"
        with suppress(sqlite3.OperationalError):  # a collation of the program that made the file
            sql = f"SELECT count(*) FROM ({first} UNION SELECT 'a' UNION SELECT 'A')"
            return bool(self.con.execute(sql).fetchall() == [(1,)])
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
            raise RelclustError(f"Cannot read {self.path} as SQLite. {_advice(error)}") from None
        self._check_unchanged()

    def _check_unchanged(self) -> None:
        if not self.is_open():
            raise _WrittenMeanwhileError(f"{self.path} changed while it was read. Try again.")


def _is_text(conversion: Conversion) -> bool:
    return conversion.values.type == pa.string() and conversion.sql in ("v", "nullif(v, '')")


def _advice(error: Exception) -> str:
    if re.search("locked|busy", str(error)):
        return "It is locked: wait for the program that is writing to it, or close that program."
    if re.search("malformed|not a database|corrupt", str(error)):
        return f"It is damaged ({error}). Restore it, or try .recover in the sqlite3 shell."
    return f"SQLite says: {error}."
