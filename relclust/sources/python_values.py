"""Give a column of Python objects the type that holds all of its values.

DuckDB looks at a sample of them, and Arrow goes by the first date or time that it meets.
"""

from __future__ import annotations

import datetime
import decimal
import itertools
import numbers
import uuid
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

_DECIMAL_DIGITS = 38
_EXACT_IN_DOUBLE = 2**53
_MISSING_TYPES = ("NoneType", "NAType", "NaTType")
_KINDS: dict[str, Any] = {  # the first that matches; NumPy counts a duration as an integer
    "text": str,
    "bytes": bytes | bytearray | memoryview,
    "durations": datetime.timedelta | np.timedelta64,
    "numbers": numbers.Integral | float | np.floating | np.bool_ | decimal.Decimal,
    "dates": datetime.date | np.datetime64,
    "times of day": datetime.time,
    "UUIDs": uuid.UUID,
    "lists": list | tuple | np.ndarray,
    "dicts": dict,
}


class NoCommonTypeError(ValueError):
    """The message completes "The column x ..."."""


@dataclass(frozen=True)
class Column:
    values: pa.Array | pa.ChunkedArray
    cast: str | None = None  # DuckDB's type for the values, where Arrow has none


def typed(values: Sequence[Any], nan_is_null: bool) -> Column:
    """Raises NoCommonTypeError. Text with a few other values, and unknown objects, become text."""
    values = _with_nulls(values, nan_is_null)
    types = set(map(type, values)) - {type(None)}
    kinds = {_kind(found) for found in types}
    if not kinds:
        return Column(pa.nulls(len(values)))
    if kinds == {"text", "bytes"}:
        return Column(pa.array(values, pa.binary()))
    if len(kinds) > 1:
        texts = sum(isinstance(value, str) for value in values)
        if 2 * texts >= sum(value is not None for value in values):
            return Column(as_text(values))
        examples = {_kind(type(value)): value for value in reversed(values) if value is not None}
        listed = (f"{kind} (such as {value!r:.40})" for kind, value in sorted(examples.items()))
        raise NoCommonTypeError(f"holds {' and '.join(listed)}")
    try:
        return _of_one_kind(kinds.pop(), types, values, nan_is_null)
    except (pa.ArrowException, OverflowError, UnicodeError) as error:
        raise NoCommonTypeError(f"holds a value that no type can: {error}") from error


def as_text(values: Sequence[Any]) -> pa.Array:
    """Each value as Python prints it."""

    def text(value: Any) -> str:
        return str(value).encode(errors="backslashreplace").decode()

    return pa.array(_each(text, _with_nulls(values, True)), pa.string())


def _kind(found: type) -> str:
    return next((name for name, base in _KINDS.items() if issubclass(found, base)), "other objects")


def _each(convert: Callable[[Any], Any], values: Sequence[Any]) -> list[Any]:
    return [None if value is None else convert(value) for value in values]


def _with_nulls(values: Sequence[Any], nan_is_null: bool) -> list[Any]:
    types = set(map(type, values))
    missing = {found for found in types if found.__name__ in _MISSING_TYPES}
    unequal = (np.datetime64, np.timedelta64, decimal.Decimal)  # NaT and NaN differ from themselves
    floats = (float, np.floating) if nan_is_null else ()
    doubtful = {found for found in types if issubclass(found, (*unequal, *floats))}
    if missing <= {type(None)} and not doubtful:
        return list(values)
    return [None if type(v) in missing or (type(v) in doubtful and v != v) else v for v in values]


def _of_one_kind(kind: str, types: set[type], values: list[Any], nan_is_null: bool) -> Column:
    if kind == "text":
        return Column(pa.array(values, pa.string()))
    if kind == "bytes":
        return Column(pa.array(_each(bytes, values), pa.binary()))
    if kind == "numbers":
        return _numbers(types, values)
    if kind == "dates":
        return Column(_dates(types, values))
    if kind == "durations":
        return Column(_durations(values))
    if kind == "times of day":
        if _have_zones(values):
            return Column(pa.array(_each(datetime.time.isoformat, values)), "TIMETZ")
        return Column(pa.array(values, pa.time64("us")))
    if kind == "lists":
        return _lists(values, nan_is_null)
    if kind == "dicts":
        return Column(_dicts(values, nan_is_null))
    return Column(as_text(values), "UUID" if kind == "UUIDs" else None)


def _numbers(types: set[type], values: list[Any]) -> Column:
    if types <= {bool, np.bool_}:
        return Column(pa.array(_each(bool, values), pa.bool_()))
    if all(issubclass(found, numbers.Integral | np.bool_) for found in types):
        return _integers(values if types == {int} else _each(int, values))
    if types == {np.float32}:
        return Column(pa.array(_each(float, values), pa.float32()))
    has_floats = any(issubclass(found, float | np.floating) for found in types)
    if has_floats and all(map(_fits_double, values)):
        return Column(pa.array(_each(float, values), pa.float64()))
    with suppress(pa.ArrowException, TypeError):  # infinity, or too many digits
        exact = pa.array(_each(_decimal, values))
        if exact.type.precision <= _DECIMAL_DIGITS:
            return Column(exact)
    odd = next((value for value in values if not _fits_double(value)), None)
    if odd is not None:
        raise NoCommonTypeError(
            f"holds numbers that need over {_DECIMAL_DIGITS} digits together, and a DOUBLE would "
            f"round {odd!r:.60}"
        )
    return Column(pa.array(_each(float, values), pa.float64()))


