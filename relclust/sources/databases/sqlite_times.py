"""Times in SQLite, which has no type for them, so that each driver writes them in its own way.

A column that several programs have written holds several forms. As in SQLite's date functions, a
time without a zone is in UTC where others in its column have one.
"""

from __future__ import annotations

import pyarrow as pa
import pyarrow.compute as pc

from relclust.sources.duck.session import Session
from relclust.sources.text import patterns
from relclust.sources.text.conversions import Conversion

_CLOCK = r"\d\d:\d\d(:\d\d(\.\d+)?)?"
_ZONE = r"(Z|[-+]\d\d(:?\d\d)?)"
_NUMBER = r"\d{7,}(\.\d+)?"
_MOMENT = rf"\d{{4}}-\d\d-\d\d( {_CLOCK}{_ZONE}?)?"
_TIDYING = (
    (r"^(\d{4}-\d\d-\d\d)[Tt]", r"\1 "),
    (r" m=[-+][\d.]+$|\[[\w/+-]+\]$", ""),  # Go's monotonic clock, and Java's name of the zone
    (r"(\d) ?([-+]\d\d:?\d\d)( [-+\w]+)?$", r"\1\2"),  # Go adds the zone's name to its offset
    (r"(\d) ?(UTC|GMT|z|Z)$", r"\1Z"),
    (r"(:\d\d),(\d)", r"\1.\2"),
    (rf"( \d\d:\d\d){_ZONE}$", r"\1:00\2"),
)
# The size of a number tells its unit: a Julian day, or a count since 1970 of seconds, or of
# their thousandths, millionths or billionths.
_MICROSECONDS = """CASE WHEN {0} < 1e7 THEN round(({0} - 2440587.5) * 864e5) * 1e3
    WHEN {0} < 1e11 THEN {0} * 1e6 WHEN {0} < 1e14 THEN {0} * 1e3
    WHEN {0} < 1e17 THEN {0} ELSE {0} / 1e3 END""".format("TRY_CAST(v AS DOUBLE)")


def of_numbers(values: pa.ChunkedArray) -> Conversion:
    return Conversion(values, f"make_timestamp(TRY_CAST({_MICROSECONDS} AS BIGINT))")


def of_text(session: Session, text: pa.ChunkedArray, is_declared: bool) -> Conversion | None:
    """The column as times, if every value is one. Clocks and numbers need a declared time type."""
    starts = r"\d{4}-\d\d-\d\d.*" + f"|{_NUMBER}|{_CLOCK}" * is_declared
    if not patterns.all_match(patterns.sample(text), f"({starts})?"):
        return None
    text = patterns.null_where(text, patterns.matches(text, ""))
    for pattern, replacement in _TIDYING:
        text = pc.replace_substring_regex(text, pattern, replacement)
    if not patterns.count_matches(text, _MOMENT + f"|{_CLOCK}" * is_declared):
        return None
    if patterns.all_match(text, _CLOCK):
        sql = "TRY_CAST(v AS TIME)"
    elif not patterns.all_match(text, _MOMENT + f"|{_NUMBER}" * is_declared):
        return None
    else:
        is_zoned = patterns.count_matches(text, f".* {_CLOCK}{_ZONE}")
        text = pc.replace_substring_regex(text, r"^(\d{4}-\d\d-\d\d)$", r"\1 00:00:00")
        text = pc.replace_substring_regex(text, r"( \d\d:\d\d)$", r"\1:00")
        text = pc.replace_substring_regex(text, f"( {_CLOCK})$", r"\1Z")
        counted = f"timezone('UTC', make_timestamp(TRY_CAST({_MICROSECONDS} AS BIGINT)))"
        sql = f"if(contains(v, '-'), TRY_CAST(v AS TIMESTAMPTZ), {counted})"
        sql = sql if is_zoned else f"timezone('UTC', {sql})"
    with session.borrowed(pa.Table.from_arrays([text], ["v"])) as rows:
        misses = session.value(f"SELECT count(v) - count(TRY({sql})) FROM {rows}")
    return None if misses else Conversion(text, sql)
