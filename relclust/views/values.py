"""Arrow's values as plain Python values that say the same.

Times come as text, since Python has no infinite date, no year 10000 and no nanoseconds.
"""

from __future__ import annotations

import decimal
import itertools
import json
import math
from typing import Any

import numpy as np
import pyarrow as pa

from relclust.base import nested
from relclust.base.arrays import view

_DIGITS = {"s": 0, "ms": 3, "us": 6, "ns": 9}


def values(column: pa.ChunkedArray) -> list[Any]:
    """A struct is a dict, a map is a list of pairs, and a union is the member that it holds."""
    return [value for chunk in column.chunks for value in _values(chunk)]


def jsonable(value: Any) -> Any:
    """A number that would lose digits in JSON, or that JSON lacks, becomes text."""
    if isinstance(value, dict):
        return {str(key): jsonable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [jsonable(item) for item in value]
    if isinstance(value, decimal.Decimal):
        if value.as_tuple().exponent == 0:
            return int(value)
        return float(value) if decimal.Decimal(repr(float(value))) == value else f"{value:f}"
    if isinstance(value, float):
        return value if math.isfinite(value) else str(value)
    return value if value is None or isinstance(value, int | str) else str(value)


def as_text(value: Any) -> str:
    """A value in full. One that is nested is written as JSON."""
    if isinstance(value, dict | list | tuple):
        return json.dumps(jsonable(value), ensure_ascii=False)
    return f"{value:f}" if isinstance(value, decimal.Decimal) else str(value)


def same_values(fresh: pa.ChunkedArray, saved: pa.ChunkedArray) -> bool:
    """Do two columns say the same? NaN equals NaN, and a time equals itself in any zone.

    Files of format 1 may hold a value in Arrow's own type where it now comes as text. Arrow had
    changed such a value, so there only its absence or presence is compared.
    """
    if fresh.equals(saved) or repr(values(fresh)) == repr(values(saved)):
        return True
    return fresh.type != saved.type and _same_parts(fresh.combine_chunks(), saved.combine_chunks())


def _same_parts(fresh: pa.Array, saved: pa.Array) -> bool:
    if pa.types.is_string(fresh.type) and _is_now_text(saved.type):
        return bool(fresh.is_null().equals(saved.is_null()))
    if nested.is_list(fresh.type) and nested.is_list(saved.type):
        (ours, lengths), (theirs, saved_lengths) = nested.elements(fresh), nested.elements(saved)
        return np.array_equal(lengths, saved_lengths) and _same_parts(ours, theirs)
    members = fresh.type.num_fields
    if members and (fresh.type.id, members) == (saved.type.id, saved.type.num_fields):
        if pa.types.is_union(fresh.type):
            return _tags(fresh) == _tags(saved) and all(
                _same_parts(fresh.field(i), saved.field(i)) for i in range(members)
            )
        return all(map(_same_parts, fresh.flatten(), saved.flatten()))
    return repr(_values(fresh)) == repr(_values(saved))


def _is_now_text(kind: pa.DataType) -> bool:
    is_variant = pa.types.is_struct(kind) and [f.name for f in kind] == ["metadata", "value"]
    tests = (pa.types.is_binary, pa.types.is_time, pa.types.is_interval)
    return (
        is_variant
        or isinstance(kind, pa.BaseExtensionType)
        or kind == pa.decimal128(38, 0)
        or any(test(kind) for test in tests)
    )


def _values(array: pa.Array) -> list[Any]:
    kind = array.type
    if isinstance(kind, pa.BaseExtensionType) and kind.extension_name == "arrow.opaque":
        return _values(array.storage)
    if pa.types.is_nested(kind):
        return _nested(array)
    if pa.types.is_timestamp(kind) or pa.types.is_date(kind):
        return _dates(array)
    if pa.types.is_time(kind):
        return [None if tick is None else _time(tick, kind.unit) for tick in _ticks(array)]
    if pa.types.is_interval(kind):
        return [span and _interval(*span) for span in array.to_pylist()]
    if pa.types.is_binary(kind) or pa.types.is_large_binary(kind):
        return [None if blob is None else "".join(map(_byte, blob)) for blob in array.to_pylist()]
    return array.to_pylist()


def _nested(array: pa.Array) -> list[Any]:
    kind = array.type
    rows: list[Any]
    if pa.types.is_union(kind) and kind.mode == "sparse":
        held = {code: _values(array.field(i)) for i, code in enumerate(kind.type_codes)}
        return [held[tag][row] for row, tag in enumerate(_tags(array))]
    if pa.types.is_struct(kind):
        named = [(f.name, _values(m)) for f, m in zip(kind, array.flatten(), strict=True)]
        rows = [{name: member[row] for name, member in named} for row in range(len(array))]
    elif nested.is_list(kind):
        elements, lengths = nested.elements(array)
        items = _values(elements)
        items = [tuple(pair.values()) for pair in items] if pa.types.is_map(kind) else items
        ends = itertools.accumulate(lengths.tolist(), initial=0)
        rows = [items[start:end] for start, end in itertools.pairwise(ends)]
    else:
        return array.to_pylist()
    present = array.is_valid().to_pylist()
    return [row if is_present else None for row, is_present in zip(rows, present, strict=True)]


def _tags(union: pa.Array) -> list[int]:
    return view(union, np.int8).tolist()


def _ticks(array: pa.Array) -> list[int | None]:
    return array.view(pa.type_for_alias(f"int{array.type.bit_width}")).to_pylist()


def _dates(array: pa.Array) -> list[str | None]:
    """In ISO's calendar, where the year before 1 is 0. A time with a zone is given in UTC."""
    array = array.cast(pa.date32()) if pa.types.is_date64(array.type) else array
    bits, unit = array.type.bit_width, getattr(array.type, "unit", "D")
    texts = np.datetime_as_string(view(array, f"int{bits}").astype(f"datetime64[{unit}]"))
    no_fraction = "." + "0" * _DIGITS.get(unit, 0)
    zone = "+00" if getattr(array.type, "tz", None) else ""
    special = {None: None, 2 ** (bits - 1) - 1: "infinity", 1 - 2 ** (bits - 1): "-infinity"}
    return [
        special.get(tick, text.replace("T", " ").removesuffix(no_fraction) + zone)
        for tick, text in zip(_ticks(array), texts.tolist(), strict=True)
    ]


def _time(tick: int, unit: str) -> str:
    seconds, fraction = divmod(tick, 10 ** _DIGITS[unit])
    clock = f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"
    return f"{clock}.{fraction:0{_DIGITS[unit]}}" if fraction else clock


def _interval(months: int, days: int, nanoseconds: int) -> str:
    seconds = f"{decimal.Decimal(nanoseconds).scaleb(-9).normalize():f}"
    parts = [f"{months} months"] * bool(months) + [f"{days} days"] * bool(days)
    return " ".join(parts + [f"{seconds} seconds"] * bool(nanoseconds or not parts))


def _byte(byte: int) -> str:
    """As DuckDB writes a blob."""
    return chr(byte) if 32 <= byte < 127 and chr(byte) not in "\\'\"" else f"\\x{byte:02X}"
