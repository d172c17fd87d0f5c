"""A picture of a schema: a box for each table, and an arrow from each child to its parent."""

from __future__ import annotations

from collections import defaultdict
from typing import Any

import networkx as nx

from relclust.schemas.description import Description, Link
from relclust.views.plots import COLORS, new_figure
from relclust.views.text import printable

_COLUMN, _ROW = 3.6, 1.25  # inches from one table to the next
_MOST_INCHES = 60
_SWEEPS = 4  # after a few, the order of the tables stops changing
_LONGEST = 28  # characters of a line
_GREY, _RED = "#66717e", "#d62728"


def plot_schema(schema: Description) -> Any:
    places = _places(schema)
    width = 1 + max(x for x, _ in places.values())
    height = 1 + 2 * max(y for _, y in places.values())
    figure = new_figure(
        min(_MOST_INCHES, max(6, _COLUMN * width)), min(_MOST_INCHES, 1 + _ROW * height)
    )
    axes = figure.subplots()
    axes.set(xlim=(-0.45, width - 0.55), ylim=(-height / 2, height / 2 + 0.15))
    axes.set_axis_off()
    style = {"boxstyle": "round,pad=0.45", "facecolor": "#e3eef8", "edgecolor": COLORS[0]}
    boxes = {}
    for name, table in schema.tables.items():
        key = f"key: {', '.join(table.key)}" if table.key else "no key"
        label = "\n".join(map(_short, (name, f"{table.rows:,} rows", key)))
        boxes[name] = _text(axes, places[name], label, size=9, bbox=style, zorder=3)
    figure.draw_without_rendering()  # an arrow ends at the edge of a box, whose size is then known
    pairs: dict[tuple[str, str], list[Link]] = defaultdict(list)
    for link in schema.links:
        pairs[link.child, link.parent].append(link)
    for (child, parent), links in pairs.items():
        _arrow(axes, boxes[child], boxes[parent], links)
    figure.suptitle(
        "Arrows lead to parents. Solid: declared. Dashed: inferred. Red: has orphans.", size=9
    )
    return figure


def _arrow(axes: Any, child: Any, parent: Any, links: list[Link]) -> None:
    """One arrow for all joins between two tables. It bends if it must pass other tables."""
    (x, y), (to_x, to_y) = child.get_position(), parent.get_position()
    color = _RED if any(link.orphans for link in links) else _GREY
    label = "\n".join(_short(", ".join(link.child_columns)) for link in links)
    line = {"arrowstyle": "-|>", "color": color, "shrinkA": 0, "shrinkB": 1}
    line["linestyle"] = "-" if all(link.declared for link in links) else "--"
    line |= {"patchA": child.get_bbox_patch(), "patchB": parent.get_bbox_patch()}
    if child is parent:
        start, end, middle = (x - 0.09, y + 0.18), (x + 0.09, y + 0.18), (x, y + 0.52)
        line["connectionstyle"] = "arc3,rad=-0.9"
    else:
        bend = 0 if to_x - x == 1 else 0.4 / max(2, abs(to_x - x))
        start, end, aspect = (x, y), (to_x, to_y), _COLUMN / _ROW
        middle = (
            (x + to_x) / 2 + bend * (to_y - y) / aspect / 2,
            (y + to_y) / 2 - bend * (to_x - x) * aspect / 2,
        )
        line["connectionstyle"] = f"arc3,rad={bend}"
    axes.annotate("", end, start, arrowprops=line, zorder=1)
    background = {"facecolor": "white", "linewidth": 0, "pad": 1}
    _text(axes, middle, label, size=7, color=color, bbox=background, zorder=2)


def _places(schema: Description) -> dict[str, tuple[int, float]]:
    """Children stand left of their parents, and each table is level with those it is joined to."""
    graph = nx.DiGraph((k.child, k.parent) for k in schema.links if k.child != k.parent)
    graph.add_nodes_from(schema.tables)
    acyclic = nx.condensation(graph)
    columns = [
        sorted(name for node in nodes for name in acyclic.nodes[node]["members"])
        for nodes in nx.topological_generations(acyclic)
    ]
    heights = dict.fromkeys(schema.tables, 0.0)

    def level(name: str) -> float:
        near = [heights[other] for other in nx.all_neighbors(graph, name)]
        return sum(near) / len(near) if near else len(heights)

    for column in columns * _SWEEPS:
        column.sort(key=level)
        heights |= {name: at - (len(column) - 1) / 2 for at, name in enumerate(column)}
    return {name: (x, -heights[name]) for x, column in enumerate(columns) for name in column}


def _text(axes: Any, place: tuple[float, float], text: str, **style: Any) -> Any:
    return axes.text(*place, text, ha="center", va="center", parse_math=False, **style)


def _short(text: str) -> str:
    text = printable(text)
    return text if len(text) <= _LONGEST else f"{text[: _LONGEST - 3]}..."
