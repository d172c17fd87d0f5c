"""The conditions that missing features and a box put on each node of the join tree."""

from __future__ import annotations

import datetime
import decimal
import math
import numbers
import sys
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from relclust.base.errors import RelclustError
from relclust.base.quoting import all_of, double, find_name, literal
from relclust.space.columns import present_sql
from relclust.space.features import Feature, by_column, element_type, is_numeric
from relclust.space.kinds import DURATION, NUMBER
from relclust.sql_oracles.tree import Tree
from relclust.sql_oracles.yannakakis import node_conditions


def conditions(
    tree: Tree, features: tuple[Feature, ...], box: Mapping[str, Any] | None = None
) -> list[str]:
    placed = []
    for name, group in by_column(features).items():
        node, column = tree.place(name)
        if group[0].fill is None:
            placed.append((node, present_sql(group, "n." + column)))
    if box is not None and not isinstance(box, Mapping):
        raise RelclustError("box must be a dict such as {'temp': (low, high)}.")
    outputs = [o for o in tree.staging.query.outputs if not element_type(o.type)[1]]
    known = {o.name: Feature(o.name, o.name, o.type) for o in outputs if is_numeric(o.type)}
    known |= {
        feature.name: feature for feature in features if not (feature.category or feature.place)
    }
    for name, sides in (box or {}).items():
        found = find_name(name, known)
        if found is None:
            raise RelclustError(f"The box names {name!r}. It can bound: {', '.join(known)}.")
        if not isinstance(sides, tuple | list | np.ndarray) or len(sides) != 2:
            raise RelclustError(f"The box needs (low, high) for {name!r}, not {sides!r}.")
        feature = known[found]
        node, column = tree.place(feature.column)
        bounds = [
            _bound(feature, "n." + column, operator, side)
            for operator, side in zip((">=", "<="), sides, strict=True)
            if side is not None
        ]
        placed.append((node, all_of(bounds)))
    return node_conditions(tree, placed)


def _bound(feature: Feature, column: str, operator: str, side: Any) -> str:
    value = feature.of(column)
    side = side.item() if isinstance(side, np.generic) and side.dtype.kind != "M" else side
    if feature.kind is DURATION and isinstance(side, datetime.timedelta):
        side = side.total_seconds()
    if isinstance(side, int) and abs(side) > sys.float_info.max:
        side = math.inf if side > 0 else -math.inf
    if feature.type == "FLOAT" and isinstance(side, float) and abs(side) < 3e38:
        side = float(np.float32(side))  # 0.3 means the FLOAT that was stored for 0.3
    if feature.is_time and isinstance(side, str | datetime.date | np.datetime64):
        zoned = getattr(side, "tzinfo", None) is not None or "ZONE" in feature.type
        kind = "TIMESTAMP_NS" if feature.type == "TIMESTAMP_NS" else "TIMESTAMP"
        limit = f"{literal(str(side))}::{'TIMESTAMPTZ' if zoned else kind}"
        if feature.type == "TIMESTAMPTZ_NS":
            limit = f"{literal(str(side))}::TIMESTAMPTZ_NS"
        number = f"(epoch_ns({limit}) / 1e9)" if limit.endswith("_NS") else f"epoch({limit})"
    elif isinstance(side, numbers.Real | decimal.Decimal) and not math.isnan(side):
        exact = isinstance(side, int | decimal.Decimal) and math.isfinite(side)
        limit = double(float(side))
        if exact:
            limit = format(int(side), "d") if isinstance(side, int) else format(side, "f")
        number = double(float(side))
        if feature.kind is not NUMBER:
            value = replace(feature, origin=0).raw(column)
        elif feature.type == "BOOLEAN":
            value += "::INTEGER"
    else:
        raise RelclustError(f"{side!r} cannot bound {feature.name!r}, which is {feature.type}.")
    inside = f"{value} {operator} {limit}"
    if feature.fill is None:
        return inside
    filled = f"{double(feature.fill + feature.origin)} {operator} {number}"
    return f"if(isfinite({feature.raw(column)}), {inside}, {filled})"
