"""Decide whether NA in a CSV file's text column is a gap, or a code such as Namibia's.

Among numbers and dates it is always a gap. Among text it is kept until all tables are read,
since the other side of a join may settle it.
"""

from __future__ import annotations

import itertools

from relclust.base.errors import warn
from relclust.base.quoting import fold_case, quote
from relclust.sources.kinds import FileSession, Reading, UndecidedNa
from relclust.sources.text.options import how_to_set

_CODE = "[A-Z]{2,5}"  # such as ZA, EMEA and LATAM


def settle_na(session: FileSession, reading: Reading) -> None:
    """Make NA a NULL in each column where it is no code."""
    columns = session.undecided
    codes = {column for column in columns if _is_among_codes(session, column, reading)}
    keys = [pair for pair in itertools.permutations(columns, 2) if _are_equated(session, *pair)]
    for one, other in keys:
        if other in codes or _is_unique(session, other):  # a table of codes has no gap for a key
            codes |= {one, other}
    for column in columns:
        name, where = quote(column.name), f"{column.origin}, column {column.name!r}"
        settings = f"Pass {how_to_set('null', 'NA')} for a gap, or null='' for a code."
        if column in codes:
            session.forms.setdefault(fold_case(column.name), {})["na"] = "code"
            if column.is_gap_elsewhere and session.needs.reads(column.table, column.name):
                warn(f"{where}: NA was read as a code, though among numbers it is a gap.")
            continue
        session.run(f"UPDATE {quote(column.table)} SET {name} = NULL WHERE {name} = 'NA'")
        is_key = reading.query is not None and any(column in pair for pair in keys)
        if is_key or ("na" in reading.strings and fold_case(column.name) in reading.words):
            warn(f"{where}: NA was read as a gap, and so equals nothing. {settings}")


def _is_among_codes(session: FileSession, column: UndecidedNa, reading: Reading) -> bool:
    """A file that writes its other gaps as NA needs stronger signs: codes of two letters."""
    if reading.precedent.forms.get(fold_case(column.name), {}).get("na") == "code":
        return True
    name, code = quote(column.name), "[A-Z]{2}" if column.is_gap_elsewhere else _CODE
    share = session.value(
        f"SELECT avg(regexp_full_match(v, '{code}')::INT) FROM (SELECT DISTINCT {name} AS v "
        f"FROM {quote(column.table)}) WHERE v NOT IN ('NA', 'YES', 'NO')"
    )
    return (share or 0) >= 0.5


def _are_equated(session: FileSession, one: UndecidedNa, other: UndecidedNa) -> bool:
    """With no query, columns of one name in two tables are taken to be."""
    needs, names = session.needs, {fold_case(one.name), fold_case(other.name)}
    if (needs.tables is None or needs.is_natural) and len(names) == 1:
        return True
    return one.table != other.table and any({a[-1], b[-1]} == names for a, b in needs.keys)


def _is_unique(session: FileSession, column: UndecidedNa) -> bool:
    distinct = f"count(DISTINCT {quote(column.name)})"
    return session.value(f"SELECT {distinct} = count(*) FROM {quote(column.table)}")
