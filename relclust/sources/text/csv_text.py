"""Read a CSV file as text columns: find its delimiter and its header, and check its quotes."""

from __future__ import annotations

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Container, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import IO, Any

import pyarrow as pa
import pyarrow.compute as pc

from relclust.base.arrays import text_column
from relclust.base.errors import RelclustError, warn
from relclust.sources.text import headers, patterns
from relclust.sources.text.encodings import read_utf8
from relclust.sources.text.headers import Row
from relclust.sources.text.options import CsvOptions
from relclust.sources.text.records import NOTE, is_remark
from relclust.sources.text.stacked_headers import is_stacked, whole_header

_SNIFFED_ROWS = 200
_NO_DELIMITER = "\x1f"  # of a file with one column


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


def read_text(
    path: str, options: CsvOptions, used: Container[str], usual_delimiter: str = ""
) -> tuple[Layout, pa.Table]:
    """The file's layout, and its rows in text columns c0, c1, ...

    `used` holds the columns that the query names, which help to find the header.
    """
    data = read_utf8(path, "CSV", options.encoding)
    try:
        lines = list(itertools.islice(_lines(data), _SNIFFED_ROWS + options.header_lines[1]))
        layout = _layout(path, lines.copy(), options, used, usual_delimiter)
        start = len("".join(lines[: layout.skip]).encode())
        layout = replace(layout, null=_null_words(layout, data, start, options))
        table = _rows(layout, data, start)
    except (csv.Error, pa.ArrowException) as error:
        raise RelclustError(f"Cannot read {path} as CSV: {error}") from error
    if layout.is_spaced:  # the space hid quotes and NA from Arrow
        columns = [_unquoted(pc.utf8_ltrim(c, " "), layout.null) for c in table.columns]
        table = pa.Table.from_arrays(columns, table.column_names)
    return layout, patterns.without_blank_rows(table)


def line_of(layout: Layout, column: int, value: str, options: CsvOptions) -> int | None:
    """The line of the first row with this value, for a message."""
    data = read_utf8(layout.path, "CSV", options.encoding or "cp1252")
    with suppress(csv.Error):
        for line, row in _records(_lines(data), layout.delimiter):
            if line > layout.skip and column < len(row) and row[column].strip() == value:
                return line
    return None


def line_at(layout: Layout, row: int, options: CsvOptions) -> str:
    """The line of the row at this position, for a message."""
    data = read_utf8(layout.path, "CSV", options.encoding or "cp1252")
    with suppress(csv.Error):
        lines = (
            line
            for line, cells in _records(_lines(data), layout.delimiter)
            if line > layout.skip and not all(cell.strip() in layout.null for cell in cells)
        )
        for line in itertools.islice(lines, row, None):
            return f"line {line}"
    return f"row {row + 1}"


def _null_words(layout: Layout, data: bytes, start: int, options: CsvOptions) -> tuple[str, ...]:
    """NA may be a code, unless the file puts its text in quotes, as R does."""
    is_quoted = data.count(b'"', 0, start) >= 2 * sum(map(bool, layout.header))
    if options.own_null or is_quoted or data.find(b'"NA"', start) >= 0:
        return options.null
    return tuple(word for word in options.null if word != "NA")


def _lines(data: bytes) -> IO[str]:
    return io.TextIOWrapper(io.BytesIO(data), encoding="utf-8", newline="")


def _records(lines: Iterable[str], delimiter: str, **dialect: Any) -> Iterator[Row]:
    """Each row that is not blank, with the number of its last line."""
    reader = csv.reader(lines, delimiter=delimiter, **dialect)
    return ((reader.line_num, row) for row in reader if "".join(row).strip(" \t\x1a"))


def _layout(
    path: str, lines: list[str], options: CsvOptions, used: Container[str], usual: str
) -> Layout:
    declared = re.fullmatch(r'"?sep=(.)"?\s*', lines[0]) if lines else None
    if declared:
        lines[0] = "\n"
    skipped = min(options.header_lines[0] - 1, len(lines))
    lines[:skipped] = ["\n"] * skipped
    given = options.delimiter or (declared[1] if declared else "")
    if found := _best_delimiter(lines, given or usual + "\t;,|"):
        delimiter, header, rows = found
    else:
        delimiter = given or _NO_DELIMITER
        names = next(_records(lines, delimiter), (0, []))[1]
        is_data = headers.all_numbers(re.split(r"[\t;,|]", " ".join(names)))
        if not names or (is_data and not options.header):
            raise headers.no_header(path)
        if not given and re.search(r"[\t;,]", names[0]):
            delimiter = max("\t;,", key=names[0].count)
        rows = list(_records(lines, delimiter))
        header = rows[0]
    if options.header:
        header = headers.given_header(path, options.header_lines[0], rows)
    short = headers.above_row_names(header, rows, used)
    if short and not options.header:
        warn(
            f"{path}: the header on line {short[0]} has one name fewer than the rows have fields, "
            "so the first field was read as the row's name, column0. If another column lacks its "
            "name, add that."
        )
    if short:
        header = short[0], ["", *short[1]]
        rows = [header if row is short else row for row in rows]
    elif not options.header and not is_stacked(header, rows, options):
        headers.check_title(path, header, rows)
        header = headers.past_title(path, header, rows, used)
    whole, names = whole_header(path, header, rows, options), header[1][bool(short) :]
    is_spaced = len(names) > 1 and all(name.startswith(" ") for name in names[1:])
    titles = tuple(re.sub(r'^"(.*)"$', r"\1", n) if is_spaced else n for n in whole.titles)
    advice = headers.advice(header, rows) if whole.line == header[0] else ""
    return Layout(path, delimiter, titles, whole.line, is_spaced, advice, whole.rows)


