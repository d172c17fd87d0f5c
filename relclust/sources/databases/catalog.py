"""What the reader of another database must provide."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

from relclust.sources.duck.session import Session
from relclust.sources.text.columns import Typed


@dataclass(frozen=True)
class Table:
    """A table or a view."""

    schema: str
    name: str


@dataclass(frozen=True)
class Rows:
    columns: list[Typed]
    is_ordered: bool  # by the table's key or its storage; a view's rows may come in any order
    collations: list[str]  # DuckDB's for each column, or ""


class Snapshot(Protocol):
    """A read-only transaction. Its methods raise RelclustError."""

    title: str  # for messages; it holds no secret
    database: str  # the name by which a query may qualify a schema
    search_path: list[str]
    blocks_writers: bool

    def tables(self) -> list[Table]: ...

    def columns(self, table: Table) -> list[str]: ...

    def read(self, session: Session, table: Table, columns: list[str]) -> Rows: ...

    def rest(self) -> None:
        """Give up all locks, but not the snapshot."""

    def is_open(self) -> bool: ...

    def close(self) -> None: ...
