"""A key that an earlier row has too, or a record that was entered twice.

The first row counts as the true one, and each later one is a finding.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from relclust.auditing.problem import LearntRule, Problem, in_one_column
from relclust.auditing.rows import Database
from relclust.base.quoting import quote
from relclust.options.suspects import THRESHOLD
from relclust.schemas.description import TableSchema
from relclust.solvers.suspects.check import listed

_KEY_SCORE, _RECORD_SCORE = THRESHOLD + 4, THRESHOLD + 2
_MOST_REPEATS = 0.1  # where more rows repeat another, the table records events that do repeat
_TELLING = 3  # the most varied columns, from which the chance of two equal rows is estimated
_BY_CHANCE = 0.05  # the share of the repeats that chance may explain
_LOOKED_AT = 20_000  # rows


def repeated_keys(database: Database, table: TableSchema) -> Iterator[Problem]:
    if table.key and not database.is_unique(table.name, table.key):
        names, filled = listed(table.key), " AND ".join(f"{quote(n)} NOTNULL" for n in table.key)
        reasons = [
            (row, f"{names} {'are' if table.key[1:] else 'is'} the same as in row {first:,}")
            for row, first in _repeats(database, table, table.key, filled)
        ]
        fault = f"the same {names} as an earlier row"
        yield in_one_column(table.name, table.key[-1], "duplicate", fault, _KEY_SCORE, reasons)


def missing_keys(database: Database, table: TableSchema) -> Iterator[Problem]:
    for name in table.key if table.key_faults or not database.is_counted else ():
        condition = f"t.{quote(name)} IS NULL"
        found = database.session.rows(
            f"SELECT _rc_row FROM {database.chosen(table.name)} t WHERE {condition}"
        )
        reasons = [(row, f"{name} is empty, though it is the table's key") for (row,) in found]
        problem = in_one_column(table.name, name, "missing", f"no {name}", _KEY_SCORE, reasons)
        yield replace(problem, condition=condition)


def repeated_records(database: Database, table: TableSchema) -> Iterator[Problem]:
    """Rows that are equal in all but a key that was counted off for them."""
    names = [name for name in table.columns if (name,) != table.key]
    if len(names) < 2 or table.key[1:]:
        return
    repeats = _repeats(database, table, names, "true", _MOST_REPEATS * table.rows)
    if repeats and _by_chance(database, table, names) <= _BY_CHANCE * len(repeats):
        but = f" in all but {table.key[0]}" if table.key else ""
        firsts = _named(database, table, [first for _, first in repeats])
        reasons = [(row, f"the row is equal to {firsts[first]}{but}") for row, first in repeats]
        column, fault = (*table.key, *names)[0], f"the same values as an earlier row{but}"
        yield in_one_column(table.name, column, "duplicate", fault, _RECORD_SCORE, reasons)


def key_rule(table: TableSchema) -> LearntRule:
    key = ", ".join(map(quote, table.key))
    sql = f"SELECT * FROM {table.sql} QUALIFY count(*) OVER (PARTITION BY {key}) > 1"
    share = 1 - table.key_faults / max(table.rows, 1)
    return LearntRule(table.name, f"no two rows have the same {listed(table.key)}", sql, share)


def _named(database: Database, table: TableSchema, rows: list[int]) -> dict[int, str]:
    """Each of these rows by its key, which has one column, or else by its position."""
    if not table.key:
        return {row: f"row {row:,}" for row in rows}
    with database.at(table.name, np.array(rows)) as ours:
        keys = database.session.rows(f"SELECT _rc_row, {quote(table.key[0])}::VARCHAR FROM {ours}")
    return {row: f"that of {table.key[0]} {key}" for row, key in keys}


def _repeats(
    database: Database, table: TableSchema, names: Sequence[str], filled: str, most: float = np.inf
) -> list[tuple[int, int]]:
    """Each chosen row that is equal to an earlier one in these columns, with the first such row.

    A hash finds the few rows that may be, so that wide rows are not all held in memory.
    """
    session, columns = database.session, ", ".join(map(quote, names))
    ours = f"hash({columns}) IN (SELECT hash({columns}) FROM {database.chosen(table.name)})"
    ours = ours if table.name in database.where else "true"
    hashes = session.store(
        f"SELECT hash({columns}) AS _rc_hash, count(*) - 1 AS _rc_more FROM {table.sql} "
        f"WHERE {filled} AND {ours} GROUP BY 1 HAVING count(*) > 1"
    )
    found = []
    if 0 < (session.value(f"SELECT sum(_rc_more) FROM {hashes}") or 0) <= max(most, 1):
        found = session.rows(
            f"FROM (SELECT _rc_row, min(_rc_row) OVER (PARTITION BY {columns}) AS _rc_first FROM "
            f"{database.numbered(table.name)} WHERE hash({columns}) IN "
            f"(SELECT _rc_hash FROM {hashes})) WHERE _rc_row > _rc_first "
            f"AND _rc_row IN (SELECT _rc_row FROM {database.chosen(table.name)})"
        )
    session.run(f"DROP TABLE {hashes}")
    return [(row, first) for row, first in found]


def _by_chance(database: Database, table: TableSchema, names: Sequence[str]) -> float:
    """How many pairs of rows would be equal if the most varied columns were independent."""
    rows, first = min(table.rows, _LOOKED_AT), f"(FROM {table.sql} LIMIT {_LOOKED_AT})"
    pairs = (
        f"(SELECT sum(n * (n - 1)) FROM (SELECT count(*) AS n FROM {first} GROUP BY {quote(name)}))"
        for name in names
    )
    counts = sorted(database.session.rows(f"SELECT {', '.join(pairs)}")[0])[:_TELLING]
    return math.prod(max(count, 1) / rows**2 for count in counts) * table.rows**2 / 2
