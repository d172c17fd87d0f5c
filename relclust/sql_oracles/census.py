"""Count a relation's rows before any join: all of them, those filtered out, those without a key."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING

from relclust.base.errors import StatementError
from relclust.base.quoting import any_of
from relclust.plan.tokens import random_draw, tokenize

if TYPE_CHECKING:
    from relclust.sql_oracles.staging import Staging


@dataclass(frozen=True)
class Census:
    rows: int
    filtered: int  # they fail a condition on this relation alone
    null_key: int  # of the others


def take_census(staging: Staging, r: int) -> Census:
    """DuckDB answers from its statistics, unless the relation has a filter or keys with NULLs."""
    session, query = staging.session, staging.query
    rows = session.value(f"SELECT count(*) FROM {staging.readers[r].sql}")
    sides = [side for e in query.equalities if not e.null_safe for side in (e.left, e.right)]
    keys = [key for key in dict.fromkeys(sides) if query.is_local(key) and r in key.relations]

    def counts(values: list[str]) -> str:
        return f"count(*), count(*) FILTER ({any_of(f'({value}) IS NULL' for value in values)})"

    filters = staging.filters(r)
    attempts = [f"SELECT {counts([staging.name(key) for key in keys])} FROM {staging.tables[r]}"]
    # Staging may have dropped rows that have no partner, and then the source is read again. A
    # filter can fail on just those rows, and a random one would pass others this time.
    if (staging.reduced_by[r] or staging.split) and not random_draw(tokenize(" ".join(filters))):
        columns = counts([key.sql for key in keys if key.column])
        tried = [f"TRY({condition})" for condition in filters]
        attempts[:0] = [staging.passing(r, columns, some) for some in (filters, tried)]
    for sql in attempts[:-1]:
        with suppress(StatementError):
            return _census(rows, *session.rows(sql)[0])
    return _census(rows, *session.rows(attempts[-1])[0])


def _census(rows: int, passing: int, null_key: int) -> Census:
    return Census(rows, rows - passing, null_key)
