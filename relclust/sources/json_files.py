"""JSON files: a list of records, one record on each line, or a frame as pandas writes it."""

from __future__ import annotations

import itertools
import json
import re
from functools import partial
from typing import Any

from relclust.base.errors import RelclustError
from relclust.sources.csv_files import partition_columns
from relclust.sources.kinds import FileSession, Reading
from relclust.sources.text.cells import cell_column, cell_records, position_of, without_gaps
from relclust.sources.text.columns import Rules
from relclust.sources.text.encodings import read_utf8
from relclust.sources.text.tables import create_table

SUFFIXES = tuple(kind + packed for kind in (".json", ".ndjson", ".jsonl") for packed in ("", ".gz"))
_BETWEEN_VALUES = re.compile(r"[\s\x1a\x1e\ufeff]*")

Columns = dict[str, list[Any]]


def load_json(session: FileSession, name: str, paths: tuple[str, ...], reading: Reading) -> None:
    parts = [_records(path, reading) for path in paths]
    lengths = [len(next(iter(part.values()), ())) for part in parts]
    columns = []
    for title in dict.fromkeys(itertools.chain.from_iterable(parts)):
        cells: list[Any] = []
        for part, length in zip(parts, lengths, strict=True):
            cells += part.get(title, [None] * length)
        columns.append(cell_column(title.strip(), cells, partial(_where, paths, lengths, cells)))
    columns += partition_columns(paths, lengths, tuple(column.title for column in columns))
    rules = Rules(reading.csv, reading.precedent, takes_signs=reading.takes_signs)
    create_table(session, (name,), columns, reading, rules, paths[0])


def _records(path: str, reading: Reading) -> Columns:
    written = _columns(path, _values(path, reading.csv.encoding))
    columns = {title: without_gaps(cells, reading.csv) for title, cells in written.items()}
    kept = cell_records(path, list(columns.values()), (), reading, lambda row: f"record {row + 1}")
    if kept is None:
        return columns
    return {title: [cells[i] for i in kept] for title, cells in columns.items()}


def _values(path: str, encoding: str | None) -> list[Any]:
    """The one value of the file, or the many that follow each other."""
    text, decoder = read_utf8(path, "JSON", encoding).decode(), json.JSONDecoder(strict=False)
    values, at = [], 0
    try:
        while (gap := _BETWEEN_VALUES.match(text, at)) and gap.end() < len(text):
            value, at = decoder.raw_decode(text, gap.end())
            values.append(value)
    except (ValueError, RecursionError) as error:
        raise RelclustError(f"Cannot read {path} as JSON: {error}. Mend it.") from None
    return values


def _columns(path: str, values: list[Any]) -> Columns:
    is_by_line = not re.search(r"(?i)\.json(\.gz)?$", path)
    if len(values) != 1 or (is_by_line and isinstance(values[0], dict)):
        return _of_records(path, values)
    (content,) = values
    if not isinstance(content, dict):
        return _of_records(path, content if isinstance(content, list) else values)
    members = list(content.values())
    if {"columns", "data"} <= set(content) <= {"columns", "data", "index"}:
        return _of_rows(path, content["columns"], content["data"])
    tables = [key for key, member in content.items() if _are_records(member)]
    if members and all(isinstance(member, list) for member in members):
        if len(set(map(len, members))) == 1 and len(tables) < len(members):
            return content
    elif members and all(isinstance(member, dict) for member in members) and not tables:
        return _of_nested(path, content)
    if len(tables) > 1:
        raise RelclustError(
            f"{path} holds several lists of records: {', '.join(tables)}. Give each its own file."
        )
    return _of_records(path, content[tables[0]] if tables else values)


def _are_records(member: Any) -> bool:
    return isinstance(member, list) and bool(member) and all(isinstance(r, dict) for r in member)


def _of_records(path: str, records: list[Any]) -> Columns:
    if records and all(isinstance(record, list) for record in records):
        return _of_rows(path, records[0], records[1:])
    for i, record in enumerate(records):
        if not isinstance(record, dict):
            raise RelclustError(
                f"{path}, record {i + 1}: {json.dumps(record):.40} is not an object such as "
                '{"x": 1}. Mend it.'
            )
    titles = dict.fromkeys(itertools.chain.from_iterable(records))
    return {title: [record.get(title) for record in records] for title in titles}


def _of_rows(path: str, titles: Any, rows: Any) -> Columns:
    are_titles = isinstance(titles, list) and all(isinstance(title, str) for title in titles)
    if not are_titles or len(set(titles)) < len(titles) or not isinstance(rows, list):
        raise RelclustError(f"{path} does not name its columns. Save it as a list of objects.")
    if _are_records(rows):
        return _of_records(path, rows)
    for i, row in enumerate(rows):
        if not isinstance(row, list) or len(row) != len(titles):
            raise RelclustError(f"{path}, record {i + 1} does not have {len(titles)} values.")
    return {title: [row[i] for row in rows] for i, title in enumerate(titles)}


def _of_nested(path: str, content: dict[str, dict[str, Any]]) -> Columns:
    """Columns of rows, or rows of columns. The keys that are numbers tell which."""
    inner = dict.fromkeys(itertools.chain.from_iterable(content.values()))
    by_row, by_column = (all(map(str.isdigit, keys)) for keys in (content, inner))
    if by_row == by_column:
        raise RelclustError(
            f"{path} does not tell its rows from its columns. Save it as a list of objects, in "
            "pandas with orient='records'."
        )
    if by_row:
        return _of_records(path, list(content.values()))
    return {title: [cells.get(row) for row in inner] for title, cells in content.items()}


def _where(paths: tuple[str, ...], lengths: list[int], cells: list[Any], value: str) -> str:
    at = position_of(cells, value)
    for path, length in zip(paths, lengths, strict=True):
        if at < length:
            return f"{path}, record {at + 1}"
        at -= length
    return paths[0]
