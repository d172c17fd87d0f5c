"""Postgres, read in bulk through ADBC in one read-only transaction."""

from __future__ import annotations

import json
import re
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import pyarrow as pa

from relclust.base.errors import RelclustError, require
from relclust.base.interrupts import interruptible
from relclust.base.quoting import literal, quote
from relclust.sources.databases.catalog import Rows, Table
from relclust.sources.databases.copies import open_copy
from relclust.sources.databases.postgres_types import ColumnType
from relclust.sources.databases.urls import Url, postgres_url
from relclust.sources.duck.session import Session
from relclust.sources.kinds import Reading
from relclust.sources.text.columns import Typed

_SETTINGS = {
    "DateStyle": "ISO",
    "TimeZone": "UTC",
    "client_encoding": "UTF8",
    "standard_conforming_strings": "on",
    "extra_float_digits": "3",
    "lock_timeout": "5s",
    # A Join that is forgotten must not hold back VACUUM for long.
    "idle_in_transaction_session_timeout": "10min",
    # So that a table without a key is read from its start to its end.
    "synchronize_seqscans": "off",
    "max_parallel_workers_per_gather": "0",
    "enable_indexonlyscan": "off",
}
_TABLES_SQL = r"""
    SELECT n.nspname::text, c.relname::text, c.oid::int8, c.relkind::text
    FROM pg_catalog.pg_class c JOIN pg_catalog.pg_namespace n ON n.oid = c.relnamespace
    WHERE c.relkind IN ('r', 'p', 'v', 'm', 'f')
        AND n.nspname <> 'information_schema' AND n.nspname NOT LIKE 'pg\_%'
    ORDER BY 1, 2"""
# Follows each column's type through domains and arrays, down to one that is neither.
_COLUMNS_SQL = """
    WITH RECURSIVE steps AS (
        SELECT attnum, attname, atttypid AS type, atttypmod AS modifier, 0 AS dimensions, 0 AS step
        FROM pg_catalog.pg_attribute
        WHERE attrelid = {0} AND attnum > 0 AND NOT attisdropped
            AND pg_catalog.has_column_privilege(attrelid, attnum, 'SELECT')
        UNION ALL
        SELECT attnum, attname, CASE t.typtype WHEN 'd' THEN t.typbasetype ELSE t.typelem END,
            greatest(modifier, t.typtypmod), greatest(dimensions, (t.typtype <> 'd')::int), step + 1
        FROM steps JOIN pg_catalog.pg_type t ON t.oid = type
        WHERE t.typtype = 'd' OR (t.typcategory = 'A' AND t.typelem <> 0))
    SELECT DISTINCT ON (attnum) attname::text, t.typname::text, modifier, dimensions,
        (SELECT json_agg(enumlabel ORDER BY enumsortorder)::text
            FROM pg_catalog.pg_enum WHERE enumtypid = type)
    FROM steps JOIN pg_catalog.pg_type t ON t.oid = type ORDER BY attnum, step DESC"""
_KEY_SQL = """
    SELECT a.attname::text
    FROM pg_catalog.pg_constraint c, unnest(c.conkey) WITH ORDINALITY k(attnum, place),
        pg_catalog.pg_attribute a
    WHERE c.conrelid = {0} AND c.contype = 'p' AND a.attrelid = {0} AND a.attnum = k.attnum
    ORDER BY place"""


def is_postgres(source: Any) -> bool:
    """SQLAlchemy's URLs, such as postgresql+psycopg://, are taken too."""
    return isinstance(source, str) and bool(re.match(r"(?i)postgres(ql)?(\+\w+)?://", source))


def open_postgres(source: str, reading: Reading) -> Session:
    return open_copy(partial(_Snapshot, postgres_url(source)), reading)


