"""Which output columns are coordinates, and the SQL that turns each into a number."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from relclust.base import limits
from relclust.base.errors import RelclustError
from relclust.base.quoting import double, find_name
from relclust.plan.model import Output

_SMALL = re.compile(r"U?(TINYINT|SMALLINT|INTEGER)|FLOAT|DOUBLE|BOOLEAN")
_WIDE = re.compile(r"U?(BIGINT|HUGEINT)|BIGNUM|DECIMAL\(\d+, ?\d+\)")
_TIME = re.compile(r"DATE|TIMESTAMP(_S|_MS|_NS|TZ_NS| WITH TIME ZONE)?")


@dataclass(frozen=True)
class Feature:
    name: str
    column: str
    type: str  # of the column, or of its elements
    element: int = 0  # from 1, in an array column
    origin: int = 0  # subtracted in exact arithmetic, where a double would lose digits
    fill: float | None = None  # stands in for a missing value

    @property
    def is_time(self) -> bool:
        return bool(_TIME.fullmatch(self.type))

    def of(self, column: str) -> str:
        """SQL for the feature in its own type, given SQL for its column."""
        return f"{column}[{self.element}]" if self.element else column

    def raw(self, column: str, kind: str | None = None) -> str:
        """SQL for the feature as a DOUBLE, which may be NULL, NaN or infinite."""
        value, kind = self.of(column), kind or self.type
        if _TIME.fullmatch(kind):
            return self._seconds(value, kind)
        if not self.origin:
            return f"{value}::DOUBLE"
        rounded = f"({value}::DOUBLE - {double(self.origin)})"
        if not _WIDE.fullmatch(kind):
            return rounded
        wide = re.sub(r"\(\d+", "(38", kind) if kind.startswith("DECIMAL") else "HUGEINT"
        wide = "BIGNUM" if wide == "HUGEINT" and abs(self.origin) >= 2**126 else wide
        return f"coalesce(try({value}::{wide} - '{self.origin}'::{wide})::DOUBLE, {rounded})"

    def _seconds(self, value: str, kind: str) -> str:
        if kind in ("TIMESTAMP_S", "TIMESTAMP_MS"):  # DuckDB 2 would go by way of nanoseconds
            value += "::TIMESTAMP"
        if kind.endswith("_NS"):
            ticks, per_second = f"epoch_ns({value})", 10**9
            if kind == "TIMESTAMP_NS":  # DuckDB 1.5 gives a number for infinity
                ticks = f"if(isfinite({value}), {ticks}, NULL)"
        elif self.origin and kind != "DATE":
            ticks, per_second = f"epoch_us({value})", 10**6
        else:
            return f"(epoch({value}) - {double(self.origin)})" if self.origin else f"epoch({value})"
        return f"(({ticks}::HUGEINT - ({self.origin * per_second}))::DOUBLE / {per_second})"

    def number(self, column: str, kind: str | None = None) -> str:
        """SQL for the coordinate: finite, or NULL where it is missing and not filled."""
        raw = self.raw(column, kind)
        return f"if(isfinite({raw}), {raw}, {'NULL' if self.fill is None else double(self.fill)})"

    def is_exact(self, magnitude: float) -> bool:
        """Does a double hold all values up to this size?"""
        is_small = bool(_SMALL.fullmatch(self.type)) or self.type == "DATE"
        return is_small or (self.type.endswith("INT") and magnitude < 2.0**52)

    def loses_digits(self, middle: float, spread: float) -> bool:
        """Do values this close together, this far from 0, need an origin?"""
        if self.type.endswith("INT"):
            return abs(middle) >= 2.0**52 and abs(middle) > 1e3 * spread
        return abs(middle) > 1e6 * spread > 0 or (spread == 0 and abs(middle) > 1e6)


def element_type(kind: str) -> tuple[str, int]:
    """The type of an array's elements and their number; any other type and 0."""
    array = re.fullmatch(r"(.+)\[(\d+)\]", kind)
    return (array[1], int(array[2])) if array else (kind, 0)


def is_numeric(kind: str) -> bool:
    return any(pattern.fullmatch(element_type(kind)[0]) for pattern in (_SMALL, _WIDE, _TIME))


def kind_pattern(feature: Feature) -> str:
    """A regular expression for the types of the feature's kind: times, or numbers."""
    return _TIME.pattern if feature.is_time else f"{_SMALL.pattern}|{_WIDE.pattern}"


def choose_features(outputs: Sequence[Output], names: Iterable[str] | None) -> tuple[Feature, ...]:
    known = {output.name: output for output in outputs}
    if names is None:
        chosen = [o for o in outputs if is_numeric(o.type) and not o.is_key]
    else:
        chosen = [_named(name, known) for name in names]
        if len({output.name for output in chosen}) < len(chosen):
            raise RelclustError("A column is named twice in features. Name each once.")
    features = []
    for output in chosen:
        kind, size = element_type(output.type)
        features += [
            Feature(f"{output.name}[{i + 1}]", output.name, kind, i + 1) for i in range(size)
        ]
        features += [] if size else [Feature(output.name, output.name, kind)]
    if len(features) > limits.FEATURES:
        raise RelclustError(
            f"There are {len(features):,} features, past the limit of {limits.FEATURES:,}. "
            "Name fewer in features."
        )
    return tuple(features)


def no_feature(outputs: Sequence[Output]) -> RelclustError:
    listing = ", ".join(f"{o.name} ({'a join key' if o.is_key else o.type})" for o in outputs)
    return RelclustError(
        "There is no feature to cluster on. Select a numeric, boolean, date or timestamp column "
        f"that is not a join key, or name one in features. The query gives: {listing}."
    )


def _named(name: str, known: dict[str, Output]) -> Output:
    found = find_name(name, known)
    if found is None:
        raise RelclustError(f"The feature {name!r} is not an output column: {', '.join(known)}.")
    if not is_numeric(known[found].type):
        raise RelclustError(
            f"The feature {found!r} is {known[found].type}, which is not a coordinate. Cast it in "
            "the query to a number, a date or a fixed-size array such as DOUBLE[3]."
        )
    return known[found]
