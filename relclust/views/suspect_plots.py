"""Suspects among the ordinary rows of their tables."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from relclust.base.arrays import Floats, Ints
from relclust.space.features import Feature
from relclust.views.plots import new_figure
from relclust.views.text import number, printable

PANELS = 6
PLOTTED = 3000  # ordinary rows of a panel, and suspects
_ACROSS = 3
_NUMBERED = 6  # suspects of a panel, which are marked with their rank
_ORDINARY, _SUSPECT = "#8894a3", "#d62728"
_PLAIN = {"parse_math": False}  # a $ in a name is not TeX
_WILD = 1.5  # a value that is this many ranges outside the ordinary ones is drawn at the edge
_EDGE = 0.2
_SKEWED = 20  # a positive axis is logarithmic if its top is this many times its median
_LEVELS = 15
_SECONDS = (-6e10, 2.5e11)  # the years that Matplotlib can draw


@dataclass(frozen=True)
class Axis:
    label: str
    feature: Feature | None  # None for a count, such as the number of results
    ordinary: Floats
    suspects: Floats


@dataclass(frozen=True)
class Panel:
    """The rows of one table that are blamed for one feature."""

    title: str
    x: Axis
    y: Axis
    expected: Floats
    ranks: Ints | None  # from 1; None where they are not numbered


def plot_suspects(panels: list[Panel], title: str | None) -> Any:
    across = max(min(len(panels), _ACROSS if len(panels) != 4 else 2), 1)
    down = max(-(-len(panels) // across), 1)
    figure = new_figure(max(6.5, 4.3 * across), 0.8 * bool(title) + 3.6 * down if panels else 1.2)
    if title:
        figure.suptitle(printable(title), size=11, wrap=True, **_PLAIN)
    for i, panel in enumerate(panels):
        _draw(figure.add_subplot(down, across, i + 1), panel)
    if panels:
        handles, labels = figure.axes[0].get_legend_handles_labels()
        figure.legend(handles, labels, loc="outside lower center", ncols=3, frameon=False)
    return figure


def _draw(axes: Any, panel: Panel) -> None:
    across, up = _Ruler(panel.x, axes, "x"), _Ruler(panel.y, axes, "y")
    ordinary = across.place(panel.x.ordinary, True), up.place(panel.y.ordinary, True)
    x, y, expected = map(
        _Ruler.place, (across, up, up), (panel.x.suspects, panel.y.suspects, panel.expected)
    )
    axes.scatter(*ordinary, s=8, color=_ORDINARY, alpha=0.45, linewidths=0, label="ordinary row")
    axes.vlines(x, expected, y, color=_SUSPECT, linewidth=0.6, alpha=0.4)
    axes.scatter(x, y, s=34, marker="x", color=_SUSPECT, label="suspect", zorder=3)
    axes.scatter(x, expected, s=22, c="white", edgecolors="black", label="expected", zorder=2)
    spots = np.column_stack([across.share(panel.x.suspects), up.share(panel.y.suspects)])
    noted: list[int] = []
    for i in range(len(x)):
        if len(noted) < _NUMBERED and all(np.abs(spots[i] - spots[k]).max() > 0.07 for k in noted):
            noted.append(i)
            side = -1 if spots[i, 0] > 0.6 else 1
            rank = "" if panel.ranks is None else f"#{panel.ranks[i]}"
            axes.annotate(
                ": ".join(filter(None, [rank, up.note(panel.y.suspects[i])])),
                (x[i], y[i]),
                (6 * side, 0),
                textcoords="offset points",
                ha="left" if side > 0 else "right",
                va="center",
                size=8,
                color=_SUSPECT,
            )
    axes.set_title(printable(panel.title), size=10, **_PLAIN)
    axes.spines[["top", "right"]].set_visible(False)
    across.finish()
    up.finish()


class _Ruler:
    """Where values go on one axis. One wild value would squeeze all others into a line."""

    def __init__(self, axis: Axis, axes: Any, name: str) -> None:
        self._axis, self._axes, self._name, feature = axis, axes, name, axis.feature
        self._origin = float(feature.origin) if feature else 0.0
        self._is_time = bool(feature and feature.is_time)
        known = axis.ordinary[np.isfinite(axis.ordinary)]
        known = known if len(known) else np.nan_to_num(axis.suspects)
        self._levels = None
        if feature and feature.category:
            levels, counts = np.unique(known, return_counts=True)
            common = levels[np.argsort(-counts, kind="stable")]
            self._levels = list(dict.fromkeys([*axis.suspects[:5], *common]))[:_LEVELS]
        low, high = float(known.min()), float(known.max())
        least = np.nanmin(np.append(axis.suspects, low))
        self._is_log = not (self._levels or self._is_time or self._origin) and bool(
            least > 0 and high > _SKEWED * np.median(known)
        )
        self._low, self._high, self._span = low, high, (high - low) or np.inf

    def place(self, values: Floats, scattered: bool = False) -> Any:
        if self._levels:
            lines = self._lines(values)
            return lines + scattered * np.random.default_rng(0).uniform(-0.25, 0.25, len(values))
        values = self._tamed(values) + self._origin
        if self._is_time:
            return np.clip(values, *_SECONDS) / 86_400
        return values

    def share(self, values: Floats) -> Floats:
        """How far along the axis each value is."""
        both = self.place(np.append(values, [self._low, self._high]))
        both = np.log(both) if self._is_log else both
        return np.asarray((both - np.nanmin(both)) / (np.nanmax(both) - np.nanmin(both) or 1))[:-2]

    def note(self, value: float) -> str:
        if self._levels or self._tamed(np.array([value]))[0] == value:
            return ""
        if self._is_time:
            second = int(np.clip(value + self._origin, *_SECONDS))
            return f"{np.datetime64(second, 's').astype('datetime64[D]')}, off the scale"
        return f"{number(value + self._origin)}, off the scale"

    def finish(self) -> None:
        axis, feature = getattr(self._axes, f"{self._name}axis"), self._axis.feature
        axis.set_label_text(printable(self._axis.label), **_PLAIN)
        if self._is_log:
            self._axes.set(**{f"{self._name}scale": "log"})
        if self._levels and feature and feature.category:
            texts = feature.category.texts(np.nan_to_num(np.array(self._levels), nan=-1))
            labels = [printable(str(text))[:20] for text in texts]
            axis.set_ticks(range(len(labels)), labels, size=8, **_PLAIN)
        if self._is_time:
            axis.axis_date()
        if self._name == "x" and (self._is_time or self._levels):
            self._axes.tick_params("x", labelrotation=45)

    def _lines(self, values: Floats) -> Floats:
        places = {level: i for i, level in enumerate(self._levels or ())}
        return np.array([places.get(value, np.nan) for value in values])

    def _tamed(self, values: Floats) -> Floats:
        if self._is_log:
            return values
        low, high, span = self._low, self._high, self._span
        is_wild = (values < low - _WILD * span) | (values > high + _WILD * span)
        return np.where(is_wild, np.clip(values, low - _EDGE * span, high + _EDGE * span), values)