class _Snapshot:
    """Rolling back to a savepoint gives up the locks on tables, and keeps the snapshot."""

    blocks_writers = False

    def __init__(self, url: Url) -> None:
        self._driver = require("adbc_driver_postgresql.dbapi", "postgres")
        self._url, self.title = url, url.shown
        self.con = self._guarded("connect to", self._connect)
        try:
            self._run("BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY")
            for name, value in _SETTINGS.items():
                self._run(f"SET LOCAL {name} = {literal(value)}")
            ((self.database, self.search_path),) = self._rows(
                "SELECT current_database()::text, current_schemas(false)::text[]"
            )
            self._run("SAVEPOINT unlocked")
            self._tables = {Table(*row[:2]): row[2:] for row in self._rows(_TABLES_SQL)}
        except BaseException:
            self.close()
            raise

    def tables(self) -> list[Table]:
        return list(self._tables)

    def columns(self, table: Table) -> list[str]:
        return list(self._types(table))

    def read(self, session: Session, table: Table, columns: list[str]) -> Rows:
        path, known = f"{quote(table.schema)}.{quote(table.name)} t", self._types(table)
        types = {f"t.{quote(name)}": known[name] for name in columns}
        if arrays := [column for column, kind in types.items() if kind.dimensions]:
            most = ", ".join(f"max(array_ndims({c})) AS c{i}" for i, c in enumerate(arrays))
            for column, n in zip(arrays, self._rows(f"SELECT {most} FROM {path}")[0], strict=True):
                types[column] = replace(types[column], dimensions=n or 1)
        oid, kind = self._tables[table]
        key = [name for (name,) in self._rows(_KEY_SQL.format(oid))]
        order = ", ".join(f"t.{quote(name)}" for name in key) if set(key) <= set(known) else ""
        listed = ", ".join(f"{t.selected(c)} AS c{i}" for i, (c, t) in enumerate(types.items()))
        rows = self._arrow(f"SELECT {listed} FROM {path}{' ORDER BY ' * bool(order)}{order}")
        pairs = zip(types.values(), rows.columns, strict=True)
        return Rows(
            [Typed(found.conversion(values)) for found, values in pairs],
            kind in "rpm",
            [found.collation for found in types.values()],
        )

    def rest(self) -> None:
        self.is_open()

    def is_open(self) -> bool:
        try:
            self._run("ROLLBACK TO SAVEPOINT unlocked")
        except RelclustError:
            return False
        return True

    def close(self) -> None:
        with suppress(self._driver.Error):
            self.con.close()

    def _connect(self) -> Any:
        return self._driver.connect(self._url.full, autocommit=True)

    def _types(self, table: Table) -> dict[str, ColumnType]:
        """Of the columns that this user may read."""
        found = (
            self._rows(_COLUMNS_SQL.format(self._tables[table][0])) if table in self._tables else []
        )
        if not found:
            raise RelclustError(
                f"Cannot read {table.name} of {self.title}: permission denied, or it has no column."
            )
        return {
            name: ColumnType(kind, modifier, labels and tuple(json.loads(labels)), dimensions)
            for name, kind, modifier, dimensions, labels in found
        }

    def _run(self, sql: str) -> None:
        def work() -> None:
            with self.con.cursor() as cursor:
                cursor.adbc_statement.set_sql_query(sql)
                cursor.adbc_statement.execute_update()

        self._guarded("read", work)

    def _rows(self, sql: str) -> list[Any]:
        return list(zip(*(column.to_pylist() for column in self._arrow(sql).columns), strict=True))

    def _arrow(self, sql: str) -> pa.Table:
        def fetch() -> pa.Table:
            with self.con.cursor() as cursor:
                cursor.execute(sql)
                return cursor.fetch_arrow_table()

        def cancel() -> None:
            with suppress(self._driver.Error):
                self.con.adbc_cancel()

        return self._guarded("read", partial(interruptible, fetch, cancel))

    def _guarded(self, verb: str, work: Any) -> Any:
        """The error is raised outside the handler, so that it carries none of the driver's."""
        try:
            return work()
        except (self._driver.Error, pa.ArrowException, OSError, UnicodeError) as error:
            reason = self._url.scrubbed(_reason(str(error)))
        raise RelclustError(f"Cannot {verb} {self.title}: {reason}")


def _reason(text: str) -> str:
    """The server's or libpq's own words, without the driver's prefixes and our SQL."""
    text = re.split(r"Query was:|\. Vendor code|\. SQLSTATE|\nLINE \d", text)[0]
    text = re.sub(r"(?s)^.*?(ERROR: +|Failed to connect: )", "", text).strip()
    if "lock timeout" in text:
        return "a table is locked. Wait for the transaction that is altering it."
    return text
