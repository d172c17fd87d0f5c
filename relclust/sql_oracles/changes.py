"""Notice when a table changes after it was staged, and follow its rows when they only move.

A row's id is its position, which a checkpoint or a rewrite of the same rows can shift.
"""

from __future__ import annotations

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
    content: tuple[int, int]  # the same in any order
    order: int | None  # None once the rows have moved, and are read from a copy
    staged: str = ""  # SQL for _rc_id and the hash _rc_h of each staged row

    @classmethod
    def of(cls, session: Session, name: str, reader: Reader, columns: tuple[str, ...]) -> Watch:
        count, content, order = session.rows(
            "SELECT count(*), sum(h), bit_xor(hash(_rc_id, h)) "
            f"FROM (SELECT _rc_id, {row_hash(columns)} AS h FROM {reader.sql})"
        )[0]
        return cls(name, reader, columns, (count, content), order)

    def has_moved(self, session: Session) -> bool:
        """Raises if the rows are no longer the same ones."""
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


def row_hash(columns: tuple[str, ...], alias: str = "") -> str:
    return f"hash({', '.join(alias + quote(name) for name in columns) or 0})"
