"""Tables that are in memory: Arrow, pandas, Polars, and dicts of columns."""

from __future__ import annotations

import itertools
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np
import pyarrow as pa

from relclust.base import nested
from relclust.base.errors import RelclustError, warn
from relclust.base.quoting import fold_case, quote
from relclust.sources.duck.arrow_types import IS_DUCKDB_2
from relclust.sources.duck.session import Session
from relclust.sources.pandas_index import with_index, with_range
from relclust.sources.python_values import Column, NoCommonTypeError, as_text, typed

_DECIMAL_DIGITS = 38
_POLARS_INTEGERS = {"Int128": "HUGEINT", "UInt128": "UHUGEINT"}


def is_frame(source: Any) -> bool:
    """Is it one table in memory? A dict is not, since it names several."""
    is_arrow = hasattr(source, "__arrow_c_stream__")
    return is_arrow or isinstance(source, np.ndarray) or bool(_package(source))


def load_frame(session: Session, name: str, table: Any) -> None:
    """Copy a frame to a table. A column that no type holds is text, and refused as a feature."""
    what = f"The table {name!r}"
    converted: dict[str, pa.Array | pa.ChunkedArray] = {}
    native, selected = {}, []
    with _reading(table, what):
        if _is_arrow(table):
            table = with_range(table if isinstance(table, pa.Table) else _arrow_table(table))
        elif _is_pandas(table):
            table = with_index(table)
        for i, (title, given) in enumerate(_columns(table)):
            place, cast = f"c{i}", None
            if _is_plain_pandas(given):
                native[place] = i
            else:
                try:
                    column = _converted(given)
                except NoCommonTypeError as error:
                    session.doubts[fold_case(name), title] = _no_type(what, title, error)
                    column = Column(as_text(list(given)))
                column = readable(column, f"{name}.{title}")
                converted[place], cast = column.values, column.cast
            selected.append(f"{place}{f'::{cast}' if cast else ''} AS {quote(title or f'v{i}')}")
        parts = [_table(converted, table)] if converted else []
    if native:
        parts.append(table.iloc[:, list(native.values())].set_axis(list(native), axis=1))
    if not parts:
        raise RelclustError(f"{what} has no columns.")
    with ExitStack() as stack:
        rows = " POSITIONAL JOIN ".join(stack.enter_context(session.borrowed(p)) for p in parts)
        session.run(f"CREATE TABLE {quote(name)} AS SELECT {', '.join(selected)} FROM {rows}")


def as_arrow(table: Any, what: str) -> pa.Table:
    """Any kind of frame as an Arrow table. `what` names it in an error."""
    if isinstance(table, pa.Table):
        return table
    names, columns = [], []
    with _reading(table, what):
        for title, given in _columns(with_index(table) if _is_pandas(table) else table):
            try:
                columns.append(_converted(given).values)
            except NoCommonTypeError as error:
                raise RelclustError(_no_type(what, title, error)) from error
            names.append(title)
        return pa.Table.from_arrays(columns, names)


def readable(column: Column, title: str) -> Column:
    """The same values, in Arrow types that DuckDB reads without changing them."""
    values, cast = column.values, column.cast
    inner = list(nested.types_in(values.type))
    if any(pa.types.is_union(kind) and kind.mode == "dense" for kind in inner):
        raise RelclustError(f"{title} is a dense union, which DuckDB cannot read. Leave it out.")
    if pa.types.is_decimal(values.type) and _digits(values.type) > _DECIMAL_DIGITS:
        return _wide_decimals(values, title)
    finer = {
        leaf.type
        for leaf in (nested.leaves(values) if any(map(_loses_nanoseconds, inner)) else ())
        if _loses_nanoseconds(leaf.type) and _has_nanoseconds(leaf)
    }
    if any(map(pa.types.is_timestamp, finer)):
        warn(
            f"DuckDB 1.5 has no nanoseconds with a zone, so {title} is read as a UTC TIMESTAMP_NS."
        )
    if not all(map(pa.types.is_timestamp, finer)):
        warn(f"An INTERVAL has no nanoseconds, so {title} is cut to microseconds.")

    def supported(kind: pa.DataType) -> pa.DataType:
        if pa.types.is_dictionary(kind) and any(map(pa.types.is_fixed_size_list, inner)):
            return kind.value_type  # DuckDB would read the positions in the dictionary
        if pa.types.is_timestamp(kind) and kind in finer:
            return pa.timestamp("ns")
        if pa.types.is_decimal(kind) and (
            kind.bit_width > 128 or kind.scale not in range(kind.precision + 1)
        ):
            if _digits(kind) > _DECIMAL_DIGITS:
                return pa.string()
            return pa.decimal128(_digits(kind), max(kind.scale, 0))
        return pa.float32() if pa.types.is_float16(kind) else kind

    wanted = nested.with_leaves(values.type, supported)
    return Column(values if wanted == values.type else values.cast(wanted), cast)


def _digits(kind: pa.DataType) -> int:
    return int(max(kind.precision - min(kind.scale, 0), kind.scale))


def _wide_decimals(values: pa.Array | pa.ChunkedArray, title: str) -> Column:
    """The type has more digits than DuckDB's, but the values may not use them."""
    try:
        whole = values.type.scale <= 0
        items = [v if v is None else int(v) if whole else _trimmed(v) for v in values.to_pylist()]
        return typed(items, nan_is_null=False)
    except NoCommonTypeError:
        warn(f"{title} needs over {_DECIMAL_DIGITS} digits, so it is read as text.")
        return Column(values.cast(pa.string()))


