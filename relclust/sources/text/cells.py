"""Columns whose cells each have a type of their own, as in a sheet, in JSON and in SQLite."""

from __future__ import annotations

import datetime
import json
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import pyarrow as pa

from relclust.base.arrays import Ints
from relclust.sources.kinds import Reading
from relclust.sources.python_values import NoCommonTypeError, as_text, typed
from relclust.sources.text.columns import TextColumn
from relclust.sources.text.conversions import Conversion
from relclust.sources.text.options import CsvOptions
from relclust.sources.text.records import record_rows
from relclust.sources.text.tables import ReadyColumn, values_of


def cell_column(
    title: str, cells: Sequence[Any], where: Callable[[str], str]
) -> TextColumn | ReadyColumn:
    """Cells of one kind keep it. Text, and a mix of kinds, are read as a CSV file's would be."""
    kinds = set(map(type, cells)) - {type(None)}
    if kinds and kinds <= {int, float}:
        with suppress(pa.ArrowException, OverflowError):  # too many digits
            kind = pa.float64() if float in kinds else pa.int64()
            numbers = pa.chunked_array([pa.array(cells, kind, from_pandas=True)])
            return ReadyColumn(title, Conversion(numbers), where)
    if kinds and str not in kinds:
        with suppress(NoCommonTypeError):
            found = typed(cells, nan_is_null=True)
            sql = f"v::{found.cast}" if found.cast else "v"
            return ReadyColumn(title, Conversion(pa.chunked_array([found.values]), sql), where)
    words = cells if kinds <= {str} else [None if c is None else cell_text(c) for c in cells]
    try:
        values = pa.array(words, pa.string())
    except UnicodeError:
        values = as_text(words)
    chunks = values.chunks if isinstance(values, pa.ChunkedArray) else [values]
    return TextColumn(title, pa.chunked_array(chunks), where, has_numbers=float in kinds)


def without_gaps(cells: list[Any], options: CsvOptions) -> list[Any]:
    """None for each cell that the user calls a gap, be it a word or a number."""
    if not options.own_null:
        return cells
    gaps = {*options.own_null, *options.null_numbers}
    return [None if type(cell) in (str, int, float) and cell in gaps else cell for cell in cells]


def cell_records(
    origin: str,
    columns: Sequence[Sequence[Any]],
    header: Sequence[Sequence[str]],
    reading: Reading,
    place: Callable[[int], str],
) -> Ints | None:
    """As `record_rows`, for columns of cells."""
    found = []
    for cells in columns:
        kinds = set(map(type, cells)) - {type(None)}
        if not (kinds <= {int, float} or str in kinds):  # dates and lists sum up to nothing
            cells = [None if cell is None else "0000-00-00" for cell in cells]
        values = values_of(cell_column("", cells, str))
        found.append(
            values if values.type in (pa.int64(), pa.float64()) else values.cast(pa.string())
        )
    return record_rows(origin, found, header, reading, place)


def cell_text(cell: Any) -> str:
    if isinstance(cell, bool | list | dict):
        return json.dumps(cell, ensure_ascii=False)
    if isinstance(cell, datetime.datetime):
        return cell.isoformat(" ")
    if isinstance(cell, bytes):
        return cell.decode(errors="backslashreplace")
    return "" if cell is None else str(cell)


def position_of(cells: Sequence[Any], value: str) -> int:
    """Of the first cell that reads as this text, for a message."""
    return next((i for i, cell in enumerate(cells) if cell_text(cell).strip() == value), 0)
