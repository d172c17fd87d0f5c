"""A feature is one axis of the space: an output column, or one element of an array column.

A result's coordinate on that axis is a double. This module writes the SQL that computes it.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from relclust.base.arrays import Floats, text_column
from relclust.base.errors import RelclustError
from relclust.base.quoting import double
from relclust.space.categories import Category
from relclust.space.kinds import NUMBER, TIME, Kind, kind_of
from relclust.space.places import AXES, Place, in_degrees

_SPREADS = 1e6  # a value this many spreads from 0 leaves a double under ten digits for the spread
_INTEGER_SPREADS = 1e3  # integers past 2^52 are shifted sooner, as their last digit counts


@dataclass(frozen=True)
class Feature:
    name: str
    column: str
    type: str  # of the column, or of its elements
    element: int = 0  # from 1, in an array column
    origin: int = 0  # subtracted in exact arithmetic, where a double would lose digits
    fill: float | None = None  # stands in for a missing value
    category: Category | None = None
    is_normalized: bool = False  # its array is first given the length 1
    place: Place | None = None  # it is x, y or z of this. All three have the place's name.

    @property
    def outputs(self) -> tuple[str, ...]:
        """The output columns of the query that it is computed from."""
        return self.place.columns if self.place else (self.column,)

    @property
    def kind(self) -> Kind:
        return NUMBER if self.category else _kind(self.type)

    @property
    def is_time(self) -> bool:
        return self.kind is TIME

    @property
    def is_scaled(self) -> bool:
        return not (self.category or self.is_normalized)

    def prepared(self, column: str) -> str:
        """Write SQL for the column as `of`, `raw` and `number` expect it: normalized, if asked for.

        It is a separate step so that all elements of an array can share it.
        """
        return _unit_vector(column) if self.is_normalized else column

    def of(self, column: str) -> str:
        """Write SQL for the feature in its own type, given SQL for its column."""
        return f"{column}[{self.element}]" if self.element else column

    def raw(self, column: str, type_: str | None = None) -> str:
        """Write SQL for the feature as a DOUBLE, which may be NULL, NaN or infinite."""
        if self.category:
            return self.category.sql(column, self.type)
        return _kind(type_ or self.type).sql(self.of(column), type_ or self.type, self.origin)

    def number(self, column: str, type_: str | None = None) -> str:
        """Write SQL for the coordinate: finite, or NULL where it is missing and not filled."""
        raw, fill = self.raw(column, type_), "NULL" if self.fill is None else double(self.fill)
        return (
            f"coalesce({raw}, {fill})" if self.category else f"if(isfinite({raw}), {raw}, {fill})"
        )

    def in_own_units(self, coords: Floats) -> pa.Array:
        """Convert coordinates back to numbers, times or durations, and a category's to text."""
        if self.category:
            return text_column(self.category.texts(coords))
        return self.kind.in_own_units(coords, self.origin)

    def is_exact(self, magnitude: float) -> bool:
        """Does a double hold every value of this feature exactly, up to this magnitude?"""
        return not self.is_scaled or self.kind.is_exact(self.type, magnitude)

    def loses_digits(self, middle: float, spread: float) -> bool:
        """Would doubles blur values within `spread` of `middle`? Then it needs an origin."""
        if self.type.endswith("INT"):
            return abs(middle) >= 2.0**52 and abs(middle) > _INTEGER_SPREADS * spread
        return abs(middle) > _SPREADS * (spread or 1.0)


def by_column(features: Sequence[Feature]) -> dict[str, list[Feature]]:
    """Group the features by the name of their column, and keep their order."""
    groups: dict[str, list[Feature]] = {}
    for feature in features:
        groups.setdefault(feature.column, []).append(feature)
    return groups


def place_axes(features: Sequence[Feature]) -> list[slice]:
    """Say where the x, y and z of each place are among the features."""
    return [slice(j, j + AXES) for j, f in enumerate(features) if f.place and f.element == 1]


def shown_features(features: Sequence[Feature]) -> list[Feature]:
    """Return the features as a user sees them, with a latitude and a longitude for each place."""
    shown = []
    for feature in features:
        if feature.place is None:
            shown.append(feature)
        elif feature.element == 1:
            shown += [Feature(name, name, "DOUBLE") for name in feature.outputs]
    return shown


def shown_coords(features: Sequence[Feature], coords: Floats) -> Floats:
    """Convert coordinates to those of the `shown_features`."""
    axes, shown = place_axes(features), coords.copy()
    for at in axes:
        shown[:, at.start], shown[:, at.start + 1] = in_degrees(coords[:, at])
    return np.delete(shown, [at.stop - 1 for at in axes], axis=1)


def translated(coords: Floats, given: Sequence[Feature], wanted: Sequence[Feature]) -> Floats:
    """Convert coordinates from the `given` features to the `wanted` ones.

    Two readings of the same columns may choose other origins, and number the levels differently.
    """
    pairs = list(zip(given, wanted, strict=True))
    moved = coords + np.array([float(old.origin - new.origin) for old, new in pairs])
    for j, (old, new) in enumerate(pairs):
        if old.category and new.category:
            moved[:, j] = old.category.renumbered(coords[:, j], new.category)
    return moved


def element_type(type_: str) -> tuple[str, int]:
    """Split "DOUBLE[3]" into ("DOUBLE", 3). A type that is no fixed-size array comes with 0."""
    array = re.fullmatch(r"(.+)\[(\d+)\]", type_)
    return (array[1], int(array[2])) if array else (type_, 0)


def is_numeric(type_: str) -> bool:
    """Is it a number or a time, or a fixed-size array of them?"""
    kind = kind_of(element_type(type_)[0])
    return kind is not None and kind.is_default


def _kind(type_: str) -> Kind:
    kind = kind_of(type_)
    if kind is None:
        raise RelclustError(f"{type_} is not the type of a feature.")
    return kind


def _unit_vector(column: str) -> str:
    """Write SQL that scales a vector to length 1, and gives NULL if it is zero or holds a NULL.

    It divides by the largest element first, so that the squares cannot overflow.
    """

    def divided(vector: str, by: str) -> str:  # the outer lambda computes `by` once for each row
        each = f"list_transform({vector}, lambda _rc_x: _rc_x / _rc_by)"
        return f"list_transform([nullif({by}, 0)], lambda _rc_by: {each})[1]"

    vector = f"{column}::DOUBLE[]"
    small = divided(vector, f"greatest(list_max({vector}), -list_min({vector}))")
    length = "sqrt(list_sum(list_transform(_rc_v, lambda _rc_y: _rc_y * _rc_y)))"
    unit = f"list_transform([{small}], lambda _rc_v: {divided('_rc_v', length)})[1]"
    return f"if(list_count({vector}) = len({vector}), {unit}, NULL)"
