"""Feather and Arrow files, also in Arrow's format for streams."""

from __future__ import annotations

import pyarrow as pa

from relclust.base.errors import RelclustError
from relclust.sources.csv_files import partition_columns
from relclust.sources.duck.session import Session
from relclust.sources.frames import load_frame
from relclust.sources.kinds import Reading
from relclust.sources.pandas_index import with_range
from relclust.sources.text.columns import Rules
from relclust.sources.text.tables import type_columns

SUFFIXES = (".feather", ".arrow", ".arrows", ".ipc")


def load_arrow(session: Session, name: str, paths: tuple[str, ...], reading: Reading) -> None:
    parts = [_read(path) for path in paths]
    try:
        table = pa.concat_tables(parts, promote_options="permissive") if parts[1:] else parts[0]
    except pa.ArrowException as error:
        raise RelclustError(f"The files of the table {name!r} disagree: {error}") from error
    folders = partition_columns(paths, list(map(len, parts)), tuple(table.column_names))
    typed, _ = type_columns(session, folders, Rules(reading.csv))
    for column, found in zip(folders, typed, strict=True):
        table = table.append_column(column.title, found.conversion.values)
    load_frame(session, name, table)


def _read(path: str) -> pa.Table:
    from pyarrow import feather

    try:
        with pa.OSFile(path) as file:
            is_stream = file.read(4) == b"\xff\xff\xff\xff"
            file.seek(0)
            table = pa.ipc.open_stream(file).read_all() if is_stream else feather.read_table(file)
        table.validate(full=True)  # DuckDB trusts the offsets in what it is handed
    except (OSError, pa.ArrowException) as error:
        raise RelclustError(f"Cannot read {path} as an Arrow file: {error}") from error
    return with_range(table)
