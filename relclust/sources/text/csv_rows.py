"""Parse the rows of a CSV file whose layout is known, and check their widths and their quotes."""

from __future__ import annotations

import csv
import io
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import IO, Any

import pyarrow as pa
import pyarrow.compute as pc

from relclust.base.arrays import text_column
from relclust.base.errors import RelclustError, warn
from relclust.sources.text import patterns
from relclust.sources.text.headers import Row
from relclust.sources.text.records import NOTE
from relclust.sources.text.totals import is_total

_FOOTER_LINES = 5  # as many lines beneath a total are likely notes too
_SENTENCE_WORDS = 3  # a last line that starts with as many is a note, and no record that was cut


@dataclass(frozen=True)
class Layout:
    path: str
    delimiter: str
    header: tuple[str, ...]
    skip: int  # lines before the first row
    is_spaced: bool  # a space follows each delimiter
    advice: str  # on another line that may be the header
    written: list[list[str]]  # the rows of the header, and the titles above it
    null: tuple[str, ...] = ()  # the words that were read as NULL


def lines_of(data: bytes) -> IO[str]:
    return io.TextIOWrapper(io.BytesIO(data), encoding="utf-8", newline="")


def split_rows(lines: Iterable[str], delimiter: str, **dialect: Any) -> Iterator[Row]:
    """Each row that is not blank, with the number of its last line."""
    reader = csv.reader(lines, delimiter=delimiter, **dialect)
    return ((reader.line_num, row) for row in reader if "".join(row).strip(" \t\x1a"))


def parse_rows(layout: Layout, data: bytes, start: int) -> pa.Table:
    null, has_quotes = layout.null, data.find(b'"', start) >= 0
    body = pa.py_buffer(data)[start:]
    table, is_ragged = _parse(layout, body, null, has_quotes)
    spanning = [c for c in table.columns if has_quotes and patterns.has_line_break(c)]
    is_left_open = has_quotes and data[data.rfind(b"\n") + 1 :].count(b'"') % 2
    if not (is_ragged or spanning or is_left_open):
        return table
    if has_quotes and (is_ragged or any(_holds_rows(column, layout) for column in spanning)):
        literally, is_still_ragged = _parse(layout, body, null, False)
        if not is_still_ragged and layout.delimiter == "\t":  # most writers of TSV quote nothing
            columns = [unquoted(column, ()) for column in literally.columns]
            return pa.Table.from_arrays(columns, literally.column_names)
        if not is_still_ragged:
            raise _stray_quote(layout, data)
    if is_ragged or data.count(b'"', start) % 2:
        evened = _evened(layout, data[start:])
        table, is_ragged = _parse(layout, pa.py_buffer(evened), null, has_quotes)
    if is_ragged:
        raise RelclustError(f"{layout.path} has a row that does not fit its header. Mend it.")
    return table


def _parse(
    layout: Layout, body: pa.Buffer, null: tuple[str, ...], has_quotes: bool
) -> tuple[pa.Table, bool]:
    """The rows that fit the header, and whether there are others."""
    from pyarrow import csv as arrow_csv

    names = [f"c{i}" for i in range(len(layout.header))]
    ragged: list[Any] = []

    def on_ragged(row: Any) -> str:
        if row.text.strip(layout.delimiter + ' \t"\x1a'):
            ragged.append(row)
        return "skip"

    def read(block_size: int, handler: Any) -> pa.Table:
        return arrow_csv.read_csv(
            pa.BufferReader(body if len(body) else b"\n"),
            arrow_csv.ReadOptions(
                column_names=names, block_size=block_size, use_threads=handler is None
            ),
            arrow_csv.ParseOptions(
                delimiter=layout.delimiter,
                quote_char='"' if has_quotes else False,
                newlines_in_values=has_quotes,
                invalid_row_handler=handler,
            ),
            arrow_csv.ConvertOptions(
                check_utf8=False,
                column_types=dict.fromkeys(names, pa.string()),
                null_values=list(null),
                strings_can_be_null=True,
                quoted_strings_can_be_null=False,
            ),
        )

    try:
        return read(1 << 22, None), False
    except pa.ArrowInvalid:  # only now is Python called for each odd row, on one thread
        return read(1 << 26, on_ragged), bool(ragged)


def unquoted(values: pa.ChunkedArray, null: tuple[str, ...]) -> pa.ChunkedArray:
    values = patterns.null_where(values, pc.is_in(values, text_column(null)))
    return pc.replace_substring_regex(values, '^"([^"]*)"$', r"\1")


def _holds_rows(values: pa.ChunkedArray, layout: Layout) -> bool:
    """Has a value of several lines enough delimiters to be rows that a quote ran together?"""
    spanning = pc.filter(values, pc.match_substring_regex(values, r"[\r\n]"))
    most = pc.max(pc.count_substring(spanning, layout.delimiter)).as_py() or 0
    return most >= len(layout.header) - 1 > 0


def _stray_quote(layout: Layout, data: bytes) -> RelclustError:
    rows = split_rows(lines_of(data), layout.delimiter, quoting=csv.QUOTE_NONE)
    opening = (
        line
        for line, row in rows
        if line > layout.skip and any(c.startswith('"') and c.count('"') % 2 for c in row)
    )
    return RelclustError(
        f"{layout.path}, line {next(opening, layout.skip + 1)}: a quote is out of place, and would "
        "run several values into one. Delete it, or double it and put quotes around the value."
    )


def _evened(layout: Layout, body: bytes) -> bytes:
    """The rows, each as wide as the header. Many programs leave out empty last fields.

    A row with more values than names is an error. So is a last row that alone is short, since
    the file was likely cut there.
    """
    lines, width, delimiter = lines_of(body).readlines(), len(layout.header), layout.delimiter
    short: list[Row] = []
    line = last = total = 0

    def misfit(line: int, row: list[str], advice: str) -> RelclustError:
        return RelclustError(
            f"{layout.path}, line {layout.skip + line}: {len(row)} fields, but the header has "
            f"{width}. {advice} that line: {delimiter.join(row)[:80]!r}"
        )

    try:
        for line, row in split_rows(lines, delimiter, strict=True):
            text, extra = lines[line - 1].rstrip("\r\n"), len(row) - width
            if extra > 0 and "".join(row[width:]).strip():
                raise misfit(line, row, "Name every column, or mend or delete")
            if extra:
                text = text.rsplit(delimiter, extra)[0] if extra > 0 else text + delimiter * -extra
                lines[line - 1] = text + "\n"
            is_note = NOTE.match(row[0]) or [cell.strip() for cell in row] in layout.written
            total = line if is_total(row[0]) else total
            if extra < 0 and not (is_note or total == line):
                short.append((line, row))
            last = line
    except csv.Error as error:
        raise RelclustError(
            f"{layout.path}, after line {layout.skip + line}: a quote is out of place ({error}). "
            "Mend it."
        ) from error
    if [line for line, _ in short] == [last]:
        is_footer = not lines[last - 2].strip() or 0 < total >= last - _FOOTER_LINES
        if not is_footer and len(short[0][1][0].split()) < _SENTENCE_WORDS:
            raise misfit(*short[0], "The file may have been cut. Mend or delete")
    if short:
        warn(
            f"{layout.path}: {len(short):,} of the rows, from line {layout.skip + short[0][0]} on, "
            f"lack some of the header's {width} fields. Their last fields were read as empty. "
            "Check that they were not cut."
        )
    return "".join(lines).encode()
