"""A shift in words, and as a picture of its column before and after."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from relclust.base.arrays import Floats, text_column
from relclust.space.features import Feature
from relclust.views.plots import new_figure
from relclust.views.text import printable

_BEFORE, _AFTER = "#8894a3", "#d62728"
_PLAIN = {"parse_math": False}  # a $ in a name is not TeX
_BINS = 40
_SKEWED = 100  # a positive axis is logarithmic if its ends are this many times apart
_SECONDS = (-6e10, 2.5e11)  # the years that Matplotlib can draw


@dataclass(frozen=True)
class ShiftInWords:
    table: str
    column: str | None
    reason: str
    feature: Feature | None = None  # None where a picture would not help
    before: Floats | None = None  # quantiles, or with `labels` their shares
    after: Floats | None = None
    labels: tuple[str, ...] = ()


def shifts_table(shifts: list[ShiftInWords]) -> pa.Table:
    names = ["table", "column", "reason"]
    return pa.Table.from_arrays([text_column(getattr(s, n) for s in shifts) for n in names], names)


def plot_shift(shift: ShiftInWords) -> Any:
    assert shift.feature and shift.before is not None and shift.after is not None
    figure = new_figure(6.5, 2.8)
    axes, both = (
        figure.add_subplot(),
        ((shift.before, _BEFORE, "before"), (shift.after, _AFTER, "now")),
    )
    if shift.labels:
        for side, (shares, color, label) in zip((-0.2, 0.2), both, strict=True):
            axes.bar(np.arange(len(shares)) + side, 100 * shares, 0.4, color=color, label=label)
        labels = [printable(label)[:16] for label in shift.labels]
        axes.set_xticks(
            range(len(labels)), labels, size=8, rotation=30 * (len(labels) > 5), **_PLAIN
        )
    else:
        origin, is_time = shift.feature.origin, shift.feature.is_time
        placed = [
            np.clip(q + origin, *_SECONDS) / 86_400 if is_time else q + origin for q, *_ in both
        ]
        low, high = np.min(placed), np.max(placed)
        is_log = not is_time and low > 0 and high > _SKEWED * low
        edges = (np.geomspace if is_log else np.linspace)(low, high + (low == high), _BINS)
        for values, (_, color, label) in zip(placed, both, strict=True):
            weights = np.full(len(values), 100 / len(values))
            axes.hist(values, edges, weights=weights, color=color, alpha=0.7, label=label)
        if is_log:
            axes.set_xscale("log")
            axes.xaxis.set_major_formatter("{x:g}")
        if is_time:
            axes.xaxis.axis_date()
    axes.set_xlabel(printable(shift.feature.name), **_PLAIN)
    axes.set_ylabel("% of the rows")
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(frameon=False, loc="outside right upper")
    return figure
