"""What each feature is divided by."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from relclust.array_oracles.statistics import Statistics
from relclust.base import limits
from relclust.base.errors import RelclustError
from relclust.base.quoting import find_name
from relclust.space.features import Feature


def divisors(scale: Any, features: tuple[Feature, ...], measured: list[Statistics]) -> list[float]:
    for feature, found in zip(features, measured, strict=True):
        if max(-found.low, found.high) > limits.MAGNITUDE:
            raise RelclustError(
                f"{feature.name} has a value beyond {limits.MAGNITUDE:g}, where differences "
                "overflow. Filter it out, or divide the column in the query."
            )
    if isinstance(scale, Mapping):
        return _given(scale, features)
    if scale == "none":
        return [1.0] * len(features)
    spans = [found.percentiles()[1] if scale == "robust" else 0.0 for found in measured]
    return [span or found.deviation or 1.0 for span, found in zip(spans, measured, strict=True)]


def _given(scale: Mapping[str, float], features: tuple[Feature, ...]) -> list[float]:
    names = [feature.name for feature in features]
    for name in scale:
        if find_name(name, names + [feature.column for feature in features]) is None:
            raise RelclustError(f"scale names {name!r}. The features are: {', '.join(names)}.")
    keys = [find_name(f.name, scale) or find_name(f.column, scale) for f in features]
    if None in keys:
        raise RelclustError(
            f"scale has no divisor for {names[keys.index(None)]!r}. Give one for every feature; "
            "1 leaves it as it is."
        )
    return [float(scale[key]) for key in keys if key is not None]
