"""The kinds of feature: numbers, times and durations.

Each class has both directions side by side: the SQL that turns a value into a coordinate, and the
NumPy that turns coordinates back into values. A category can be of any type, and is in
`categories`.
"""

from __future__ import annotations

import functools
import re
from typing import Protocol

import numpy as np
import pyarrow as pa

from relclust.base.arrays import Floats, as_column
from relclust.base.quoting import double

_SMALL = "U?(TINYINT|SMALLINT|INTEGER)|FLOAT|DOUBLE|BOOLEAN"  # a double holds all their values
_WIDE = r"U?(BIGINT|HUGEINT)|BIGNUM|DECIMAL\(\d+, ?\d+\)"
_LAST_SECOND = 9.2e12  # about the year 293,000, where microseconds outgrow 64 bits
_YEAR_10000 = 253_402_300_800 * 10**6  # in microseconds; Python's datetime ends just before it


class Kind(Protocol):
    pattern: str  # a regular expression for its types in DuckDB
    is_default: bool  # such a column is a feature without being named

    def sql(self, value: str, type_: str, origin: int) -> str:
        """Write SQL for the value minus the origin, as a DOUBLE that may be NULL or not finite."""

    def in_own_units(self, coords: Floats, origin: int) -> pa.Array:
        """Convert coordinates back to values of this kind."""

    def is_exact(self, type_: str, magnitude: float) -> bool:
        """Does a double hold every value of this type exactly, up to this magnitude?"""


class Number:
    """A number or a boolean. Wide types subtract the origin before they are rounded to a double."""

    pattern = f"{_SMALL}|{_WIDE}"
    is_default = True

    def sql(self, value: str, type_: str, origin: int) -> str:
        if not origin:
            return f"{value}::DOUBLE"
        rounded = f"({value}::DOUBLE - {double(origin)})"
        if not re.fullmatch(_WIDE, type_):
            return rounded
        wide = re.sub(r"\(\d+", "(38", type_) if type_.startswith("DECIMAL") else "HUGEINT"
        wide = "BIGNUM" if wide == "HUGEINT" and abs(origin) >= 2**126 else wide
        return f"coalesce(try({value}::{wide} - '{origin}'::{wide})::DOUBLE, {rounded})"

    def in_own_units(self, coords: Floats, origin: int) -> pa.Array:
        return as_column(coords + float(origin))

    def is_exact(self, type_: str, magnitude: float) -> bool:
        return bool(re.fullmatch(_SMALL, type_)) or (type_.endswith("INT") and magnitude < 2.0**52)


class Time:
    """A date or a timestamp. Its coordinate is in seconds since 1970."""

    pattern = r"DATE|TIMESTAMP(_S|_MS|_NS|TZ|TZ_NS| WITH TIME ZONE)?"
    is_default = True

    def sql(self, value: str, type_: str, origin: int) -> str:
        if type_ in ("TIMESTAMP_S", "TIMESTAMP_MS"):  # DuckDB 2 would go by way of nanoseconds
            value += "::TIMESTAMP"
        if type_.endswith("_NS"):
            ticks, per_second = f"epoch_ns({value})", 10**9
            if type_ == "TIMESTAMP_NS":  # DuckDB 1.5 gives a number for infinity
                ticks = f"if(isfinite({value}), {ticks}, NULL)"
        elif origin and type_ != "DATE":
            ticks, per_second = f"epoch_us({value})", 10**6
        else:
            return f"(epoch({value}) - {double(origin)})" if origin else f"epoch({value})"
        return f"(({ticks}::HUGEINT - ({origin * per_second}))::DOUBLE / {per_second})"

    def in_own_units(self, coords: Floats, origin: int) -> pa.Array:
        if not np.all(np.abs(coords + origin) < _LAST_SECOND):
            return NUMBER.in_own_units(coords, origin)
        seconds = np.floor(coords)
        ticks = (seconds.astype(np.int64) + origin) * 10**6
        ticks += np.round((coords - seconds) * 1e6).astype(np.int64)
        # A double rounds 9999-12-31 23:59:59.999999, which often stands for "never", up to this.
        ticks[ticks == _YEAR_10000] -= 1
        return as_column(ticks).view(pa.timestamp("us"))

    def is_exact(self, type_: str, magnitude: float) -> bool:
        return type_ == "DATE"


class Duration:
    """An interval, in seconds. A month counts as 30 days, as it does when DuckDB compares them."""

    pattern = "INTERVAL"
    is_default = False

    def sql(self, value: str, type_: str, origin: int) -> str:
        days = f"(12 * year({value})::BIGINT + month({value})) * 30 + day({value})"
        seconds = f"(({days}) * 24 + hour({value})) * 3600 + minute({value}) * 60 - {origin}"
        return f"({seconds} + microsecond({value}) / 1e6)"

    def in_own_units(self, coords: Floats, origin: int) -> pa.Array:
        as_time = TIME.in_own_units(coords, origin)
        return as_time.view(pa.duration("us")) if pa.types.is_timestamp(as_time.type) else as_time

    def is_exact(self, type_: str, magnitude: float) -> bool:
        return True


NUMBER, TIME, DURATION = Number(), Time(), Duration()
KINDS: tuple[Kind, ...] = (NUMBER, TIME, DURATION)


@functools.cache
def kind_of(type_: str) -> Kind | None:
    """Return the kind of a DuckDB type, or None if its values cannot be coordinates."""
    return next((kind for kind in KINDS if re.fullmatch(kind.pattern, type_)), None)
