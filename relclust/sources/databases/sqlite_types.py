"""The type of a SQLite column, from its values and its declaration."""

from __future__ import annotations

import re
from contextlib import suppress
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from relclust.sources.databases import sqlite_times
from relclust.sources.duck.session import Session
from relclust.sources.text import conversions, patterns
from relclust.sources.text.cells import cell_column
from relclust.sources.text.columns import Rules, TextColumn, Typed
from relclust.sources.text.conversions import Conversion
from relclust.sources.text.options import CsvOptions
from relclust.sources.text.tables import type_columns

_ARROW_TYPES = {int: pa.int64(), float: pa.float64(), str: pa.string(), bytes: pa.binary()}
_DECLARED = (  # the first that matches, for a column without values
    ("BOOL", pa.bool_()),
    ("INT", pa.int64()),
    ("TIME", pa.timestamp("us")),
    ("DATE", pa.date32()),
    ("BLOB", pa.binary()),
    ("REAL|FLOA|DOUB|NUM|DEC", pa.float64()),
    ("", pa.string()),
)


class Cells:
    """The values of a column, kept as Arrow where a batch is of one type."""

    def __init__(self) -> None:
        self.batches: list[pa.Array | list[Any]] = []
        self.kinds: set[type] = set()

    def extend(self, values: list[Any]) -> None:
        kinds = set(map(type, values)) - {type(None)}
        self.kinds |= kinds
        if len(kinds) == 1 or kinds == {int, float}:
            with suppress(pa.ArrowInvalid):  # a whole number that a double would round
                kind = _ARROW_TYPES[float if len(kinds) > 1 else kinds.pop()]
                self.batches.append(pa.array(values, kind))
                return
        self.batches.append(values)

    def as_arrow(self, kind: pa.DataType) -> pa.ChunkedArray:
        parts = (pa.array(b, kind) if isinstance(b, list) else b.cast(kind) for b in self.batches)
        return pa.chunked_array(list(parts), kind)

    def as_list(self) -> list[Any]:
        return [v for b in self.batches for v in (b if isinstance(b, list) else b.to_pylist())]


def typed_column(
    session: Session, title: str, declared: str, cells: Cells, options: CsvOptions, where: str
) -> Typed:
    """Text stays as it is, unless all of it is ISO dates or the column is declared otherwise."""
    usual = _usual_type(declared)
    if not cells.kinds:
        return Typed(Conversion(cells.as_arrow(usual)))
    is_time = pa.types.is_temporal(usual)
    if cells.kinds == {str}:
        text = cells.as_arrow(pa.string())
        times = _iso_dates(session, text, options) or sqlite_times.of_text(session, text, is_time)
        if times or stays_text(declared):
            return Typed(times or Conversion(text))
    elif is_time and str in cells.kinds and bytes not in cells.kinds:
        text = pa.chunked_array([[None if c is None else str(c) for c in cells.as_list()]])
        if times := sqlite_times.of_text(session, text, is_time):
            return Typed(times)
    if cells.kinds == {bytes}:
        return Typed(Conversion(cells.as_arrow(pa.binary())))
    if cells.kinds <= {int, float}:
        with suppress(pa.ArrowInvalid):
            values = cells.as_arrow(pa.float64() if float in cells.kinds else pa.int64())
            is_flag = usual == pa.bool_() and set(pc.unique(values).to_pylist()) <= {0, 1, None}
            return Typed(Conversion(values.cast(usual) if is_flag else values))
    column = cell_column(title, cells.as_list(), lambda value: where)
    if not isinstance(column, TextColumn):
        return Typed(column.conversion)
    return type_columns(session, [column], Rules(options))[0][0]


def counted_times(
    session: Session, title: str, declared: str, cells: Cells, query: str
) -> Typed | None:
    """Numbers in a column declared as times are those, where the query compares it with a date."""
    if (
        not cells.kinds
        or cells.kinds - {int, float}
        or not pa.types.is_temporal(_usual_type(declared))
    ):
        return None
    name, date = (
        rf"\b{re.escape(title)}\b\"?",
        r"(?:(?:date|timestamp\w*)\s*)?'\d{4}-\d\d-\d\d[^']*'",
    )
    compared = (
        rf"{name}\s*(?:[<>=!]+|(?:not\s+)?between)\s*{date}|{date}\s*[<>=!]+\s*[\w.\"]*?{name}"
    )
    if not re.search(compared, query, re.IGNORECASE):
        return None
    return Typed(
        sqlite_times.of_numbers(
            cells.as_arrow(pa.float64() if float in cells.kinds else pa.int64())
        )
    )


def stays_text(declared: str) -> bool:
    """Whether text in a column of this type is kept as it is, even if it looks like numbers."""
    return bool(_usual_type(declared) == pa.string())


def _usual_type(declared: str) -> pa.DataType:
    return next(kind for pattern, kind in _DECLARED if re.search(pattern, declared))


def _iso_dates(session: Session, values: pa.ChunkedArray, options: CsvOptions) -> Conversion | None:
    if patterns.all_match(patterns.sample(values), r"(\d{4}-\d\d-\d\d.*)?"):
        filled = patterns.null_where(values, patterns.matches(values, ""))
        if filled.null_count < len(filled):
            for found in conversions.dates(session, filled, options, only_iso=True).conversions:
                return found
    return None