def _fits_double(value: Any) -> bool:
    if isinstance(value, decimal.Decimal):
        return decimal.Decimal(repr(float(value))) == value
    if isinstance(value, numbers.Integral):
        return abs(int(value)) <= _EXACT_IN_DOUBLE or float(int(value)) == int(value)
    return True


def _decimal(value: Any) -> decimal.Decimal:
    if isinstance(value, float | np.floating):
        return decimal.Decimal(repr(float(value)))
    return value if isinstance(value, decimal.Decimal) else decimal.Decimal(int(value))


def _integers(values: list[Any]) -> Column:
    for kind in (pa.int64(), pa.uint64()):
        with suppress(OverflowError, pa.ArrowInvalid):
            return Column(pa.array(values, kind))
    largest = max(abs(value) for value in values if value is not None)
    if largest < 10**_DECIMAL_DIGITS:
        return Column(pa.array(values, pa.decimal128(_DECIMAL_DIGITS, 0)), "HUGEINT")
    return Column(as_text(values), "HUGEINT" if largest < 2**127 else "BIGNUM")


def _have_zones(values: list[Any]) -> bool:
    zoned = {getattr(value, "tzinfo", None) is not None for value in values if value is not None}
    if len(zoned) > 1:
        raise NoCommonTypeError("holds times with a zone and times without one")
    return zoned.pop()


def _dates(types: set[type], values: list[Any]) -> pa.Array:
    if not any(issubclass(found, datetime.datetime | np.datetime64) for found in types):
        return pa.array(values, pa.date32())
    zone = "UTC" if _have_zones(values) else None
    if types == {datetime.datetime} and zone is None:
        return pa.array(values, pa.timestamp("us"))
    epoch = datetime.datetime(1970, 1, 1, tzinfo=datetime.UTC if zone else None)

    def nanoseconds(value: Any) -> int:
        if hasattr(value, "to_datetime64"):  # pandas
            value = value.to_datetime64()
        if isinstance(value, np.datetime64):
            return _nanoseconds(value - np.datetime64(0, "s"))
        if not isinstance(value, datetime.datetime):
            value = datetime.datetime.combine(value, datetime.time())
        return _nanoseconds(value - epoch)

    return _in_coarsest_unit(_each(nanoseconds, values), lambda unit: pa.timestamp(unit, zone))


def _durations(values: list[Any]) -> pa.Array:
    return _in_coarsest_unit(_each(_nanoseconds, values), pa.duration)


def _nanoseconds(span: Any) -> int:
    if hasattr(span, "to_timedelta64"):  # pandas
        span = span.to_timedelta64()
    if isinstance(span, datetime.timedelta):
        return span // datetime.timedelta(microseconds=1) * 1000
    seconds = span.astype("timedelta64[s]")
    rest = (span - seconds).astype("timedelta64[ns]")
    return int(seconds.astype(np.int64)) * 10**9 + int(rest.astype(np.int64))


def _in_coarsest_unit(ticks: list[Any], kind: Callable[[str], pa.DataType]) -> pa.Array:
    if any(tick and tick % 1000 for tick in ticks):
        return pa.array(ticks, pa.int64()).view(kind("ns"))
    return pa.array(_each(lambda tick: tick // 1000, ticks), pa.int64()).view(kind("us"))


def _offsets(values: list[Any]) -> pa.Array:
    """Where each list starts. A NULL start stands for a NULL list."""
    starts = np.cumsum([0, *(0 if value is None else len(value) for value in values)])
    return pa.array(starts, pa.int32(), mask=np.array([*(v is None for v in values), False]))


def _lists(values: list[Any], nan_is_null: bool) -> Column:
    present = [value for value in values if value is not None]
    dtypes = {value.dtype if getattr(value, "ndim", 0) == 1 else None for value in present}
    if len(dtypes) == 1 and getattr(dtypes.pop(), "kind", "O") in "iufb":  # embeddings
        elements = Column(pa.array(np.concatenate(present), from_pandas=nan_is_null))
    else:
        elements = typed(list(itertools.chain.from_iterable(present)), nan_is_null)
    lists = pa.ListArray.from_arrays(_offsets(values), elements.values)
    return Column(lists, elements.cast and f"{elements.cast}[]")


def _dicts(values: list[Any], nan_is_null: bool) -> pa.Array:
    """A struct if all have the same keys, and otherwise a map, if one type holds all the values."""
    present = [value for value in values if value is not None]
    keys = list(dict.fromkeys(itertools.chain.from_iterable(present)))
    are_names = all(isinstance(key, str) for key in keys)
    if not keys or any(len(value) < len(keys) for value in present):
        parts = ([key for v in present for key in v], [x for v in present for x in v.values()])
        if not (keys and are_names) or len({_kind(type(x)) for x in parts[1] if x is not None}) < 2:
            pairs = (typed(part, nan_is_null).values if keys else as_text([]) for part in parts)
            return pa.MapArray.from_arrays(_offsets(values), *pairs)
    members = [typed([v.get(key) if v else None for v in values], nan_is_null) for key in keys]
    return pa.StructArray.from_arrays(
        [member.values for member in members],
        names=list(map(str, keys)),
        mask=pa.array([value is None for value in values]),
    )