def _trimmed(value: Any) -> Any:
    return type(value)(f"{value:f}".rstrip("0"))


def _loses_nanoseconds(kind: pa.DataType) -> bool:
    if pa.types.is_timestamp(kind):
        return kind.unit == "ns" and kind.tz is not None and not IS_DUCKDB_2
    return bool(pa.types.is_duration(kind) and kind.unit == "ns")


def _has_nanoseconds(times: pa.Array) -> bool:
    return bool(np.any(times.drop_null().view(pa.int64()).to_numpy() % 1000))


def _package(value: Any) -> str:
    """Where the value's class, or one that it extends, comes from."""
    packages = (base.__module__.split(".")[0] for base in type(value).__mro__)
    return next((name for name in packages if name in ("pandas", "polars")), "")


def _arrow_table(table: Any) -> pa.Table:
    """A Dataset or a Scanner gives its rows in the order of its files."""
    dataset = sys.modules.get("pyarrow.dataset")  # slow to import, and loaded if one was made
    if dataset and isinstance(table, dataset.Dataset | dataset.Scanner):
        return table.to_table()
    return pa.table(table)


def _is_pandas(table: Any) -> bool:
    return _package(table) == "pandas" and hasattr(table, "iloc")


def _is_arrow(table: Any) -> bool:
    return not _package(table) and not isinstance(table, list | Mapping | np.ndarray)


def _table(columns: dict[str, pa.Array | pa.ChunkedArray], given: Any) -> pa.Table:
    """A field of an Arrow table may say in its metadata that it is a GEOMETRY or a VARIANT."""
    notes = [f.metadata for f in given.schema] if _is_arrow(given) else [None] * len(columns)
    named = zip(columns.items(), notes, strict=True)
    schema = pa.schema(pa.field(name, values.type, metadata=note) for (name, values), note in named)
    return pa.Table.from_arrays(list(columns.values()), schema=schema)


def _columns(table: Any) -> list[tuple[str, Any]]:
    package = _package(table)
    if package == "pandas" and hasattr(table, "columns"):
        return [(str(title), table.iloc[:, i]) for i, title in enumerate(table.columns)]
    if package == "polars":
        table = table.collect() if hasattr(table, "collect") else table
        return [(series.name, series) for series in table.get_columns()]
    if isinstance(table, np.ndarray) and table.dtype.names:
        return [(name, table[name]) for name in table.dtype.names]
    if isinstance(table, np.ndarray):
        if table.ndim != 2:
            raise ValueError(f"an array needs 2 dimensions, and it has {table.ndim}")
        return [(f"x{j}", column) for j, column in enumerate(np.asarray(table).T)]
    if isinstance(table, list):
        titles = dict.fromkeys(itertools.chain.from_iterable(row.keys() for row in table))
        return [(str(title), [row.get(title) for row in table]) for title in titles]
    if isinstance(table, Mapping):
        columns = [(str(title), _from_dict(column)) for title, column in table.items()]
        if len({len(column) for _, column in columns}) > 1:
            lengths = ", ".join(f"{title} has {len(column):,}" for title, column in columns)
            raise ValueError(f"its columns differ in length: {lengths}")
        return columns
    table = table if isinstance(table, pa.Table) else _arrow_table(table)
    return list(zip(table.column_names, table.columns, strict=True))


def _from_dict(column: Any) -> Any:
    if isinstance(column, str | bytes):
        raise TypeError(f"{column!r:.40} is not a column")
    if _package(column) == "pandas" and column.dtype != object:
        return _converted(column).values
    return list(column) if isinstance(column, Iterator) else column


def _is_plain_pandas(column: Any) -> bool:
    """Does DuckDB read this column of a pandas frame as it is?"""
    if _package(column) != "pandas":
        return False
    if column.dtype.name == "category":
        return bool(column.dtype.categories.inferred_type == "string")
    return isinstance(column.dtype, np.dtype) and column.dtype.kind in "iufb"


def _converted(column: Any) -> Column:
    package = _package(column)
    if isinstance(column, pa.Array | pa.ChunkedArray):
        return Column(column)
    if package == "polars":
        if cast := _POLARS_INTEGERS.get(str(column.dtype)):
            return Column(column.cast(str).to_arrow(), cast)
        is_objects = str(column.dtype) == "Object"
        return typed(column.to_list(), False) if is_objects else Column(column.to_arrow())
    if package == "pandas":
        return _from_pandas(column)
    if isinstance(column, Sequence) or getattr(column, "dtype", None) == np.dtype(object):
        return typed(list(column), nan_is_null=False)
    return Column(pa.array(column))


def _from_pandas(column: Any) -> Column:
    name = column.dtype.name
    if name == "category" and column.dtype.categories.inferred_type != "string":
        name = column.dtype.categories.dtype.name
    if name.startswith(("object", "period", "interval", "complex", "Sparse")):
        return typed(column.tolist(), nan_is_null=True)
    return Column(pa.array(column, from_pandas=True))


def _no_type(what: str, title: str, error: NoCommonTypeError) -> str:
    return (
        f"{what} has no one type for its column {title!r}, which {error}. Convert the column, "
        "for example with pandas.to_numeric, or to text with astype(str)."
    )


@contextmanager
def _reading(table: Any, what: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise RelclustError(f"{what} cannot be read: {error}") from error
    except (TypeError, ValueError, AttributeError, OverflowError, pa.ArrowException) as error:
        raise RelclustError(
            f"{what} must be an Arrow table, a pandas or Polars frame, or a dict of columns, "
            f"not this {type(table).__name__}: {error}"
        ) from error
