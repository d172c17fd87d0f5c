"""Pictures, as Matplotlib figures that need no display."""

from __future__ import annotations

import functools
import io
import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from relclust.base.arrays import Floats
from relclust.base.errors import RelclustError, require
from relclust.base.quoting import find_name
from relclust.space.categories import Category
from relclust.space.features import Feature, place_axes, shown_coords, shown_features
from relclust.views.text import Bags, Edges, number, printable

COLORS = (
    *("#1f77b4", "#ff7f0e", "#2ca02c", "#9467bd", "#17becf"),
    *("#8c564b", "#e377c2", "#bcbd22", "#7f7f7f", "#393b79"),
)
_OUTLIER = "#d62728"
_LEGEND_CHARACTERS = 12  # that fit in an inch
_LEVELS = 12  # of a category, that get a place of their own on an axis
_MARKED = 2000  # outliers
_PANELS = 3
_NARROWER = 60  # degrees that a map must save to be cut elsewhere than at the date line
_MOST_STRETCHED = 75  # the latitude past which a map is stretched no further
_SECONDS = np.array([-62_135_596_800 + 3600, 253_402_300_800 - 3600])  # the years 1 to 9999
_PLAIN = {"parse_math": False}  # a $ in a name is not TeX
Pair = tuple[int, int | None]  # the features on the two axes of a panel


@dataclass(frozen=True)
class Scene:
    features: tuple[Feature, ...]
    weights: Floats
    centers: Floats
    samples: list[Floats]
    outliers: Floats
    names: list[str]  # of the clusters


def check_installed() -> None:
    require("matplotlib", "plot")


