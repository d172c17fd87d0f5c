"""CSV files, which are read as text and then typed."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from pathlib import PurePath
from urllib.parse import unquote

import pyarrow as pa

from relclust.base.arrays import as_column, text_column
from relclust.base.errors import RelclustError
from relclust.base.quoting import find_name
from relclust.sources.kinds import FileSession, Reading
from relclust.sources.text.columns import Rules, TextColumn, unescaped
from relclust.sources.text.csv_rows import Layout
from relclust.sources.text.csv_text import line_at, line_of, read_text
from relclust.sources.text.options import CsvOptions
from relclust.sources.text.records import record_rows
from relclust.sources.text.tables import create_table

SUFFIXES = (".csv", ".tsv", ".csv.gz", ".tsv.gz")
_OUR_COLUMNS = {"cluster_id", "center_distance", "results_removed"}


def load_csv(session: FileSession, name: str, paths: tuple[str, ...], reading: Reading) -> None:
    options, precedent = reading.csv, reading.precedent
    used, usual = session.needs.names | set(precedent.types), precedent.form("", "delimiter") or ""
    layouts, parts = zip(*(read_text(path, options, used, usual) for path in paths), strict=True)
    first = layouts[0]
    if odd := [layout for layout in layouts if layout.header != first.header]:
        raise RelclustError(f"{odd[0].path} has other columns than {paths[0]}. Make them agree.")
    if odd := [layout for layout in layouts if layout.delimiter != first.delimiter]:
        raise RelclustError(
            f"{odd[0].path} has another delimiter than {paths[0]}. Make them agree."
        )
    if first.delimiter == "," and _OUR_COLUMNS & set(first.header):  # relclust wrote it
        precedent = replace(precedent, forms={})
    else:
        parts = tuple(_records(*part, reading) for part in zip(layouts, parts, strict=True))
    table = pa.concat_tables(parts)
    columns = [
        TextColumn(unescaped(title), table[i], partial(_where, layouts, i, options))
        for i, title in enumerate(first.header)
    ]
    columns += partition_columns(paths, [len(part) for part in parts], first.header)
    may_be_code = not options.own_null and any("NA" not in layout.null for layout in layouts)
    rules = Rules(options, precedent, first.delimiter, reading.takes_signs, may_be_code)
    create_table(session, (name,), columns, reading, rules, paths[0], first.advice)


def _records(layout: Layout, table: pa.Table, reading: Reading) -> pa.Table:
    place = partial(line_at, layout, options=reading.csv)
    kept = record_rows(layout.path, table.columns, layout.written, reading, place)
    return table if kept is None else table.take(as_column(kept))


def partition_columns(
    paths: tuple[str, ...], lengths: list[int], taken: tuple[str, ...]
) -> list[TextColumn]:
    """Folders such as year=2024 give a column, as they do for Parquet."""
    folders = [
        dict(part.split("=", 1) for part in PurePath(path).parent.parts if "=" in part)
        for path in paths
    ]
    columns = []
    for key in folders[0]:
        if all(key in found for found in folders) and find_name(key, taken) is None:
            words = text_column([unquote(found[key]) for found in folders])
            values = pa.chunked_array(list(map(pa.repeat, words, lengths)))
            columns.append(TextColumn(key, values, lambda value: paths[0]))
    return columns


def _where(layouts: tuple[Layout, ...], column: int, options: CsvOptions, value: str) -> str:
    for layout in layouts:
        if line := line_of(layout, column, value, options):
            return f"{layout.path}, line {line}"
    return layouts[0].path
