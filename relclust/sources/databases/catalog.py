"""What the reader of another database must provide."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

from relclust.base.errors import RelclustError
from relclust.base.quoting import quote
from relclust.sources.duck.session import Session
from relclust.sources.text.columns import Typed

ROW_IDS = ("rowid", "_rowid_", "oid")  # SQLite's names for the hidden key of a table


@dataclass(frozen=True)
class Table:
    """A table or a view."""

    schema: str
    name: str

    @property
    def path(self) -> str:
        return f"{quote(self.schema)}.{quote(self.name)}"


@dataclass(frozen=True)
class Comparing:
    """How far DuckDB is known to compare the copy of a column as the source compares the column."""

    equals_alike: bool = True
    sorts_alike: bool = True
    collation: str = ""  # DuckDB's nearest to the source's
    counts_time: bool = False  # the source has numbers, which the copy holds as times


@dataclass(frozen=True)
class Rows:
    columns: list[Typed]
    is_ordered: bool  # by the table's key or its storage; a view's rows may come in any order
    comparing: list[Comparing]  # for each column


@dataclass(frozen=True)
class ForeignKey:
    columns: tuple[str, ...]
    parent: Table
    parent_columns: tuple[str, ...]


@dataclass(frozen=True)
class Constraints:
    """What a database declares of one table."""

    primary_key: tuple[str, ...] = ()
    unique: tuple[tuple[str, ...], ...] = ()
    foreign_keys: tuple[ForeignKey, ...] = ()


class StaleSnapshotError(RelclustError):
    """The database has changed in a way that the snapshot does not hide. A new one may work."""


class NoSuchComparisonError(RelclustError):
    """The database has no such operator, or cannot read a constant as the column's type."""


class Snapshot(Protocol):
    """A read-only transaction. Its methods raise RelclustError, and it outlasts a failed one."""

    title: str  # for messages; it holds no secret
    product: str  # Postgres or SQLite
    database: str  # the name by which a query may qualify a schema
    search_path: list[str]
    time_zone: str  # in which it turns moments into dates, or "" if it has none
    blocks_writers: bool

    def tables(self) -> list[Table]: ...

    def derived_tables(self) -> set[Table]:
        """The views and partitions, whose rows are those of other tables."""

    def columns(self, table: Table) -> list[str]: ...

    def constraints(self, table: Table) -> Constraints: ...

    def read(
        self, session: Session, table: Table, columns: list[str], numbers: Sequence[str] = ()
    ) -> Rows:
        """These columns, and then `numbers`: the source's own SQL for integers, on the alias t."""

    def count_matches(self, left: tuple[Table, str], right: tuple[Table, str]) -> int:
        """How many pairs of rows the source finds equal on these two columns."""

    def row_id(self, table: Table, name: str) -> str | None:
        """SQL on the alias t for the hidden column of this name, if the source has such columns."""

    def rest(self) -> None:
        """Give up all locks, but not the snapshot."""

    def is_open(self) -> bool: ...

    def close(self) -> None: ...
