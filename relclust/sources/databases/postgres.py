"""Postgres, read in bulk through ADBC in one read-only transaction."""

from __future__ import annotations

import json
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import compress
from typing import Any

import pyarrow as pa

from relclust.base.errors import RelclustError, require
from relclust.base.interrupts import interruptible
from relclust.base.quoting import literal, quote
from relclust.sources.databases import postgres_catalog
from relclust.sources.databases.catalog import (
    Constraints,
    ForeignKey,
    NoSuchComparisonError,
    Rows,
    StaleSnapshotError,
    Table,
)
from relclust.sources.databases.copies import open_copy
from relclust.sources.databases.postgres_types import ColumnType
from relclust.sources.databases.urls import Url, postgres_url
from relclust.sources.duck.session import Session
from relclust.sources.kinds import Reading
from relclust.sources.text.columns import Typed
from relclust.sources.text.conversions import Conversion

_SETTINGS = {
    "DateStyle": "ISO",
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
# No such operator or syntax, not for this type or collation, and constants of the wrong form.
_REFUSALS = ("42883", "42725", "42601", "42804", "0A000", "22P02", "22007", "22008", "22003")


def is_postgres(source: Any) -> bool:
    """SQLAlchemy's URLs, such as postgresql+psycopg://, are taken too."""
    return isinstance(source, str) and bool(re.match(r"(?i)postgres(ql)?(\+\w+)?://", source))


def open_postgres(source: str, reading: Reading) -> Session:
    return open_copy(partial(_Snapshot, postgres_url(source)), reading)


class _Snapshot:
    """Rolling back to a savepoint gives up the locks on tables, and keeps the snapshot."""

    product, blocks_writers = "Postgres", False

    def __init__(self, url: Url) -> None:
        self._driver = require("adbc_driver_postgresql.dbapi", "postgres")
        self._url, self.title = url, url.shown
        self.con = self._guarded("connect to", self._connect)
        try:
            self._run("BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY")
            for name, value in _SETTINGS.items():
                self._run(f"SET LOCAL {name} = {literal(value)}")
            ((self.database, self.search_path, self.time_zone),) = self._rows(
                "SELECT current_database()::text, current_schemas(false)::text[], "
                "current_setting('TimeZone')"
            )
            self._run("SAVEPOINT unlocked")
            self._tables = {Table(*row[:2]): row[2:] for row in self._rows(postgres_catalog.TABLES)}
        except BaseException:
            self.close()
            raise

    def tables(self) -> list[Table]:
        return list(self._tables)

    def derived_tables(self) -> set[Table]:
        return {t for t, (_, kind, is_part) in self._tables.items() if is_part or kind in "vm"}

    def columns(self, table: Table) -> list[str]:
        return list(self._types(table))

    def constraints(self, table: Table) -> Constraints:
        rows = self._rows(postgres_catalog.CONSTRAINTS.format(self._tables[table][0]))
        by_oid = {oid: found for found, (oid, _, _) in self._tables.items()}
        return Constraints(
            next((tuple(columns) for kind, columns, _, _ in rows if kind == "p"), ()),
            tuple(tuple(columns) for kind, columns, _, _ in rows if kind == "u"),
            tuple(
                ForeignKey(tuple(columns), by_oid[parent], tuple(parent_columns))
                for _, columns, parent, parent_columns in rows
                if parent in by_oid
            ),
        )

    def read(
        self, session: Session, table: Table, columns: list[str], numbers: Sequence[str] = ()
    ) -> Rows:
        path, known = f"{table.path} t", self._types(table)
        types = {f"t.{quote(name)}": known[name] for name in columns}
        if arrays := [column for column, kind in types.items() if kind.dimensions]:
            most = ", ".join(f"max(array_ndims({c})) AS c{i}" for i, c in enumerate(arrays))
            depths = self._data(f"SELECT {most} FROM {path}").columns
            for column, depth in zip(arrays, depths, strict=True):
                types[column] = replace(types[column], dimensions=depth[0].as_py() or 1)
        key = self.constraints(table).primary_key
        order = ", ".join(f"t.{quote(name)}" for name in key) if set(key) <= set(known) else ""
        selected = [*(t.selected(c) for c, t in types.items()), *(f"({n})::int8" for n in numbers)]
        listed = ", ".join(f"{sql} AS c{i}" for i, sql in enumerate(selected))
        values = self._data(f"SELECT {listed} FROM {path}{' ORDER BY ' * bool(order)}{order}")
        pairs = [(t, t.conversion(v)) for t, v in zip(types.values(), values.columns, strict=False)]
        conversions = [found for _, found in pairs] + list(
            map(Conversion, values.columns[len(pairs) :])
        )
        return Rows(
            list(map(Typed, conversions)),
            self._tables[table][1] in "rpm",
            [kind.comparing(found, self._collation(kind)) for kind, found in pairs],
        )

    def count_matches(self, left: tuple[Table, str], right: tuple[Table, str]) -> int:
        a, b = (
            f"(SELECT t.{quote(name)} AS k, count(*) AS n FROM {table.path} t "
            f'GROUP BY 1, t.{quote(name)}::text COLLATE "C")'
            for table, name in (left, right)
        )
        sql = f"SELECT sum(a.n::numeric * b.n)::text FROM {a} a JOIN {b} b ON a.k = b.k"
        return int(self._data(sql)[0][0].as_py() or 0)

    def row_id(self, table: Table, name: str) -> str | None:
        return None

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
        oid = self._tables[table][0] if table in self._tables else 0
        found = self._rows(postgres_catalog.COLUMNS.format(oid))
        if not found:
            raise RelclustError(
                f"Cannot read {table.name} of {self.title}: permission denied, or it has no column."
            )
        return {
            name: ColumnType(kind, modifier, labels and tuple(json.loads(labels)), arrays, loose)
            if arrays < 2
            else ColumnType("", modifier, None, 0, None)
            for name, kind, modifier, arrays, labels, loose in found
        }

    def _collation(self, kind: ColumnType) -> str:
        """DuckDB's collation that ignores what this column's does, of case and accents."""
        if kind.dimensions or not kind.loose_collation:
            return "NOCASE" if kind.name == "citext" and not kind.dimensions else ""
        equal = f"'e' COLLATE {kind.loose_collation} ="
        (ignores,) = self._rows(f"SELECT {equal} 'E' AS a, {equal} 'é' AS b")
        return ".".join(compress(("NOCASE", "NOACCENT"), ignores))

    def _data(self, sql: str) -> pa.Table:
        """Rows of the user's tables, if those are still the tables that the snapshot saw."""
        try:
            rows = self._arrow(sql)
        except RelclustError:
            self.rest()  # a failed statement would end the transaction
            raise
        for (name,) in self._rows(postgres_catalog.REPLACED):
            self.rest()
            raise StaleSnapshotError(
                f"The table {name} of {self.title} changed while it was read: it was emptied, "
                "rewritten or replaced. Try again when it has been loaded."
            )
        return rows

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
            is_refusal = getattr(error, "sqlstate", None) in _REFUSALS
        raise (NoSuchComparisonError if is_refusal else RelclustError)(
            f"Cannot {verb} {self.title}: {reason}"
        )


def _reason(text: str) -> str:
    """The server's or libpq's own words, without the driver's prefixes and our SQL."""
    text = re.split(r"Query was:|\. Vendor code|\. SQLSTATE|\nLINE \d", text)[0]
    text = re.sub(r"(?s)^.*?(ERROR: +|Failed to connect: )", "", text).strip()
    if "lock timeout" in text:
        return "a table is locked. Wait for the transaction that is altering it."
    return text
