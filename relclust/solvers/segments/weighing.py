"""Give each figure its axis and its weight, so that segments follow what marks kinds of rows.

Each figure is standardized. Its weight then grows with its signal, and is shared with the figures
that say the same, so that five of them count as one.
"""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from relclust.base.arrays import Floats
from relclust.solvers.segments import signals
from relclust.solvers.segments.axes import Axis, fitted_axis, spread, tamed

_NOISE = 0.25  # the share of chance in a figure's variance at which it loses half its signal
SOME_SIGNAL = 0.08  # chance alone seldom gives more
_FLOOR = 0.03  # the signal of a measure that shows none; it still parts rows that are else alike
_CATEGORY_FLOOR = 0.005  # lower, since any category parts the rows cleanly, whatever it means
_VALLEY_GAIN = 2  # a figure with a gap has so much more signal than one without
_SKEWED = ("own", "count", "sum", "mean")  # the kinds of figure that may be
_ALIKE = 4  # the power of a correlation that says how far two figures are the same


@dataclass(frozen=True)
class Measured:
    """One figure, on a sample of the rows."""

    kind: str  # as in `Figure`, and "time" for a time of the row's own
    values: Floats
    branch: Hashable = None
    column: Hashable = None
    moments: Floats | None = None  # see `signals.mean_reliability`
    is_named: bool = False


@dataclass(frozen=True)
class Weighed:
    axis: Axis
    divisor: float
    weight: float
    signal: float = 1.0


def weigh(figures: list[Measured], rng: np.random.Generator) -> list[Weighed]:
    axes = [
        Axis() if f.kind == "category" else fitted_axis(f.values, f.kind in _SKEWED)
        for f in figures
    ]
    coords = [
        np.where(np.isnan(f.values), np.nan, axis.of(f.values))
        for f, axis in zip(figures, axes, strict=True)
    ]
    strengths = np.array([_signal(j, figures, axes[j], coords, rng) for j in range(len(figures))])
    squares = strengths**2 / (_likeness(figures, coords) @ strengths)
    weights = np.sqrt(squares / squares.max())
    divisors = list(map(_divisor, figures, coords))
    return list(map(Weighed, axes, divisors, weights.tolist(), strengths.tolist()))


def _divisor(figure: Measured, coords: Floats) -> float:
    """The spread. For whole numbers it is at least a half, or a rare 3 would lie far from 2."""
    known = coords[~np.isnan(coords)]
    if figure.kind == "category" or not spread(known):
        return 1.0
    return max(spread(known), 0.5 * bool(np.all(known % 1 == 0)))


def _signal(
    j: int, figures: list[Measured], axis: Axis, coords: list[Floats], rng: np.random.Generator
) -> float:
    figure = figures[j]
    if figure.is_named:
        return 1.0
    if figure.kind == "category":
        return max(_CATEGORY_FLOOR, _dependence(j, figures, coords))
    # The sums of 0, of rows without children, are always a heap of their own.
    values = figure.values[figure.values != 0] if figure.kind == "sum" else figure.values
    valley = signals.valley(values, axis, rng)
    if (reliability := _reliability(figure, axis)) is None:
        signal = max(_dependence(j, figures, coords), valley)
    else:
        signal = reliability * _NOISE / (_NOISE + 1 - reliability)
        signal = max(signal, valley * (figure.kind == "count"))
    known = np.mean(~np.isnan(figure.values))  # a figure that few rows have says little of the rest
    return float(max(_FLOOR, signal * (1 + _VALLEY_GAIN * valley) * known))


def _reliability(figure: Measured, axis: Axis) -> float | None:
    """How far the rows differ in a figure of their children by more than chance, if that shows."""
    if figure.kind == "count":
        return signals.count_reliability(figure.values)
    if figure.moments is None:
        return None
    sizes, sums, _ = moments = np.nan_to_num(figure.moments)
    if figure.kind == "sum":
        axis = fitted_axis(sums[sizes > 0] / sizes[sizes > 0], True)
    found = signals.mean_reliability(moments, axis)
    if found is None or figure.kind != "sum":
        return found
    return max(found, signals.count_reliability(sizes))


def _dependence(j: int, figures: list[Measured], coords: list[Floats]) -> float:
    """How far it goes with any figure that it is not tied to."""
    figure, found = figures[j], [0.0]
    for other, values in zip(figures, coords, strict=True):
        if other is figure or _are_tied(figure, other):
            continue
        if figure.kind != "category":
            bins = signals.binned(values, other.kind == "category")
            found.append(signals.explained(coords[j], bins))
        elif other.kind != "category":
            found.append(signals.explained(values, signals.binned(coords[j], True)))
        else:
            is_usual = (values == 0).astype(float)  # levels are numbered from the most common
            found.append(signals.explained(is_usual, signals.binned(coords[j], True)))
    return max(found)


def _are_tied(first: Measured, second: Measured) -> bool:
    """Whether two figures go together in any data, as a count does with a sum or a last time."""
    is_free = "mean" in (first.kind, second.kind) and first.column != second.column
    return first.branch is not None and first.branch is second.branch and not is_free


def _likeness(figures: list[Measured], coords: list[Floats]) -> Floats:
    """For each two figures, how far they are the same. A category is like no other."""
    standard = np.zeros((len(figures), len(coords[0])))
    for j, (figure, values) in enumerate(zip(figures, coords, strict=True)):
        known = ~np.isnan(values)
        if figure.kind != "category" and spread(values[known]):
            tame = tamed(values[known])
            standard[j, known] = (tame - tame.mean()) / (tame.std() * np.sqrt(len(tame)))
    return np.maximum((standard @ standard.T) ** _ALIKE, np.eye(len(figures)))
