"""Which output columns are coordinates, and the SQL that turns each into a number."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import pyarrow as pa

from relclust.base import limits
from relclust.base.arrays import Floats
from relclust.base.errors import RelclustError
from relclust.base.quoting import double, find_name
from relclust.plan.model import Output
from relclust.space.kinds import TIME, Kind, kind_of


@dataclass(frozen=True)
class Feature:
    name: str
    column: str
    type: str  # of the column, or of its elements
    element: int = 0  # from 1, in an array column
    origin: int = 0  # subtracted in exact arithmetic, where a double would lose digits
    fill: float | None = None  # stands in for a missing value

    @property
    def kind(self) -> Kind:
        return _kind(self.type)

    @property
    def is_time(self) -> bool:
        return self.kind is TIME

    def of(self, column: str) -> str:
        """SQL for the feature in its own type, given SQL for its column."""
        return f"{column}[{self.element}]" if self.element else column

    def raw(self, column: str, kind: str | None = None) -> str:
        """SQL for the feature as a DOUBLE, which may be NULL, NaN or infinite."""
        return _kind(kind or self.type).sql(self.of(column), kind or self.type, self.origin)

    def number(self, column: str, kind: str | None = None) -> str:
        """SQL for the coordinate: finite, or NULL where it is missing and not filled."""
        raw = self.raw(column, kind)
        return f"if(isfinite({raw}), {raw}, {'NULL' if self.fill is None else double(self.fill)})"

    def in_own_units(self, coords: Floats) -> pa.Array:
        return self.kind.in_own_units(coords, self.origin)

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
    return kind_of(element_type(kind)[0]) is not None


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


def _kind(type_: str) -> Kind:
    kind = kind_of(type_)
    if kind is None:
        raise RelclustError(f"{type_} is not the type of a feature.")
    return kind
