"""A private DuckDB connection. All SQL passes through one logged call."""

from __future__ import annotations

import functools
import itertools
import json
import logging
import os
import re
import tempfile
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from typing import Any

import duckdb
import pyarrow as pa

from relclust.base import forks
from relclust.base.errors import RelclustError, StatementError
from relclust.base.interrupts import Result, interruptible
from relclust.base.memory import PARTS
from relclust.base.quoting import literal, quote
from relclust.base.scratch import DISK_ADVICE, private_folder
from relclust.sources.duck.arrow_types import fetch, scannable
from relclust.sources.duck.messages import plain_message

_log = logging.getLogger("relclust.sql")
_FIRST_PROCESS = os.getpid()
_AT_ONCE = ("SET ", "BEGIN ", "COMMIT", "CREATE TEMP VIEW ")  # as we write them, these read no rows
_THREAD_BYTES = 125 * 10**6  # the least that DuckDB asks for each of its threads
_still_in_use: list[object] = []  # spill folders that are removed only as Python exits
FileStamps = dict[str, tuple[int, int]]


class Session:
    """Its temporary tables are seen by no other connection, and go when it closes."""

    def __init__(
        self, con: duckdb.DuckDBPyConnection, *, frozen: bool = False, is_users: bool = False
    ) -> None:
        self.con, self._is_users = con, is_users
        self.frozen = frozen  # nobody else can change its tables
        self.parquet: dict[str, str] = {}  # view name -> the read_parquet call behind it
        self.files: FileStamps = {}
        self.doubts: dict[tuple[str, str], str] = {}  # (table, column) -> why it was left as text
        self.tables: list[str] = []  # of a folder or a dict, for error messages
        self.restated: dict[str, str] = {}  # a query -> one that means the same on this copy
        self.is_copy = False  # a private database that stands in for the user's
        self._spill: tempfile.TemporaryDirectory[str] | None = None
        self._lift_limit = ""  # the statements that undo `limit_memory`
        self.check_source: Callable[[], None] = lambda: None  # runs before each statement
        self._serial = itertools.count()
        self._stored: list[str] = []  # the statements that explain the staged names
        self._drops: list[str] = []  # a statement to drop each stored table or view
        self._is_inherited = False
        forks.in_child(self, Session._disown)
        if os.getpid() != _FIRST_PROCESS:
            _keep_default_connection()

    @classmethod
    def in_memory(cls, spill_in: str | None = None, max_memory: int | None = None) -> Session:
        spill = private_folder(spill_in)
        session = cls(duckdb.connect(config={"python_enable_replacements": False}), frozen=True)
        session._spill = spill
        session.run(f"SET temp_directory = {literal(spill.name)}")
        session.limit_memory(max_memory)
        return session

    def limit_memory(self, max_memory: int | None) -> None:
        """Hold DuckDB to its part of so many bytes, and let it spill the rest to a private folder.

        The limit is one for all connections to a database. So one that the user can reach keeps its
        own, as does one that is locked or may not spill.
        """
        if max_memory is None or not self.frozen or self._lift_limit:
            return
        with suppress(StatementError):
            ((connections, limit, threads, folder),) = self.rows(
                "SELECT (FROM duckdb_connection_count()), current_setting('memory_limit'), "
                "current_setting('threads'), current_setting('temp_directory')"
            )
            if connections > 1 or not folder:
                return
            if self._spill is None:
                self._spill = private_folder()
                self.run(f"SET temp_directory = {literal(self._spill.name)}")
            ours = max(_THREAD_BYTES, max_memory // PARTS)
            self._lift_limit = f"SET memory_limit = {literal(limit)}; SET threads = {threads}"
            self.run(f"SET threads = {min(threads, ours // _THREAD_BYTES)}")
            self.run(f"SET memory_limit = '{ours}B'")

    def close(self) -> None:
        if self._is_inherited:
            return
        with suppress(duckdb.Error):
            self.con.interrupt()
            if (
                self._lift_limit
                and self.con.sql("FROM duckdb_connection_count()").fetchall()[0][0] > 1
            ):
                _still_in_use.append(self._spill)  # by one who has since opened the same file
                self._spill = None
                self.con.execute(self._lift_limit)
        self.con.close()
        if self._spill is not None:
            self._spill.cleanup()

    def _disown(self) -> None:
        """In a forked child, the connection remains the parent's."""
        self._is_inherited = True
        forks.never_free(self.con)

    def spill(self) -> None:
        """Move the tables of an in-memory session to disk. DuckDB reads back what it needs."""
        limit = self.value("SELECT current_setting('memory_limit')")
        with suppress(StatementError):
            self.run("SET memory_limit = '4MB'")
        self.run(f"SET memory_limit = {literal(limit)}")  # on DuckDB 1.5, RESET does not lift it

    def release(self) -> duckdb.DuckDBPyConnection:
        """Hand the connection over to the user."""
        if self._spill is not None:
            self.run("RESET temp_directory; RESET python_enable_replacements")
            self._spill.cleanup()
        return self.con

    def __enter__(self) -> Session:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def run(self, sql: str) -> None:
        if sql.startswith(_AT_ONCE):
            with self.running(sql):
                self.con.execute(sql)
        else:
            self.call(sql, lambda: self.con.execute(sql))

    def rows(self, sql: str) -> list[tuple[Any, ...]]:
        return self.call(sql, lambda: self.con.execute(sql).fetchall())

    def value(self, sql: str) -> Any:
        return self.rows(sql)[0][0]

    def arrow(self, sql: str) -> pa.Table:
        table = self.call(sql, lambda: fetch(self.con.sql(sql)))
        return table.rename_columns([_as_written(name, sql) for name in table.column_names])

    def batches(self, sql: str, rows: int = 1 << 17) -> Iterator[pa.RecordBatch]:
        reader = self.call(sql, lambda: self.con.sql(sql).to_arrow_reader(rows))
        with closing(reader):  # DuckDB 2 takes no other statement while a result is open
            while (batch := self.call("-- fetch", lambda: next(reader, None))) is not None:
                yield batch

    def describe(self, sql: str) -> list[tuple[str, str]]:
        with self.running(sql):
            relation = self.con.sql(sql)
            return list(zip(relation.columns, map(str, relation.types), strict=True))

    def binds(self, sql: str) -> bool:
        try:
            self.describe(sql)
        except StatementError:
            return False
        return True

    def parse(self, sql: str) -> dict[str, Any] | None:
        """DuckDB's syntax tree of a SELECT, or None where it cannot be had."""
        with suppress(RecursionError):
            tree = json.loads(self.value(f"SELECT json_serialize_sql({literal(sql)})::VARCHAR"))
            return None if tree["error"] else tree
        return None

    def collations(self, sql: str) -> frozenset[str] | None:
        """The collations of a SELECT's one column, or None where DuckDB cannot show them."""
        plan = self.value(f"SELECT json_serialize_plan({literal(sql)}, optimize := false)::VARCHAR")
        try:
            node = json.loads(plan)["plans"][0]
            while "CTE" in node["type"]:  # its last child is the query proper
                node = node["children"][-1]
            kind = json.dumps(node["expressions"][0]["return_type"])
        except (KeyError, IndexError, RecursionError):
            return None
        return frozenset(re.findall(r'"collation": "([\w.]+)"', kind))

    def store(self, sql: str, *, view: bool = False) -> str:
        """Keep a SELECT as a temporary table or view, and return its name."""
        name = f"_rc_{next(self._serial)}"
        statement = f"CREATE TEMP {'VIEW' if view else 'TABLE'} {name} AS {sql}"
        self.run(statement)
        self._drops.append(f"DROP {'VIEW' if view else 'TABLE'} IF EXISTS {name}")
        if "_rc_x" in sql:
            self._stored.append(statement)
        return name

    @contextmanager
    def tentatively(self) -> Iterator[None]:
        """If the work fails, drop what it has stored, so that another attempt has the memory."""
        before = len(self._drops)
        try:
            yield
        except RelclustError:
            with suppress(StatementError):
                while len(self._drops) > before:
                    self.run(self._drops.pop())
            raise

    @contextmanager
    def borrowed(self, data: Any) -> Iterator[str]:
        """Show an Arrow table or a frame to SQL for a while."""
        name = f"_rc_{next(self._serial)}"
        with self.running(f"-- register {name}"):
            self.con.register(name, scannable(data))
        try:
            yield name
        finally:
            with suppress(duckdb.Error):
                self.con.unregister(name)

    @contextmanager
    def snapshot(self) -> Iterator[None]:
        """Read all tables as of one moment. Only temporary tables can be written."""
        self.run("BEGIN TRANSACTION READ ONLY")
        try:
            yield
        except BaseException:
            with suppress(duckdb.Error):
                self.con.execute("ROLLBACK")
            raise
        self.run("COMMIT")

    def call(self, sql: str, work: Callable[[], Result]) -> Result:
        """An interrupt would abort the user's transaction, so theirs is left to finish its step."""
        with self.running(sql):
            return work() if self._is_users else interruptible(work, self.con.interrupt)

    @contextmanager
    def running(self, sql: str) -> Iterator[None]:
        if self._is_inherited:
            raise forks.inherited("This connection")
        self.check_source()
        _log.debug("%s", sql)
        try:
            yield
        except (duckdb.Error, pa.ArrowException, OSError, UnicodeError) as error:
            # A traceback would print DuckDB's own text, which holds staged names and raw data.
            raise StatementError(self._explain(error, sql), sql) from None
        except RuntimeError as error:
            if "interrupted" not in str(error):
                raise
            raise KeyboardInterrupt from None

    def _explain(self, error: Exception, sql: str) -> str:
        message = plain_message(str(error), [*self._stored, sql])
        if isinstance(error, duckdb.ConnectionException):
            return f"{message} Keep the connection open for as long as relclust uses it."
        if self._spill and (self._spill.name in message or "max_temp_directory_size" in message):
            cause = re.search(
                r"No space left on device|File too large|Disk quota exceeded", message
            )
            return (
                "The work does not fit in memory, and DuckDB cannot write its scratch files in "
                f"{os.path.dirname(self._spill.name)}: {cause[0] if cause else message}. "
                + DISK_ADVICE
            )
        if self._lift_limit and isinstance(error, duckdb.OutOfMemoryException):
            return f"{message.partition('Possible solutions')[0].strip()} Raise max_memory."
        if self.is_copy and re.search(r"Function with name|Macro \S+ does not support", message):
            return (
                f"{message} In a transaction or a locked configuration relclust works on a copy, "
                "which lacks Python functions, extensions loaded by hand and the defaults of "
                "macros. Store that part of the query in a temporary table."
            )
        if self.tables and "Table with name" in message:
            missing = message.partition(" Did you mean")[0]
            return f"{missing} The source has: {', '.join(self.tables)}."
        return message


@functools.cache
def _keep_default_connection() -> None:
    """A forked child that has opened a database aborts when it frees the one it inherited."""
    forks.never_free(duckdb.default_connection())


def _as_written(column: str, sql: str) -> str:
    """preserve_identifier_case can put our own names, which are never quoted, in capitals."""
    if not column.isupper() or quote(column) in sql:
        return column
    is_ours = column.startswith("_RC_") or re.search(rf" AS {re.escape(column.lower())}\b", sql)
    return column.lower() if is_ours else column


def stamp(paths: list[str]) -> FileStamps:
    """The size and modification time of each file."""
    try:
        return {path: ((found := os.stat(path)).st_size, found.st_mtime_ns) for path in paths}
    except OSError as error:
        raise RelclustError(f"Cannot read {error.filename}: {error.strerror}.") from error


def check_stamps(files: FileStamps) -> None:
    for path, now in stamp(list(files)).items():
        if now != files[path]:
            raise changed(path)


def changed(what: str) -> RelclustError:
    return RelclustError(
        f"{what} has changed since this Join was prepared. Prepare a new Join to use the new data."
    )
