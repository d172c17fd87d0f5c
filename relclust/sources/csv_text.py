"""Read a CSV file as text columns: find its encoding, its delimiter and its header."""

from __future__ import annotations

import codecs
import csv
import dataclasses
import gzip
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import IO, Any, cast

import pyarrow as pa

from relclust.base.errors import RelclustError, warn

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_SNIFFED_ROWS = 200


@dataclass(frozen=True)
class CsvOptions:
    """The user's word on what a file leaves ambiguous."""

    encoding: str | None = None  # of the files that are not Unicode
    delimiter: str | None = None
    decimal: str | None = None
    dates: str | None = None  # "dmy", "mdy" or a strptime format
    null: tuple[str, ...] = ("", "NA", "N/A", "#N/A", "NULL", "\\N")

    @classmethod
    def of(cls, given: Mapping[str, Any] | None) -> CsvOptions:
        names = [field.name for field in dataclasses.fields(cls)]
        if given is not None and (not isinstance(given, Mapping) or set(given) - set(names)):
            raise RelclustError(f"csv must be a dict with keys from: {', '.join(names)}.")
        values = {name: str(value) for name, value in (given or {}).items() if name != "null"}
        null = (given or {}).get("null", cls.null)
        options = cls(
            **values, null=("", *map(str, null if isinstance(null, list | tuple) else [null]))
        )
        if options.decimal not in (None, ".", ",") or len(options.delimiter or ",") != 1:
            raise RelclustError(
                "The csv decimal must be '.' or ',', and the delimiter one character."
            )
        try:
            "".encode(options.encoding or "utf-8")
        except LookupError as error:
            raise RelclustError(f"Unknown encoding {options.encoding!r}. Try cp1252.") from error
        return options


@dataclass(frozen=True)
class Layout:
    path: str
    encoding: str
    delimiter: str
    header: tuple[str, ...]
    skip: int  # lines before the first row
    is_spaced: bool  # a space follows each delimiter

    @classmethod
    def of(cls, path: str, encoding: str, delimiter: str, line: int, names: list[str]) -> Layout:
        is_spaced = len(names) > 1 and all(name.startswith(" ") for name in names[1:])
        return cls(path, encoding, delimiter, tuple(map(str.strip, names)), line, is_spaced)

    def line_of(self, column: int, value: str) -> int | None:
        with _text(self.path, self.encoding) as lines:
            for line, row in _records(lines, self.delimiter):
                if line > self.skip and column < len(row) and row[column].strip() == value:
                    return line
        return None


def how_to_set(name: str, value: str) -> str:
    return f"csv={{{name!r}: {value!r}}} (on the command line: --csv {name}={value})"


def read_text(path: str, options: CsvOptions) -> tuple[Layout, pa.Table]:
    """The file's layout, and its rows in text columns c0, c1, ..."""
    from pyarrow import csv as arrow_csv

    try:
        layout = _layout(path, _encoding(path, options), options)
        with _text(path, layout.encoding) as lines:
            body = "".join(itertools.islice(lines, layout.skip, layout.skip + 1)) + lines.read()
    except (OSError, EOFError, UnicodeError, csv.Error) as error:
        raise RelclustError(f"Cannot read {path} as CSV: {error}") from error
    names = [f"c{i}" for i in range(len(layout.header))]
    ragged: list[Any] = []

    def on_ragged(row: Any) -> str:
        if row.text.strip(layout.delimiter + ' \t"\x1a'):
            ragged.append(row)
        return "skip"

    try:
        table = arrow_csv.read_csv(
            pa.BufferReader((body + "\n").encode()),
            arrow_csv.ReadOptions(column_names=names, block_size=1 << 24, use_threads=False),
            arrow_csv.ParseOptions(
                delimiter=layout.delimiter, newlines_in_values=True, invalid_row_handler=on_ragged
            ),
            arrow_csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.string()),
                null_values=list(options.null),
                strings_can_be_null=True,
                quoted_strings_can_be_null=False,
            ),
        )
    except pa.ArrowException as error:
        raise RelclustError(f"Cannot read {path} as CSV: {error}") from error
    if ragged or body.count('"') % 2:
        _check_rows(layout, bool(ragged))
    return layout, table


def _binary(path: str) -> IO[bytes]:
    return cast(IO[bytes], gzip.open(path)) if path.lower().endswith(".gz") else open(path, "rb")


def _text(path: str, encoding: str) -> IO[str]:
    return io.TextIOWrapper(_binary(path), encoding=encoding, newline="")


def _records(lines: Any, delimiter: str, strict: bool = False) -> Iterator[tuple[int, list[str]]]:
    """Each row that is not blank, with the number of its last line."""
    reader = csv.reader(lines, delimiter=delimiter, strict=strict)
    return ((reader.line_num, row) for row in reader if any(c.strip(" \t\x1a") for c in row))


