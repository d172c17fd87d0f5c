"""Describe a feature to the steps of evidence, which know neither types nor names."""

from __future__ import annotations

import re

from relclust.solvers.suspects.sheet import Field, Unit
from relclust.space.features import Feature
from relclust.space.kinds import DURATION, kind_of

_CALENDAR = {"year", "yr", "quarter", "month", "week", "day", "season", "period"}


def field_of(feature: Feature) -> Field:
    unit: Unit = "time" if feature.is_time else "duration" if feature.kind is DURATION else "number"
    is_text = feature.category and kind_of(feature.type) is None
    words = re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+", feature.name)
    return Field(
        is_category=bool(feature.category),
        texts=feature.category.levels if feature.category and is_text else (),
        unit=unit,
        origin=float(feature.origin),
        is_calendar=any(word.lower() in _CALENDAR for word in words),
    )
