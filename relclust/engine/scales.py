"""What each feature is divided by."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from relclust.array_oracles.statistics import Statistics
from relclust.base import limits
from relclust.base.arrays import Floats
from relclust.base.errors import RelclustError
from relclust.base.quoting import fold_case
from relclust.space.features import Feature, by_column, place_axes
from relclust.space.places import AXES


def divisors(scale: Any, features: tuple[Feature, ...], measured: list[Statistics]) -> list[float]:
    """The divisor of each feature under the option `scale`. Refuses values that would overflow."""
    for feature, statistics in zip(features, measured, strict=True):
        if max(-statistics.low, statistics.high) > limits.MAGNITUDE:
            raise RelclustError(
                f"{feature.name} has a value beyond {limits.MAGNITUDE:g}, where differences "
                "overflow. Filter it out, or divide the column in the query."
            )
    given = by_feature("scale", scale, features) if isinstance(scale, Mapping) else {}
    found = []
    for feature, statistics in zip(features, measured, strict=True):
        if not feature.is_scaled and given.get(feature.name, 1) != 1:
            raise RelclustError(
                f"scale names {feature.column!r}, which is a category or is normalized, and so is "
                "not scaled. Give it a weight instead."
            )
        found.append(given.get(feature.name) or _divisor(scale, feature, statistics))
    for axes in place_axes(features):
        divisor = given.get(features[axes.start].name) or _place_divisor(scale, measured[axes])
        found[axes] = [divisor] * AXES
    return found


def weighted(
    divisors: list[float], weights: Mapping[str, float] | None, features: tuple[Feature, ...]
) -> Floats:
    """Divide each divisor by its feature's weight. A weight of 0 gives infinity."""
    given = by_feature("weights", weights or {}, features)
    factors = np.array([given.get(feature.name, 1.0) for feature in features])
    if not factors.any():
        raise RelclustError("Every feature has the weight 0. Give one a weight above that.")
    with np.errstate(divide="ignore", over="ignore"):
        return np.array(divisors) / factors


def _divisor(scale: Any, feature: Feature, found: Statistics) -> float:
    if scale == "none" or not feature.is_scaled:
        return 1.0
    span = 0.0 if scale == "standard" else found.percentiles()[1]
    return span or found.deviation or 1.0


def _place_divisor(scale: Any, axes: list[Statistics]) -> float:
    """One divisor for x, y and z, so that the globe stays round.

    The robust one is the width of the ball around the median that holds 90% of the results. On a
    line, that is about the span from the 5th to the 95th percentile.
    """
    if scale == "none":
        return 1.0
    points, span = np.array([found.sample for found in axes]).T, 0.0
    if scale != "standard" and len(points):
        distances = np.linalg.norm(points - np.median(points, axis=0), axis=1)
        span = 2 * float(np.quantile(distances, 0.9))
    return span or math.hypot(*(found.deviation for found in axes)) or 1.0


def by_feature(
    option: str, given: Mapping[str, float], features: tuple[Feature, ...]
) -> dict[str, float]:
    """An option's numbers by the name of the feature.

    The name of an array column stands for each of its elements that is not named itself.
    """
    known = {fold_case(name) for feature in features for name in (feature.name, feature.column)}
    for name in given:
        if not isinstance(name, str) or fold_case(name) not in known:
            columns = ", ".join(by_column(features))
            raise RelclustError(f"{option} names {name!r}. The features are: {columns}.")
    folded = {fold_case(name): float(value) for name, value in given.items()}
    return {
        feature.name: folded[fold_case(name)]
        for feature in features
        for name in (feature.column, feature.name)
        if fold_case(name) in folded
    }