def _encoding(path: str, options: CsvOptions) -> str:
    with _binary(path) as file:
        data = file.read()
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:4096]
    if head.count(0) > len(head) // 8:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        data.decode()
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
    else:
        return "utf-8"
    if options.encoding:
        return options.encoding
    problem = f"{path} is not UTF-8 (line {line})"
    # Western text has an accented letter here and there. Other scripts come in whole words.
    runs = re.findall(rb"[\x80-\xff]+", data[: 1 << 22])
    if 4 * sum(len(run) > 2 for run in runs) > len(runs) or re.search(
        rb"[\x81\x8d\x8f\x90\x9d]", data
    ):
        raise RelclustError(
            f"{problem}, and does not say which encoding it has. "
            f"Name it, for example {how_to_set('encoding', 'cp1251')}."
        )
    warn(
        f"{problem}, and was read as Windows-1252. To confirm or change that, pass "
        f"{how_to_set('encoding', 'cp1252')}."
    )
    return "cp1252"


def _layout(path: str, encoding: str, options: CsvOptions) -> Layout:
    with _text(path, encoding) as file:
        lines = list(itertools.islice(file, _SNIFFED_ROWS))
    declared = re.fullmatch(r'"?sep=(.)"?\s*', lines[0]) if lines else None
    if declared:
        lines[0] = "\n"
    given = options.delimiter or (declared[1] if declared else "")
    choices = []
    for delimiter in given or "\t;,|":
        rows = list(_records(lines, delimiter))
        widths = Counter(len(row) for _, row in rows)
        width = max(widths, key=lambda w: (widths[w], w), default=0)
        if not any(row[-1].strip() for _, row in rows if len(row) == width):
            rows = [(n, row + [""] * (len(row) == width - 1)) for n, row in rows]  # a;b; under a;b
            widths = Counter(len(row) for _, row in rows)
        # A title fills the first cell alone, also where a spreadsheet pads it to the full width.
        header = next(((n, r) for n, r in rows if len(r) > 1 and _is_header(r, width)), None)
        if width > 1 and header and not _all_numbers(header[1]):
            choices.append((widths[len(header[1])] / len(rows), delimiter, header))
    if choices:
        _, delimiter, (line, names) = max(choices, key=lambda choice: round(choice[0], 1))
        _check_title(path, line, names, list(_records(lines[: line - 1], delimiter)))
        return Layout.of(path, encoding, delimiter, line, names)
    delimiter = given or "\x1f"
    line, names = next(_records(lines, delimiter), (0, []))
    if not names or _all_numbers(re.split(r"[\t;,|]", " ".join(names))):
        raise RelclustError(f"{path} has no header. Put the column names on its first line.")
    if not given and re.search(r"[\t;,]", names[0]):
        delimiter = max("\t;,", key=names[0].count)
        line, names = next(_records(lines, delimiter))
    return Layout.of(path, encoding, delimiter, line, names)


def _check_title(
    path: str, line: int, names: list[str], above: list[tuple[int, list[str]]]
) -> None:
    """Never take a row of data for the header, and drop the true one as a title."""
    if any(name.strip() and _all_numbers([name]) for name in names):
        for n, row in above:
            if sum(bool(cell.strip()) for cell in row) > 1:
                raise RelclustError(
                    f"{path}: either line {n} or line {line} is the header. Name every column on "
                    "the first line."
                )


def _is_header(row: list[str], width: int) -> bool:
    filled = sum(bool(cell.strip()) for cell in row)
    return len(row) >= width and any(cell.strip() for cell in row[1:]) and 2 * filled >= width


def _all_numbers(row: list[str]) -> bool:
    return all(re.fullmatch(r"[-+]?[\d.,]*", cell.strip()) for cell in row)


def _check_rows(layout: Layout, ragged: bool) -> None:
    """Name the first row that does not fit the header, or the quote that never closes."""
    line = 0
    with _text(layout.path, layout.encoding) as lines:
        try:
            for line, row in _records(lines, layout.delimiter, strict=True):
                if line > layout.skip and len(row) != len(layout.header):
                    raise RelclustError(
                        f"{layout.path}, line {line}: {len(row)} fields, but the header has "
                        f"{len(layout.header)}. Mend or delete that line: "
                        f"{layout.delimiter.join(row)[:80]!r}"
                    )
        except csv.Error as error:
            raise RelclustError(
                f"{layout.path}, after line {line}: a quote is out of place ({error}). Mend it."
            ) from error
    if ragged:
        raise RelclustError(f"{layout.path} has a row that does not fit its header. Mend it.")
