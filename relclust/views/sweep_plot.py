"""The picture of a sweep."""

from __future__ import annotations

from typing import Any

import numpy as np
import pyarrow as pa

from relclust.base.arrays import Floats
from relclust.base.errors import RelclustError
from relclust.views.plots import COLORS, new_figure

_AXES = {"k": "centers (k)", "z": "outliers (z)"}
_WIDE = 100  # values that span this factor get a logarithmic axis


def plot_sweep(sweep: pa.Table) -> Any:
    """A Matplotlib figure of the table from `Join.sweep`.

    For k-center the optimum lies in the shaded band. For the other objectives it shows the cost,
    with two standard errors, beside the silhouette.
    """
    names = set(sweep.column_names) if isinstance(sweep, pa.Table) else set()
    if {"k", "z", "radius", "lower_bound"} - names:
        raise RelclustError("plot_sweep takes the table that Join.sweep returns.")
    columns = {name: np.array(values, np.float64) for name, values in sweep.to_pydict().items()}
    along, fixed = sorted("kz", key=lambda name: -len(set(columns[name])))
    panels = (_cost, _silhouette) if {"cost", "cost_error", "silhouette"} <= names else (_radius,)
    figure = new_figure(2 + 4.5 * len(panels), 4.2)
    for axes, draw in zip(figure.subplots(1, len(panels), squeeze=False)[0], panels, strict=True):
        for i, value in enumerate(np.unique(columns[fixed])):
            rows = {name: column[columns[fixed] == value] for name, column in columns.items()}
            draw(axes, rows[along], rows, COLORS[i % len(COLORS)], f"{fixed} = {value:,.0f}")
        axes.set_xlabel(_AXES[along])
        axes.set_ylim(bottom=min(0, axes.dataLim.y0))
        if columns[along].max() > _WIDE * max(1, np.unique(columns[along])[:2].max()):
            axes.set_xscale("symlog", linthresh=1)
            axes.set_xlim(left=columns[along].min())
        else:
            axes.xaxis.get_major_locator().set_params(integer=True)
        axes.spines[["top", "right"]].set_visible(False)
    figure.axes[0].legend(frameon=False)
    return figure


def _radius(axes: Any, x: Floats, rows: dict[str, Floats], color: str, title: str) -> None:
    radius, bound = rows["radius"], rows["lower_bound"]
    axes.plot(x, radius, "o-", color=color, label=f"radius, {title}")
    axes.plot(x, bound, "--", color=color, linewidth=1, label=f"lower bound, {title}")
    axes.fill_between(x, bound, radius, color=color, alpha=0.15, linewidth=0)
    axes.set_ylabel("radius")


def _cost(axes: Any, x: Floats, rows: dict[str, Floats], color: str, title: str) -> None:
    cost, margin = rows["cost"], 2 * rows["cost_error"]
    axes.plot(x, cost, "o-", color=color, label=title)
    axes.fill_between(x, cost - margin, cost + margin, color=color, alpha=0.15, linewidth=0)
    axes.set(ylabel="cost", title="Look for where the cost stops falling steeply")


def _silhouette(axes: Any, x: Floats, rows: dict[str, Floats], color: str, title: str) -> None:
    axes.plot(x, rows["silhouette"], "o-", color=color)
    axes.set(ylabel="silhouette", ylim=(None, 1), title="Above 0.5, the groups lie apart")
