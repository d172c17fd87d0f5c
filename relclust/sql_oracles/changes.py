"""Notice when a table changes after it was staged, and follow its rows when they only move.

A row's id is its position, which a checkpoint or a rewrite of the same rows can shift.
"""

from __future__ import annotations

import os
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace

from relclust.base.quoting import quote
from relclust.sources.duck.session import Session, changed
from relclust.sql_oracles.readers import Reader


@dataclass(frozen=True)
class Watch:
    """What some columns of a table held when they were read."""

    name: str
    reader: Reader
    columns: tuple[str, ...]
    content: tuple[int, int]  # the count and a checksum, which are the same in any order
    order: int | None  # a checksum of each row with its id; None once a copy is read instead
    staged: str = ""  # SQL for _rc_id and the hash _rc_h of each staged row

    @classmethod
    def of(cls, session: Session, name: str, reader: Reader, columns: tuple[str, ...]) -> Watch:
        # DuckDB's hash of two values is f(first) xor g(second). Without the outer hash, a total of
        # those could not tell which id goes with which row.
        count, content, order = session.rows(
            "SELECT count(*), sum(h), sum(hash(hash(_rc_id, h))) "
            f"FROM (SELECT _rc_id, {row_hash(columns)} AS h FROM {reader.sql})"
        )[0]
        return cls(name, reader, columns, (count, content), order)

    def has_moved(self, session: Session) -> bool:
        """Are the same rows at other positions? Other rows are an error."""
        now = Watch.of(session, self.name, self.reader, self.columns)
        if now.content != self.content:
            raise changed(f"The table {self.name}")
        return self.order is not None and now.order != self.order

    def with_column(self, session: Session, column: str) -> Watch:
        """Watch one more column from now on. The rows must be where they were."""
        if self.order is None or column in self.columns:
            return self
        columns = (*self.columns, column)
        hashes = session.store(
            f"SELECT _rc_id, {row_hash(columns)} AS _rc_h FROM {self.reader.sql} "
            f"WHERE _rc_id IN (SELECT _rc_id FROM {self.staged})"
        )
        return replace(Watch.of(session, self.name, self.reader, columns), staged=hashes)

    def renumbered(self, session: Session) -> Reader:
        """A copy of the staged rows, whole, under the ids that they had."""
        turn = "row_number() OVER (PARTITION BY _rc_h ORDER BY _rc_id ASC) AS _rc_turn"
        hashed = f"(SELECT *, {row_hash(self.columns)} AS _rc_h FROM {self.reader.sql})"
        table = session.store(
            "SELECT _rc_old._rc_id, _rc_new.* EXCLUDE (_rc_id, _rc_h, _rc_turn) "
            f"FROM (SELECT *, {turn} FROM {hashed}) _rc_new "
            f"JOIN (SELECT *, {turn} FROM {self.staged}) _rc_old USING (_rc_h, _rc_turn)"
        )
        return Reader(table, "table", False)


def last_writes(paths: Iterable[str]) -> dict[str, tuple[int, int]]:
    """What tells each file from a replacement that has the same size and modification time.

    `cp -p` and `rsync` can leave such a one, but they cannot keep its inode and its change time.
    """
    found = {}
    for path in paths:
        with suppress(OSError):  # `check_stamps` reports it
            status = os.stat(path)
            found[path] = status.st_ino, status.st_ctime_ns
    return found


def check_writes(before: dict[str, tuple[int, int]]) -> None:
    for path, now in last_writes(before).items():
        if now != before[path]:
            raise changed(path)


def row_hash(columns: tuple[str, ...], alias: str = "") -> str:
    return f"hash(hash({', '.join(alias + quote(name) for name in columns) or 0}))"
