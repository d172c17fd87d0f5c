"""Read a CSV file as text columns: find its delimiter and its header, and then its rows."""

from __future__ import annotations

import csv
import itertools
import re
from collections import Counter
from collections.abc import Container
from contextlib import suppress
from dataclasses import replace

import pyarrow as pa
import pyarrow.compute as pc

from relclust.base.errors import RelclustError, warn
from relclust.sources.text import headers, patterns
from relclust.sources.text.csv_rows import Layout, lines_of, parse_rows, split_rows, unquoted
from relclust.sources.text.encodings import read_utf8
from relclust.sources.text.headers import Row
from relclust.sources.text.options import CsvOptions
from relclust.sources.text.stacked_headers import is_stacked, whole_header

_SNIFFED_ROWS = 200
_NO_DELIMITER = "\x1f"  # of a file with one column


def read_text(
    path: str, options: CsvOptions, used: Container[str], usual_delimiter: str = ""
) -> tuple[Layout, pa.Table]:
    """The file's layout, and its rows in text columns c0, c1, ...

    `used` holds the columns that the query names, which help to find the header.
    """
    data = read_utf8(path, "CSV", options.encoding)
    try:
        lines = list(itertools.islice(lines_of(data), _SNIFFED_ROWS + options.header_lines[1]))
        layout = _layout(path, lines.copy(), options, used, usual_delimiter)
        start = len("".join(lines[: layout.skip]).encode())
        layout = replace(layout, null=_null_words(layout, data, start, options))
        table = parse_rows(layout, data, start)
    except (csv.Error, pa.ArrowException) as error:
        raise RelclustError(f"Cannot read {path} as CSV: {error}") from error
    if layout.is_spaced:  # the space hid quotes and NA from Arrow
        columns = [unquoted(pc.utf8_ltrim(c, " "), layout.null) for c in table.columns]
        table = pa.Table.from_arrays(columns, table.column_names)
    return layout, patterns.without_blank_rows(table)


def line_of(layout: Layout, column: int, value: str, options: CsvOptions) -> int | None:
    """The line of the first row with this value, for a message."""
    data = read_utf8(layout.path, "CSV", options.encoding or "cp1252")
    with suppress(csv.Error):
        for line, row in split_rows(lines_of(data), layout.delimiter):
            if line > layout.skip and column < len(row) and row[column].strip() == value:
                return line
    return None


def line_at(layout: Layout, row: int, options: CsvOptions) -> str:
    """The line of the row at this position, for a message."""
    data = read_utf8(layout.path, "CSV", options.encoding or "cp1252")
    with suppress(csv.Error):
        lines = (
            line
            for line, cells in split_rows(lines_of(data), layout.delimiter)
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
        names = next(split_rows(lines, delimiter), (0, []))[1]
        is_data = headers.all_numbers(re.split(r"[\t;,|]", " ".join(names)))
        if not names or (is_data and not options.header):
            raise headers.no_header(path)
        if not given and re.search(r"[\t;,]", names[0]):
            delimiter = max("\t;,", key=names[0].count)
        rows = list(split_rows(lines, delimiter))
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
        rows = list(split_rows(lines, delimiter))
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