def _best_delimiter(lines: list[str], candidates: str) -> tuple[str, Row, list[Row]] | None:
    """The one under which most rows fit the header. Under names, a shorter row fits too."""
    text, choices = "".join(lines), []
    for delimiter in (found for found in dict.fromkeys(candidates) if found in text):
        rows = list(_records(lines, delimiter))
        widths = Counter(len(row) for _, row in rows)
        width = max(widths, key=lambda w: (widths[w], w), default=0)
        if not any(row[-1].strip() for _, row in rows if len(row) == width):
            rows = [(n, row + [""] * (len(row) == width - 1)) for n, row in rows]  # a;b; under a;b
            widths = Counter(len(row) for _, row in rows)
        filled = max((i + 1 for _, row in rows for i, c in enumerate(row) if c.strip()), default=0)
        if filled < width and filled > 1 and len(rows[0][1]) == filled:  # a;b;;; under a;b
            rows, width = [(n, row[:filled]) for n, row in rows], filled
            widths = Counter(len(row) for _, row in rows)
        header = headers.first_header(rows, width)
        if width > 1 and header and not headers.all_numbers(header[1]):
            least = 2 if headers.are_names(header[1]) else len(header[1])
            fitting = sum(widths[w] for w in range(least, len(header[1]) + 1))
            choices.append((fitting / len(rows), delimiter, header, rows))
    return max(choices, key=lambda choice: round(choice[0], 1))[1:] if choices else None


def _rows(layout: Layout, data: bytes, start: int) -> pa.Table:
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
            columns = [_unquoted(column, ()) for column in literally.columns]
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


def _unquoted(values: pa.ChunkedArray, null: tuple[str, ...]) -> pa.ChunkedArray:
    values = patterns.null_where(values, pc.is_in(values, text_column(null)))
    return pc.replace_substring_regex(values, '^"([^"]*)"$', r"\1")


def _holds_rows(values: pa.ChunkedArray, layout: Layout) -> bool:
    """Has a value of several lines enough delimiters to be rows that a quote ran together?"""
    spanning = pc.filter(values, pc.match_substring_regex(values, r"[\r\n]"))
    most = pc.max(pc.count_substring(spanning, layout.delimiter)).as_py() or 0
    return most >= len(layout.header) - 1 > 0


def _stray_quote(layout: Layout, data: bytes) -> RelclustError:
    rows = _records(_lines(data), layout.delimiter, quoting=csv.QUOTE_NONE)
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
    lines, width, delimiter = _lines(body).readlines(), len(layout.header), layout.delimiter
    short: list[Row] = []
    line = last = 0

    def misfit(line: int, row: list[str], advice: str) -> RelclustError:
        return RelclustError(
            f"{layout.path}, line {layout.skip + line}: {len(row)} fields, but the header has "
            f"{width}. {advice} that line: {delimiter.join(row)[:80]!r}"
        )

    try:
        for line, row in _records(lines, delimiter, strict=True):
            text, extra = lines[line - 1].rstrip("\r\n"), len(row) - width
            if extra > 0 and "".join(row[width:]).strip():
                raise misfit(line, row, "Name every column, or mend or delete")
            if extra:
                text = text.rsplit(delimiter, extra)[0] if extra > 0 else text + delimiter * -extra
                lines[line - 1] = text + "\n"
            is_note = NOTE.match(row[0]) or [cell.strip() for cell in row] in layout.written
            if extra < 0 and not is_note:
                short.append((line, row))
            last = line
    except csv.Error as error:
        raise RelclustError(
            f"{layout.path}, after line {layout.skip + line}: a quote is out of place ({error}). "
            "Mend it."
        ) from error
    if [line for line, _ in short] == [last] and not is_remark(short[0][1][0]):
        raise misfit(*short[0], "The file may have been cut. Mend or delete")
    if short:
        warn(
            f"{layout.path}: {len(short):,} of the rows, from line {layout.skip + short[0][0]} on, "
            f"lack some of the header's {width} fields. Their last fields were read as empty. "
            "Check that they were not cut."
        )
    return "".join(lines).encode()
