"""What sets each group apart, in a few words."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from relclust.base.arrays import Floats
from relclust.solvers.means.traits import Contrast
from relclust.space.features import Feature, place_axes
from relclust.space.kinds import DURATION, TIME, Kind
from relclust.space.places import in_degrees

_TELLING, _EXTREME = 0.5, 2.5  # standard deviations from the mean of all
_MOST_TRAITS = 3
_WORDS: dict[Kind, tuple[str, str]] = {TIME: ("early", "late"), DURATION: ("short", "long")}


def in_words(features: Sequence[Feature], centers: Floats, contrast: Contrast) -> list[str]:
    """For each cluster, the few features on which it is farthest from the rest."""
    found = []
    for center, inside, deviations in zip(
        centers, contrast.inside, contrast.deviations, strict=True
    ):
        # A value that is rarer here than elsewhere is not what a group is about.
        telling = np.where([bool(f.category) for f in features], deviations, np.abs(deviations))
        spots = {}
        for axes in place_axes(features):  # a place is named once, if any of its axes tells
            spots[axes.start] = _near(features[axes.start].name, center[axes])
            telling[axes] = telling[axes].max(), 0, 0
        traits = [
            spots.get(j) or _trait(features[j], center[j], inside[j], deviations[j])
            for j in np.argsort(-telling, kind="stable")[:_MOST_TRAITS]
            if telling[j] >= _TELLING
        ]
        found.append(", ".join(traits) or "near the average")
    return found


def _near(name: str, point: Floats) -> str:
    north, east = map(float, in_degrees(point))
    return f"{name} near {abs(north):.2f}{'NS'[north < 0]} {abs(east):.2f}{'EW'[east < 0]}"


def _trait(feature: Feature, value: float, share: float, deviation: float) -> str:
    if feature.category:
        return f"{feature.name} is {feature.category.levels[int(value)]} ({share:.0%})"
    if feature.type == "BOOLEAN":
        return f"{'often' if deviation > 0 else 'seldom'} {feature.name}"
    word = _WORDS.get(feature.kind, ("low", "high"))[int(deviation > 0)]
    return f"{'very ' * int(abs(deviation) >= _EXTREME)}{word} {feature.name}"
