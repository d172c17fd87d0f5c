"""What sets each segment apart, in words and in the figures' own units."""

from __future__ import annotations

import numpy as np
import pyarrow as pa

from relclust.base.arrays import Floats
from relclust.engine.segments import Placed
from relclust.segments import meanings
from relclust.segments.figures import Figure
from relclust.segments.reading import Reading
from relclust.solvers.segments.axes import spread
from relclust.space.features import Feature
from relclust.views.text import cell, number
from relclust.views.values import values

_TELLING = 0.4  # standard deviations from the mean of all
_MOST_TRAITS = 3
_FIRST_ASKED = (
    1.5  # how many, how much and how lately are named before figures that tell so much more
)


def deviations(reading: Reading, placed: Placed) -> Floats:
    """By segment and feature, how many standard deviations its mean is above that of the others.

    The others are the rows that were clustered. A category counts as 1 at the center's value.
    """
    found = np.zeros(placed.centers.shape)
    is_usual, k = placed.is_kept & ~placed.is_apart, len(found)
    for j, feature in enumerate(reading.features):
        coords = np.where(np.isnan(reading.values[:, j]), np.nan, placed.coords[:, j])
        is_known = placed.is_kept & ~np.isnan(coords)
        if feature.category:
            shares = [np.mean(coords[placed.is_kept] == level) for level in placed.centers[:, j]]
            coords = (coords == placed.centers[placed.nearest, j]).astype(float)
            middle = np.array(shares)
            width = np.sqrt(middle * (1 - middle))
        elif len(usual := coords[is_known & is_usual]):
            middle, width = usual.mean(), np.array(spread(usual))
        else:
            continue
        sizes = np.bincount(placed.nearest[is_known], minlength=k)
        means = np.bincount(placed.nearest[is_known], coords[is_known], k) / np.maximum(sizes, 1)
        found[:, j] = np.where(sizes > 0, (means - middle) / np.where(width > 0, width, np.inf), 0)
    return found


def in_words(reading: Reading, placed: Placed, typical: Floats, apart: Floats) -> list[str]:
    """`typical` has the centers in own units, and `apart` their `deviations`."""
    figures, found = reading.figures, []
    is_category = placed.distance.is_category
    interest = np.array([_FIRST_ASKED if _is_first_asked(figure) else 1 for figure in figures])
    without = set(placed.nearest[placed.is_apart].tolist())
    for c, (center, own) in enumerate(zip(typical, apart, strict=True)):
        telling = np.where(is_category, own, np.abs(own)) * (placed.distance.weights > 0)
        members, traits = placed.nearest == c, []
        telling *= np.mean(~np.isnan(reading.values[members]), axis=0)
        if c in without and (main := reading.main_branch):
            telling[[figure.branch in list(main.walk()) for figure in figures]] = 0
            traits = [f"no {main.name}"]
        chosen = sorted(np.argsort(-telling * interest, kind="stable")[:_MOST_TRAITS].tolist())
        for j in (j for j in chosen if telling[j] >= _TELLING):
            share = np.mean(placed.coords[members, j] == center[j])
            traits.append(_trait(figures[j], reading.features[j], center[j], own[j] > 0, share))
        found.append(", ".join(dict.fromkeys(traits)) or "near the average")
    return found


def _is_first_asked(figure: Figure) -> bool:
    is_money = figure.kind == "sum" and figure.column and meanings.is_money(figure.column.name)
    return bool(is_money) or figure.kind in ("count", "last")


def rounded(value: float) -> str:
    """Three digits, or all before the point. Four get no comma, since they may be a year."""
    if not 100 <= abs(value) < 1e15:
        return number(value, 3)
    return f"{value:,.0f}" if abs(value) >= 10_000 else f"{value:.0f}"


def _trait(figure: Figure, feature: Feature, value: float, is_high: bool, share: float) -> str:
    if feature.category:
        return f"{figure.name} is {feature.category.texts(np.array([value]))[0]} ({share:.0%})"
    if feature.is_time:
        day = cell(values(pa.chunked_array([feature.in_own_units(np.array([value]))]))[0])[:10]
        return f"{'late' if is_high else 'early'} {figure.name} ({day})"
    level, shown = "high" if is_high else "low", rounded(value)
    if figure.branch is None:
        return f"{level} {figure.name} ({shown})"
    table = figure.branch.name
    if value == 0 and figure.kind == "count":
        return f"no {table}"
    if figure.column is None:
        rows = table if table.lower().endswith("s") else f"{table} rows"
        return f"{'many' if is_high else 'few'} {rows} ({shown})"
    if figure.kind in ("sum", "mean"):
        word = "total" if figure.kind == "sum" else "mean"
        return f"{level} {word} {table}.{figure.column.name} ({shown})"
    table += f".{figure.column.name}" * (not figure.name.startswith(f"{table}_days_since"))
    if figure.kind == "last":
        return f"{'no ' * int(is_high)}recent {table} (last {shown} days ago)"
    return f"{'long' if is_high else 'short'} history of {table} ({shown} days)"
