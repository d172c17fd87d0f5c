"""The words that a reason is made of: names, and values in their own units."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from relclust.space.features import Feature
from relclust.space.kinds import NUMBER
from relclust.views.text import cell, number
from relclust.views.values import values

_DIGITS = 6
_ROUGH_DIGITS = 2  # of an estimate, unless it takes more to tell it from the value
_LONGEST = 60  # characters of a text
_DAY = 86_400


@dataclass(frozen=True)
class FeatureWords:
    """The `Words` for the features of a query."""

    features: Sequence[Feature]
    tables: Mapping[int, str]  # by feature

    def name(self, feature: int) -> str:
        return self.features[feature].name

    def table(self, feature: int) -> str:
        return self.tables[feature]

    def value(self, feature: int, value: float) -> str:
        return shown(self.features[feature], value)

    def estimate(self, feature: int, value: float, beside: float) -> str:
        return roughly(self.features[feature], beside, value)

    def averages(self, feature: int, value: float, beside: float) -> str:
        ours = self.features[feature]
        if ours.category:
            return f"is {shown(ours, value)}"
        return (
            f"averages {shown(ours, value) if ours.is_time else roughly(ours, value, beside, True)}"
        )


def shortened(text: str) -> str:
    return text if len(text) <= _LONGEST else text[: _LONGEST - 3] + "..."


def quoted(text: str | None) -> str:
    return "NULL" if text is None else f"'{shortened(text)}'"


def in_full(feature: Feature, coordinate: float, is_estimate: bool) -> str | None:
    """A value as a cell of a table would have it, and an estimate to a few digits."""
    if not math.isfinite(coordinate):
        return None
    if feature.category:
        return feature.category.texts(np.array([coordinate]))[0]
    if feature.kind is not NUMBER or feature.type == "BOOLEAN":
        step = _DAY if feature.type == "DATE" else 1
        is_rounded = is_estimate and feature.kind is not NUMBER
        return shown(feature, round(coordinate / step) * step if is_rounded else coordinate)
    return f"{float(f'{coordinate + feature.origin:.{_DIGITS if is_estimate else 15}g}'):.15g}"


def shown(feature: Feature, coordinate: float) -> str:
    """A value in its own units."""
    if math.isnan(coordinate):
        return "NULL"
    if feature.category:
        return quoted(feature.category.texts(np.array([coordinate]))[0])
    if feature.type == "BOOLEAN" and coordinate in (0, 1):
        return str(bool(coordinate)).lower()
    if feature.kind is NUMBER:
        value = float(coordinate + feature.origin)
        return f"{value:,.0f}" if value.is_integer() and 1e4 <= abs(value) < 1e15 else number(value)
    own = values(pa.chunked_array([feature.in_own_units(np.array([coordinate]))]))[0]
    return cell(own).removesuffix(" 00:00:00")


def roughly(feature: Feature, value: float, expected: float, of_value: bool = False) -> str:
    """The expected value, or else the value, with no more digits than their difference needs."""
    wanted, gap = value if of_value else expected, abs(value - expected)
    about = "" if of_value else "about "
    if feature.category or not math.isfinite(gap):
        return shown(feature, wanted)
    if feature.type == "BOOLEAN" and wanted in (0, 1):
        return shown(feature, wanted)
    if feature.is_time or feature.type == "INTERVAL":
        is_daily = feature.type == "DATE" or (feature.is_time and gap > 10 * _DAY)
        step = _DAY if is_daily else 60 if gap > 600 else 1
        rounded = round((wanted + feature.origin) / step) * step - feature.origin
        return about + shown(feature, rounded)
    wanted += feature.origin
    if not wanted:
        return about + "0"
    size = math.floor(math.log10(abs(wanted)))
    needed = size - math.floor(math.log10(gap)) + _ROUGH_DIGITS if gap else _DIGITS
    digits = min(max(needed, _ROUGH_DIGITS + of_value), 15)
    rounded_number = float(f"{wanted:.{digits}g}")
    if abs(rounded_number) >= 1e4 and rounded_number.is_integer() and size < 15:
        return f"{about}{rounded_number:,.0f}"
    return about + number(rounded_number, max(digits, _DIGITS))
