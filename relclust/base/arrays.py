"""Names for array types, and conversion between NumPy and Arrow.

pyarrow's own conversions import pandas where it is installed, which slows every start. These work
on Arrow's buffers instead.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Array = NDArray[Any]


def in_any(sets: Ints, keys: Iterable[int]) -> Bools:
    """For each row of `sets`, say whether any of its entries is one of the keys."""
    return np.asarray(np.isin(sets, np.fromiter(keys, np.int64)).any(axis=1))


def view(column: pa.Array, dtype: Any) -> Array:
    """Read a numeric Arrow array as NumPy without a copy. A NULL shows an arbitrary value."""
    if not len(column):
        return np.empty(0, dtype)
    return np.frombuffer(column.buffers()[1], dtype, len(column) + column.offset)[column.offset :]


def copy_into(target: Array, column: pa.Array) -> None:
    """Copy an Arrow array into a NumPy array of the same type. NULL becomes NaN."""
    target[:] = view(column, target.dtype)
    if column.null_count:
        target[nulls_of(column)] = np.nan


def nulls_of(column: pa.Array) -> Bools:
    """Say which entries are NULL, for an Arrow array that has at least one."""
    bits = np.unpackbits(np.frombuffer(column.buffers()[0], np.uint8), bitorder="little")
    return np.asarray(bits[column.offset : column.offset + len(column)] == 0)


def from_arrow(column: pa.ChunkedArray, dtype: Any) -> Array:
    """Copy the chunks of a numeric Arrow column into one NumPy array. NULL becomes NaN."""
    values, done = np.empty(len(column), dtype), 0
    for chunk in column.chunks:
        copy_into(values[done : done + len(chunk)], chunk)
        done += len(chunk)
    return values


def as_column(values: Array, missing: Bools | None = None) -> pa.Array:
    """Make an Arrow array of NumPy numbers or booleans, with NULL wherever `missing` is true."""
    kind = pa.from_numpy_dtype(values.dtype)
    data = np.packbits(values, bitorder="little") if values.dtype == bool else values
    valid = None if missing is None else pa.py_buffer(np.packbits(~missing, bitorder="little"))
    return pa.Array.from_buffers(
        kind, len(values), [valid, pa.py_buffer(np.ascontiguousarray(data))]
    )


def text_column(texts: Iterable[str | None]) -> pa.Array:
    """Make an Arrow array of strings, with NULL for None."""
    given = list(texts)
    encoded = [text.encode() if text else b"" for text in given]
    offsets = np.cumsum([0, *map(len, encoded)]).astype(np.int64)
    valid = np.packbits(np.array([text is not None for text in given], bool), bitorder="little")
    buffers = [pa.py_buffer(part) for part in (valid, offsets, b"".join(encoded))]
    return pa.Array.from_buffers(pa.large_string(), len(given), buffers).cast(pa.string())


def to_arrow(columns: Mapping[str, Array]) -> pa.Table:
    return pa.Table.from_arrays([as_column(v) for v in columns.values()], list(columns))


def count_column(counts: list[int] | Array) -> pa.Array:
    """Make an Arrow array that holds counts exactly, since a join can have over 2^63 results.

    It has 64-bit integers where they fit, otherwise decimals, and past 38 digits text.
    """
    if isinstance(counts, np.ndarray) and counts.dtype == np.int64:
        return as_column(counts)
    largest = max(counts, default=0)
    if largest < 2**63:
        return as_column(np.array(counts, np.int64))
    digits = text_column(map(str, counts))
    return digits.cast(pa.decimal128(38, 0)) if largest < 10**38 else digits
