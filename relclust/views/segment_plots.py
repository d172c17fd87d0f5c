"""Pictures of segments: a table of their figures in colour, and their rows on two figures."""

from __future__ import annotations

import textwrap
from typing import Any

import numpy as np

from relclust.base.arrays import Floats
from relclust.base.errors import RelclustError
from relclust.base.quoting import find_name
from relclust.views.plots import COLORS, Scene, new_figure
from relclust.views.text import printable

_DARKEST = 2.5  # standard deviations
_LINE, _CELL = 46, 13  # characters in a line of a segment's name, and of a figure
_MOST_INCHES = 40
_PLAIN = {"parse_math": False}  # a $ in a name is not TeX


def plot_profiles(
    features: list[str], segments: list[str], cells: list[list[str]], deviations: Floats
) -> Any:
    """A row for each segment and a column for each feature. `cells` has the text, by feature."""
    size = 5 + 0.95 * len(features), 2.2 + 0.7 * len(segments)
    figure = new_figure(*(min(_MOST_INCHES, inches) for inches in size))
    axes = figure.subplots()
    axes.imshow(deviations, "RdBu_r", vmin=-_DARKEST, vmax=_DARKEST, aspect="auto", alpha=0.6)
    for c, j in np.ndindex(deviations.shape):
        axes.text(
            j,
            c,
            textwrap.fill(printable(cells[j][c]), _CELL),
            ha="center",
            va="center",
            size=9,
            **_PLAIN,
        )
    slanted = {"rotation": 30, "ha": "right", "rotation_mode": "anchor"}
    axes.set_xticks(range(len(features)), map(printable, features), size=9, **slanted, **_PLAIN)
    names = [textwrap.fill(printable(name), _LINE) for name in segments]
    axes.set_yticks(range(len(segments)), names, size=9, **_PLAIN)
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)
    figure.suptitle("The figures of each segment. Red is above the usual, and blue below.", size=11)
    return figure


def plot_rows(scene: Scene, knees: list[float], x: str | None, y: str | None) -> Any:
    """A figure with a knee gets a logarithmic axis. An axis that is not named has the heaviest."""
    names = [feature.name for feature in scene.features]
    for name in filter(None, (x, y)):
        if find_name(name, names) is None:
            raise RelclustError(f"{name!r} is not a feature. Choose from: {', '.join(names)}.")
    given = [None if name is None else names.index(str(find_name(name, names))) for name in (x, y)]
    spare = [j for j in np.argsort(-scene.weights).tolist() if j not in given] or [0]
    pair = [spare[0] if j is None else j for j in given]
    figure = new_figure(8, 5 + 0.2 * len(scene.samples))
    axes = figure.subplots()

    def scatter(rows: Floats, **style: Any) -> None:
        shown = [rows[:, j] / 86_400 if scene.features[j].is_time else rows[:, j] for j in pair]
        axes.scatter(*shown, **style)

    for c, (rows, name) in enumerate(zip(scene.samples, scene.names, strict=True)):
        color = COLORS[c % len(COLORS)]
        scatter(
            rows,
            s=12,
            color=color,
            alpha=0.5,
            linewidths=0,
            label=textwrap.fill(printable(name), 2 * _LINE),
        )
        scatter(scene.centers[c : c + 1], s=170, marker="*", c=color, edgecolors="black", zorder=4)
    if len(scene.outliers):
        scatter(scene.outliers, s=36, marker="x", color="#d62728", label="outlier")
    for axis, j in zip((axes.xaxis, axes.yaxis), pair, strict=True):
        axis.set_label_text(printable(names[j]), **_PLAIN)
        if knees[j]:
            getattr(axes, f"set_{axis.axis_name}scale")("symlog", linthresh=knees[j])
            axes.autoscale_view()
        elif scene.features[j].is_time:
            axis.axis_date()
        elif category := scene.features[j].category:
            axis.set_ticks(range(len(category.levels)), map(printable, category.levels), **_PLAIN)
    axes.spines[["top", "right"]].set_visible(False)
    for entry in figure.legend(loc="outside lower center", frameon=False, fontsize=8).get_texts():
        entry.set(**_PLAIN)
    return figure
