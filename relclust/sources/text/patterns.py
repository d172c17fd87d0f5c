"""What numbers, dates and gaps look like as text, and quick looks at a column of text."""

from __future__ import annotations

import itertools
import re
from typing import TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from relclust.base.arrays import as_column

Text: TypeAlias = pa.ChunkedArray

GAPS = " '\u00a0\u202f\u2019"  # what else separates thousands
MISSING = ("", "na", "n/a", "#n/a", "null", "none", "nan", "\\n")
_CODES = "USD|EUR|GBP|JPY|CNY|INR|CHF|CAD|AUD|NZD|BRL|MXN|SEK|NOK|DKK|PLN|CZK|ZAR"
SIGN = rf"(?:%|(?:US|CA|AU|NZ|HK|MX|[ACRS])?[$€£¥₹₩₽₺₪₫₱₦₴฿￥]|{_CODES}|kr\.?|zł|Kč)"
SPACE = "[ \u00a0\u202f]*"
NUMBER_LIKE = (
    rf"[-+−(]?{SPACE}{SIGN}?{SPACE}[-+−(]?[.,]?\pN[\pN.,．{GAPS}]*([eE][-+]?\d+)?"
    rf"{SPACE}{SIGN}?[)-]?|(?i:[-+]?inf(inity)?)"
)
DATE_LIKE = (
    r"(\d{1,4}[-/. ]+(\d{1,2}|\pL{3,9})[-/., ]+\d{1,4}|\pL{3,9}\.? \d{1,2},? \d{4})([ T,].*)?"
)
SERIAL = r"[2-5]\d{4}([.,]\d+)?"  # a spreadsheet's count of days, from 1954 to 2064

_SAMPLE_RUNS, _RUN_LENGTH = 16, 32  # spread over the column, since files are often sorted


def matches(values: Text, pattern: str) -> pa.ChunkedArray:
    return pc.match_substring_regex(values, f"^(?:{pattern})$")


def all_match(values: Text, pattern: str) -> bool:
    """True also where all values are NULL."""
    return pc.all(matches(values, pattern)).as_py() is not False


def count_matches(values: Text, pattern: str) -> int:
    return pc.sum(matches(values, pattern)).as_py() or 0


def unlike(words: list[str], pattern: str) -> list[str]:
    """For a sample. Arrow would compile the pattern anew, which takes longer than the matching."""
    pattern = pattern.replace(r"\pL", r"[^\W\d_]").replace(r"\pN", r"\d")
    return list(itertools.filterfalse(re.compile(pattern).fullmatch, words))


def null_where(values: pa.ChunkedArray, condition: pa.ChunkedArray) -> pa.ChunkedArray:
    if not pc.any(condition).as_py():
        return values
    return pc.if_else(condition, pa.nulls(1, values.type)[0], values)


def sample(values: Text) -> Text:
    """Some of the values that are not NULL, and all where they are few."""
    if 2 * values.null_count > len(values) or len(values) <= 2 * _SAMPLE_RUNS * _RUN_LENGTH:
        values = values.drop_null()
    if len(values) > _SAMPLE_RUNS * _RUN_LENGTH:
        starts = np.linspace(0, len(values) - _RUN_LENGTH, _SAMPLE_RUNS).astype(int)
        runs = [chunk for at in starts for chunk in values.slice(at, _RUN_LENGTH).chunks]
        values = pa.chunked_array([pa.concat_arrays(runs)])
    return values.drop_null()


def present(values: Text, null: tuple[str, ...]) -> Text:
    """The values without their padding, and NULL for each word that means missing."""
    trimmed = pc.utf8_trim_whitespace(values)
    words = [f"(?i:{_escaped(word)})" for word in (*MISSING, *null)]
    words += [f"{word}[.,]00?" for word in null if re.fullmatch(r"-?\d+", word)]  # also -999.0
    return null_where(trimmed, matches(trimmed, "|".join(words)))


def starts_with(values: Text, first: bytes, second: bytes | None = None) -> bool:
    """Does a value start with one of the bytes `first`, and go on with one of `second`?"""
    for chunk in values.chunks:
        offsets, data = _parts(chunk)
        starts = offsets[:-1][np.diff(offsets) > (second is not None)]
        starts = starts[_byte_set(first)[data[starts]]]
        if len(starts) and (second is None or _byte_set(second)[data[starts + 1]].any()):
            return True
    return False


def has_line_break(values: Text) -> bool:
    for chunk in values.chunks:
        offsets, data = _parts(chunk)
        held = data[offsets[0] : offsets[-1]].tobytes()
        if b"\n" in held or b"\r" in held:
            return True
    return False


def holds_words(values: Text, pattern: str) -> bool:
    """May a value hold these words? All values are searched as one text, which is far quicker."""
    for chunk in values.chunks:
        offsets, data = _parts(chunk)
        if data[offsets[0] : offsets[-1]].max(initial=0) >= ord("A"):
            ends = pa.py_buffer(offsets[[0, -1]])
            whole = pa.Array.from_buffers(pa.string(), 1, [None, ends, chunk.buffers()[2]])
            if pc.match_substring_regex(whole, pattern)[0].as_py():
                return True
    return False


def without_blank_rows(table: pa.Table) -> pa.Table:
    """Each column is looked at only while some row may still be blank."""
    blank = np.ones(len(table), bool)
    for column in table.columns:
        if not column.null_count and not starts_with(column, b" ") and not _has_empty(column):
            return table
        blank &= ~flags(pc.match_substring_regex(column, "[^ ]"))
        if not blank.any():
            return table
    return table.take(as_column(np.flatnonzero(~blank)))


def flags(condition: pa.ChunkedArray) -> np.ndarray:
    """Where the condition is true, and not false or NULL."""
    flags = np.zeros(len(condition), bool)
    if not len(condition):
        return flags
    found = pc.indices_nonzero(condition)
    flags[np.frombuffer(found.buffers()[1] or b"", np.uint64, len(found))] = True
    return flags


def _has_empty(values: Text) -> bool:
    return pc.min(pc.binary_length(values)).as_py() == 0


def _parts(chunk: pa.Array) -> tuple[np.ndarray, np.ndarray]:
    _, offsets, data = chunk.buffers()
    if not len(chunk):
        return np.zeros(1, np.int32), np.zeros(0, np.uint8)
    ends = np.frombuffer(offsets, np.int32, len(chunk) + 1, 4 * chunk.offset)
    return ends, np.frombuffer(data or b"", np.uint8)


def _byte_set(members: bytes) -> np.ndarray:
    table = np.zeros(256, bool)
    table[list(members)] = True
    return table


def _escaped(word: str) -> str:
    return "".join(c if c.isalnum() else f"\\x{{{ord(c):x}}}" for c in word)
