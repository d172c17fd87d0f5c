"""Infer the key of a table: the fewest columns that are meant to tell its rows apart.

Being unique is neither enough nor needed. Prices are often unique, and a dirty table repeats a few
of its keys. So a key must be nearly unique, and look like a key by its name, place or values.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator

from relclust.base.quoting import all_of, quote
from relclust.schemas.description import TableSchema
from relclust.schemas.names import names_own_rows
from relclust.schemas.samples import ColumnSample, TableSample
from relclust.sources.duck.session import Session

Columns = tuple[str, ...]
FAULT_SHARE = 0.02  # of the rows may repeat a key or lack it
_NAMED_FAULT_SHARE = 0.25  # where the name says that it is the key, as `id` does
_FEW, _FEW_SHARE = 3, 0.001  # more faults than this call for one more column, if that ends them
_MOST_PARTS = 5
_CANDIDATES = 9  # columns, of which all combinations are tried
_LEADING = 5  # a key's columns are among the first so many, unless their names give them away
_TRIES = 3  # keys of one size that are counted on all rows
_ROOM = 4  # combinations of values for each row, up to which a key is plainly meant as one
_CHANCE = 4  # repeats within this factor of what chance gives are chance


def count_faults(session: Session, table: TableSchema, key: Columns) -> int:
    """The rows whose key is missing, or is that of an earlier row."""
    if _is_ascending(session, table, key):
        return 0
    present = all_of(f"{quote(name)} NOTNULL" for name in key)
    distinct = f"SELECT DISTINCT {', '.join(map(quote, key))} FROM {table.sql} WHERE {present}"
    return table.rows - int(session.value(f"SELECT count(*) FROM ({distinct})"))


def _is_ascending(session: Session, table: TableSchema, key: Columns) -> bool:
    """Many tables are stored in the order of their key, which takes no hash table to check."""
    pairs = (f"{quote(c)} AS v{i}, lag({quote(c)}) OVER () AS before{i}" for i, c in enumerate(key))
    rises = "false"
    for i in reversed(range(len(key))):
        rises = f"(v{i} > before{i} OR v{i} = before{i} AND {rises})"
    present = all_of(f"v{i} NOTNULL" for i in range(len(key)))
    breaks = session.rows(  # the first row has none before it, and so is one
        f"SELECT {present} FROM (SELECT {', '.join(pairs)} FROM {table.sql}) "
        f"WHERE ({present} AND {rises}) IS NOT TRUE LIMIT 2"
    )
    return breaks == [(True,)]


def infer_key(session: Session, sample: TableSample) -> tuple[Columns, int]:
    """The key, or no columns, and its faults."""
    columns, rows = list(sample.columns.values()), sample.table.rows
    own = [c for c in columns if names_own_rows(c.words, sample.words)]
    own.sort(key=lambda c: (c.words.marker != "id", not c.words.marker))
    for column in own:
        share = _NAMED_FAULT_SHARE if column.words.marker else FAULT_SHARE
        if found := _single(session, sample, column, share):
            return found
    if not rows:
        return (), 0
    first = sample.columns.get(next(iter(sample.table.columns)))
    leading = [first] if first and _may_lead(first) else []
    nearly = None
    for column in leading:
        nearly = _single(session, sample, column, FAULT_SHARE)
    if nearly and _are_few(nearly[1], rows):
        return nearly
    later = [c for c in columns if c not in leading and (c.words.marker or c.is_code)]
    for column in (c for c in later if c.words.marker and not nearly):
        if (found := _single(session, sample, column, 0)) is not None:
            return found
    if found := _composite(session, sample, nearly):
        return found
    codes = (c for c in later if c.kind == "text" and c.distinct > _FEW)
    return next(filter(None, (_single(session, sample, c, FAULT_SHARE) for c in codes)), ((), 0))


def _may_lead(column: ColumnSample) -> bool:
    """Whether a first column is a key if it is unique. Scattered numbers are a measure."""
    return column.kind != "number" or column.words.is_reference or column.is_dense


def _are_few(faults: int, rows: int) -> bool:
    return faults <= max(_FEW, _FEW_SHARE * rows)


def _allowed(share: float, rows: int) -> float:
    """Even a small table may have one fault, unless that is much of it."""
    return max(share * rows, bool(share) and share * rows >= 0.2)


def _single(
    session: Session, sample: TableSample, column: ColumnSample, share: float
) -> tuple[Columns, int] | None:
    faults, key = sample.rows - column.distinct, (column.name,)
    if faults > _allowed(share, sample.rows):
        return None
    if sample.rows < sample.table.rows:
        faults = count_faults(session, sample.table, key)
    return (key, faults) if faults <= _allowed(share, sample.table.rows) else None


def _composite(
    session: Session, sample: TableSample, best: tuple[Columns, int] | None
) -> tuple[Columns, int] | None:
    """`best` is a key with more than a few faults. One more column must end nearly all of them."""
    rows, parts = sample.table.rows, _parts(sample)
    for size in range(2, _MOST_PARTS + 1):
        if best and len(best[0]) < size - 1:
            break
        for key, faults in itertools.islice(_nearly_unique(session, sample, parts, size), _TRIES):
            if best and len(best[0]) < size and not set(best[0]) < set(key):
                continue
            faults = faults if sample.rows == rows else count_faults(session, sample.table, key)
            is_better = best is None or _CHANCE * faults < best[1]
            is_plain = all(sample.columns[name].words.is_reference for name in key)
            is_plain |= math.prod(sample.columns[name].distinct for name in key) <= _ROOM * rows
            is_likely = is_plain or _are_few(faults, rows)
            if is_better and is_likely and faults <= _allowed(FAULT_SHARE, rows):
                best = key, faults
                if _are_few(faults, rows):
                    return best
    return best


def _parts(sample: TableSample) -> list[ColumnSample]:
    """The columns that may be part of a key, in the table's order."""
    leading = list(sample.table.columns)[:_LEADING]
    found = [
        c
        for c in sample.columns.values()
        if sample.rows - c.filled <= _allowed(FAULT_SHARE, sample.rows)
        and (
            c.words.is_reference
            or c.kind == "time"
            or (c.name in leading and (c.is_dense or c.is_code))
        )
        and (c.distinct > 1 or sample.rows < sample.table.rows)
        and (
            c.words.is_reference
            or c.distinct < (1 - FAULT_SHARE) * sample.rows
            or c.name in leading
        )
    ]
    kept = sorted(found, key=lambda c: not c.words.is_reference)[:_CANDIDATES]
    return [column for column in found if column in kept]