def plot_clusters(scene: Scene, x: str | None, y: str | None) -> Any:
    scene, maps = _in_degrees(scene)
    scene = _spread_out(scene)
    pairs = _pairs(scene, x, y, maps)
    figure = new_figure(max(8.5 if maps else 6.5, 4.3 * len(pairs)), 4.6)
    for axes, pair in zip(figure.subplots(1, len(pairs), squeeze=False)[0], pairs, strict=True):
        _panel(axes, scene, *pair)
        if pair in maps:
            _as_map(axes)
    handles, labels = figure.axes[0].get_legend_handles_labels()
    columns = max(
        1, min(7, int(_LEGEND_CHARACTERS * figure.get_figwidth()) // (max(map(len, labels)) + 6))
    )
    legend = figure.legend(
        handles, labels, loc="outside lower center", ncols=columns, frameon=False
    )
    for entry in legend.get_texts():
        entry.set(**_PLAIN)
    for handle, label in zip(legend.legend_handles, labels, strict=True):
        handle.set_alpha(1)
        handle.set_sizes([40])
        if label == "center":
            handle.set_facecolor("white")
    figure.suptitle("A sample of each cluster. Small clusters are sampled more densely.", size=11)
    return figure


def plot_tree(bags: Bags, edges: Edges, count: int) -> Any:
    places: dict[int, tuple[float, int]] = {}
    leaves: list[int] = []

    def place(node: int, depth: int) -> float:
        below = [place(child, depth + 1) for parent, child, _ in edges if parent == node]
        leaves.extend([] if below else [node])
        places[node] = (sum(below) / len(below) if below else len(leaves) - 1), -depth
        return places[node][0]

    place(0, 0)
    depth = -min(y for _, y in places.values())
    figure = new_figure(max(5.0, 3.4 * len(leaves)), 1.5 + 1.5 * depth)
    axes = figure.subplots()
    text = functools.partial(axes.text, ha="center", va="center", **_PLAIN)
    for parent, child, condition in edges:
        ends = np.array([places[parent], places[child]])
        axes.plot(*ends.T, color="#8894a3", zorder=1)
        box = {"facecolor": "white", "linewidth": 0, "pad": 1.5}
        label = "\n".join(
            part.replace(" = ", " =\n") if len(part) > 30 else part
            for part in condition.split(" AND ")
        )
        text(*(0.4 * ends[0] + 0.6 * ends[1]), label, size=8, bbox=box)
    for node, (tables, size) in enumerate(bags):
        box = {"boxstyle": "round,pad=0.45", "facecolor": "#e3eef8", "edgecolor": COLORS[0]}
        text(*places[node], f"{tables}\n{size:,} rows", size=10, bbox=box)
    axes.set(xlim=(-0.5, len(leaves) - 0.5), ylim=(-depth - 0.3, 0.3), title=f"{count:,} results")
    axes.set_axis_off()
    return figure


def as_png(figure: Any) -> bytes:
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(buffer, format="png", dpi=110)
    return buffer.getvalue()


def new_figure(width: float, height: float) -> Any:
    figure = require("matplotlib.figure", "plot").Figure((width, height), layout="constrained")
    figure._repr_png_ = functools.partial(as_png, figure)  # a notebook shows it without pyplot
    return figure


def _in_degrees(scene: Scene) -> tuple[Scene, list[Pair]]:
    """Show each place as a latitude and a longitude. Also gives the axes of each place's map.

    A map is cut at the date line, unless the marks lie much closer together across it.
    """
    features = shown_features(scene.features)
    names = [feature.name for feature in features]
    centers, outliers, *samples = parts = [
        shown_coords(scene.features, part)
        for part in (scene.centers, scene.outliers, *scene.samples)
    ]
    places, maps = place_axes(scene.features), list[Pair]()
    for axes in places:
        north, east = (names.index(name) for name in scene.features[axes.start].outputs)
        longitudes = np.concatenate([part[:, east] for part in parts])
        if np.ptp(longitudes % 360) < np.ptp(longitudes) - _NARROWER:
            for part in parts:
                part[:, east] %= 360
        maps.append((east, north))
    weights = np.delete(scene.weights, [axes.stop - 1 for axes in places])
    return Scene(tuple(features), weights, centers, samples, outliers, scene.names), maps


def _as_map(axes: Any) -> None:
    """Make a km as long to the east as to the north, in the middle of the map."""
    middle = np.clip(np.mean(axes.get_ylim()), -_MOST_STRETCHED, _MOST_STRETCHED)
    axes.set_aspect(1 / np.cos(np.radians(middle)), adjustable="datalim")
    axes.xaxis.set_major_formatter(lambda east, _: f"{(east + 180) % 360 - 180:.10g}°")
    axes.yaxis.set_major_formatter(lambda north, _: f"{north:.10g}°" * bool(abs(north) <= 90))
    axes.grid(color="#e5e8ec")
    axes.set_axisbelow(True)


def _spread_out(scene: Scene) -> Scene:
    """Give a category's usual values a place each and the rest one, and jitter the samples."""
    features, rng = list(scene.features), np.random.default_rng(0)
    centers, outliers, *samples = parts = [
        part.copy() for part in (scene.centers, scene.outliers, *scene.samples)
    ]
    for j, feature in enumerate(features):
        if feature.category:
            values, counts = np.unique(np.concatenate([p[:, j] for p in parts]), return_counts=True)
            ranks = np.lexsort((-counts, ~np.isin(values, centers[:, j])))
            usual = np.sort(values[ranks][values[ranks] >= 0][:_LEVELS])
            for part in parts:
                part[:, j] = np.where(
                    np.isin(part[:, j], usual), np.searchsorted(usual, part[:, j]), len(usual)
                )
            for part in samples:
                part[:, j] += rng.uniform(-0.3, 0.3, len(part))
            levels = [printable(str(text))[:24] for text in feature.category.texts(usual)]
            levels += ["(others)"] * (len(usual) < len(values))
            features[j] = replace(feature, category=Category(tuple(levels)))
    return replace(
        scene, features=tuple(features), centers=centers, samples=samples, outliers=outliers
    )


def _pairs(scene: Scene, x: str | None, y: str | None, maps: list[Pair]) -> list[Pair]:
    """Unless they are named, the maps and then the features that set the marks apart most."""
    names = [feature.name for feature in scene.features]
    # Weighted first, since the squares of the features themselves may overflow.
    marks = np.vstack([scene.centers, scene.outliers[:_MARKED]]) * scene.weights
    spread = marks[: len(scene.centers)].std(axis=0) + 0.1 * marks.std(axis=0)
    # A category counts for little, as its numbers are arbitrary.
    most = np.where([bool(f.category) for f in scene.features], 0.25 * scene.weights, np.inf)
    ranked = np.argsort(-np.minimum(spread, most), kind="stable").tolist()
    given = []
    for name in (x, y):
        if name is not None and (found := find_name(name, names)) is None:
            raise RelclustError(f"{name!r} is not a feature. Choose from: {', '.join(names)}.")
        given.append(None if name is None else names.index(str(found)))
    if len(names) == 1:
        return [(0, None)]
    if given != [None, None]:
        first, second = (
            next(j for j in ranked if j not in given) if g is None else g for g in given
        )
        return [(first, second)]
    ranked = [j for j in ranked if not any(j in pair for pair in maps)][: 2 * _PANELS]
    if len(ranked) == 1:
        return [*maps, (ranked[0], None)][:_PANELS]
    ranked += ranked[:1] * (len(ranked) % 2)
    return [*maps, *zip(ranked[::2], ranked[1::2], strict=True)][:_PANELS]


def _panel(axes: Any, scene: Scene, x: int, y: int | None) -> None:
    """With a single feature, each cluster gets a line of its own."""

    def spots(coords: Floats, line: Any) -> Floats:
        return np.column_stack(
            [coords[:, x], np.zeros(len(coords)) + line if y is None else coords[:, y]]
        )

    def scatter(points: Floats, **style: Any) -> None:
        axes.scatter(*(_shown(scene, j, v) for j, v in zip((x, y), points.T, strict=True)), **style)

    k = len(scene.centers)
    colors = [COLORS[c % len(COLORS)] for c in range(k)]
    samples = [spots(sample, c) for c, sample in enumerate(scene.samples)]
    centers, outliers = spots(scene.centers, np.arange(k)), spots(scene.outliers[:_MARKED], -1)
    for c, sample in enumerate(samples):
        label = scene.names[c] if k <= len(COLORS) else None
        scatter(sample, s=9, color=colors[c], alpha=0.5, linewidths=0, label=label)
    scatter(centers, s=170, marker="*", c=colors, edgecolors="black", label="center", zorder=4)
    # One wild value would squeeze all else into a corner, so it is drawn at the edge.
    kept = np.vstack([centers, *samples])
    span = np.where(np.ptp(kept, axis=0) > 0, np.ptp(kept, axis=0), np.inf)
    low, high = kept.min(axis=0), kept.max(axis=0)
    wild = (outliers < low - span) | (outliers > high + span)
    wild[:, 1] &= y is not None
    tame = np.where(wild, low, outliers)
    low, high = np.vstack([low, tame]).min(axis=0), np.vstack([high, tame]).max(axis=0)
    drawn = np.where(wild, np.clip(outliers, low - 0.15 * span, high + 0.15 * span), outliers)
    if len(drawn):
        scatter(drawn, s=36, marker="x", color=_OUTLIER, label="outlier", zorder=3)
    for side, j in enumerate((x, y)):
        if j is not None and wild[:, side].any():
            i = int(np.abs(outliers[:, side] - drawn[:, side]).argmax())
            value = _shown(scene, j, outliers[i : i + 1, side])[0]
            note = f"off the scale: {number(value) if isinstance(value, float) else value}"
            spot = [_shown(scene, f, drawn[i : i + 1, s])[0] for s, f in enumerate((x, y))]
            left = drawn[i, 0] > (low[0] + high[0]) / 2
            style = {
                "ha": "right" if left else "left",
                "va": "center",
                "size": 8,
                "color": _OUTLIER,
            }
            axes.annotate(note, spot, (-7 if left else 7, 0), textcoords="offset points", **style)
    axes.set_xlabel(scene.features[x].name, **_PLAIN)
    axes.set_ylabel("cluster" if y is None else scene.features[y].name, **_PLAIN)
    if y is None:
        axes.yaxis.get_major_locator().set_params(integer=True)
    for axis, j in ((axes.xaxis, x), (axes.yaxis, y)):
        if j is not None and scene.features[j].is_time:  # Matplotlib fails on margins past these
            days = np.clip(axis.get_view_interval(), *_SECONDS / 86_400)
            axes.set(**{f"{axis.axis_name}lim": days})
        if j is not None and (category := scene.features[j].category):
            axis.set_ticks(range(len(category.levels)), category.levels, **_PLAIN)
    if scene.features[x].is_time or scene.features[x].category:
        axes.tick_params("x", labelrotation=30)
    axes.spines[["top", "right"]].set_visible(False)


def _shown(scene: Scene, j: int | None, values: Floats) -> Any:
    if j is None:
        return values
    values = values + float(scene.features[j].origin)
    if scene.features[j].is_time:
        return (np.clip(values, *_SECONDS) * 1e6).astype(np.int64).astype("datetime64[us]")
    return values
