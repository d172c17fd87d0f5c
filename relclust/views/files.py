"""Write files whole or not at all, and tables as Parquet, CSV or JSON."""

from __future__ import annotations

import os
import re
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

import pyarrow as pa

from relclust.base.errors import RelclustError
from relclust.base.limits import check_path
from relclust.views.values import as_text, jsonable, values

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")
_NEEDS_QUOTES = re.compile(r'[",\r\n]|^(NA|#?N/A|NULL|\\N)$')
_NEGATIVE_INTEGER = re.compile(r"-[0-9]+")  # a BIGNUM comes as text


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Gives a scratch file beside `path`, which takes its place if all goes well."""
    check_path(path)
    target = Path(os.path.realpath(os.path.expanduser(path)))
    scratch = target.parent / f".relclust-{uuid.uuid4().hex}.tmp"
    try:
        if target.exists() and not target.is_file():
            raise RelclustError(f"Cannot write {path}: it is not a plain file. Name another.")
        yield scratch
        with open(scratch, "rb+") as file:
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, scratch)
        os.replace(scratch, target)
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno else error
        raise RelclustError(f"Cannot write {path}: {reason}.") from error
    finally:
        with suppress(OSError):
            scratch.unlink()


def write_table(table: pa.Table, path: Path, kind: str) -> None:
    """`kind` is "parquet" or "csv". The byte-order mark tells a spreadsheet that it is UTF-8."""
    if kind == "csv":
        with open(path, "w", encoding="utf-8-sig", newline="") as file:
            write_csv(table, file)
        return
    from pyarrow import parquet

    try:
        parquet.write_table(table, path)
    except (pa.ArrowNotImplementedError, pa.ArrowInvalid) as error:
        raise RelclustError(
            f"Parquet cannot hold one of the columns ({error}). Write CSV."
        ) from error


def write_csv(table: pa.Table, file: IO[str], ending: str = "\r\n") -> None:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe.

    Text that would be read back as missing, such as NA, gets quotes.
    """
    file.write(",".join(_field(_inert(name)) for name in table.column_names) + ending)
    for start in range(0, len(table), 1 << 16):
        columns = map(_csv_cells, table[start : start + (1 << 16)].columns)
        rows = (",".join(row) or '""' for row in zip(*columns, strict=True))
        file.writelines(row + ending for row in rows)


def json_rows(table: pa.Table) -> list[dict[str, Any]]:
    rows = zip(*map(values, table.columns), strict=True)
    return [jsonable(dict(zip(table.column_names, row, strict=True))) for row in rows]


def _csv_cells(column: pa.ChunkedArray) -> list[str]:
    kind, cells = column.type, values(column)
    if pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_temporal(kind):
        return ["" if cell is None else str(cell) for cell in cells]
    return [
        "" if cell is None else _field(_inert(cell) if isinstance(cell, str) else as_text(cell))
        for cell in cells
    ]


def _field(text: str) -> str:
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def _inert(text: str) -> str:
    """Text that has such an apostrophe gets another, since reading it back takes one off."""
    bare = text.lstrip("'")
    is_formula = bare.startswith(_FORMULA_STARTS) or bare.lstrip().startswith(_FORMULA_STARTS)
    return f"'{text}" if is_formula and not _NEGATIVE_INTEGER.fullmatch(text) else text
