"""The rows of a table, each with its position in a plain scan, by which findings name it."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager

import numpy as np

from relclust.base.arrays import Ints, to_arrow
from relclust.base.errors import RelclustError, StatementError
from relclust.base.quoting import find_name, quote
from relclust.plan.tokens import tokenize
from relclust.schemas.description import Description
from relclust.sources.duck.session import Session


class Database:
    """A session with its schema, and the conditions that choose the rows to judge."""

    def __init__(
        self, session: Session, schema: Description, where: Mapping[str, str], is_counted: bool
    ) -> None:
        """`is_counted` says that the schema's counts of faults are those of these very rows."""
        self.session, self.schema, self.where, self.is_counted = session, schema, where, is_counted
        self._unique: dict[tuple[str, tuple[str, ...]], bool] = {}
        self._numbered: dict[str, str] = {}
        self._sizes: dict[str, int] = {}

    def numbered(self, table: str) -> str:
        """SQL for all of a table's rows, with their position as `_rc_row`."""
        if table not in self._numbered:
            ours = self.schema.tables[table]
            position, last = "row_number() OVER () - 1", f"SELECT max(rowid) FROM {ours.sql}"
            # The row's own number lets DuckDB scan in parallel, but skips rows that were deleted.
            if not find_name("rowid", ours.columns) and self.session.binds(last):
                position = "rowid" if self.session.value(last) == ours.rows - 1 else position
            self._numbered[table] = f"(SELECT {position} AS _rc_row, * FROM {ours.sql})"
        return self._numbered[table]

    def chosen(self, table: str) -> str:
        """The same for the rows to judge."""
        if table not in self.where:
            return self.numbered(table)
        alias = quote(self.schema.tables[table].path[-1])
        return f"(FROM {self.numbered(table)} AS {alias} WHERE ({self.where[table]}\n))"

    def size(self, table: str) -> int:
        """The number of rows to judge."""
        if table not in self.where:
            return self.schema.tables[table].rows
        if table not in self._sizes:
            self._sizes[table] = self._count_chosen(table)
        return self._sizes[table]

    def is_unique(self, table: str, columns: tuple[str, ...]) -> bool:
        """Is it sure that no two rows are equal in these columns?"""
        if (table, columns) not in self._unique:
            ours, key = self.schema.tables[table], ", ".join(map(quote, columns))
            if columns == ours.key and self.is_counted:
                return not ours.key_faults
            distinct = self.session.value(
                f"SELECT count(*) FROM (SELECT DISTINCT {key} FROM {ours.sql})"
            )
            self._unique[table, columns] = distinct == ours.rows
        return self._unique[table, columns]

    @contextmanager
    def at(self, table: str, rows: Ints) -> Iterator[str]:
        """SQL for the rows at these positions."""
        with self.session.borrowed(to_arrow({"n": np.unique(rows)})) as wanted:
            yield f"(FROM {self.numbered(table)} WHERE _rc_row IN (SELECT n FROM {wanted}))"

    def _count_chosen(self, table: str) -> int:
        tokens, depth = tokenize(self.where[table]), 0
        for place in range(len(tokens.tokens)):
            depth += {"(": 1, ")": -1}.get(tokens.word(place), 0)
            if depth < 0 or tokens.word(place) == ";":
                raise RelclustError(f"where must be one condition, and that for {table} is not.")
        try:
            return int(self.session.value(f"SELECT count(*) FROM {self.chosen(table)}"))
        except StatementError as error:
            raise RelclustError(f"The condition for {table} fails. {error}") from None