def _nearly_unique(
    session: Session, sample: TableSample, parts: list[ColumnSample], size: int
) -> Iterator[tuple[Columns, int]]:
    """The keys of this size that the sample allows, the likeliest first, each with its faults.

    A true key leaves few combinations of its values unused, and a chance one leaves most.
    """
    rows, allowed = sample.rows, _allowed(FAULT_SHARE, sample.rows)
    room = {
        key: math.prod(column.distinct for column in key)
        for key in itertools.combinations(parts, size)
        if any(column.words.is_reference or column.kind != "number" for column in key)
    }
    keys = [key for key in room if room[key] >= rows - allowed]
    if not keys:
        return
    counts = (
        f"coalesce(list_unique(list(hash({', '.join(quote(c.name) for c in key)}))"
        f" FILTER ({all_of(f'{quote(c.name)} NOTNULL' for c in key)})), 0)"
        for key in keys
    )
    distinct = session.rows(f"SELECT {', '.join(counts)} FROM {sample.sql}")[0]
    faults = {key: rows - count for key, count in zip(keys, distinct, strict=True)}
    least = min(faults.values())

    def unlikeliness(key: tuple[ColumnSample, ...]) -> tuple[int, ...]:
        is_named = any(names_own_rows(c.words, sample.words) for c in key)
        is_worse = not _are_few(faults[key] - least, rows)
        unnamed = sum(not c.words.is_reference for c in key)
        return is_worse, not is_named, unnamed, room[key], faults[key]

    for key in sorted(keys, key=unlikeliness):
        by_chance = rows * rows / (2 * room[key])
        is_chance = faults[key] and by_chance / _CHANCE <= faults[key] <= by_chance * _CHANCE
        if faults[key] <= allowed and not is_chance:
            yield tuple(column.name for column in key), faults[key]
