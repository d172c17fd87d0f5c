"""Numbers, values, features and the join tree as plain text."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import pyarrow as pa

from relclust.base.errors import escaped
from relclust.base.quoting import fold_case
from relclust.space.features import Feature, by_column
from relclust.views.values import as_text

Bags = list[tuple[str, int]]  # the tables and the rows of each
Edges = list[tuple[int, int, str]]  # parent, child, condition
ROWS = 20
_ELEMENTS = 8  # of an array, that are listed one by one


def number(value: float, digits: int = 6) -> str:
    return f"{value:,.0f}" if 10**digits <= abs(value) < 1e15 else f"{value:.{digits}g}"


def cell(value: Any) -> str:
    if value is None:
        return "NULL"
    return number(value) if isinstance(value, float) else as_text(value)


def is_number(kind: pa.DataType) -> bool:
    return pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind)


def features_text(
    features: Sequence[Feature], scale: Mapping[str, float], weights: Mapping[str, float] | None
) -> str:
    """Each column, with how it is scaled. A long array is one entry."""
    given, entries = {fold_case(name): by for name, by in (weights or {}).items()}, []
    for column, group in by_column(features).items():
        is_whole = group[0].is_normalized or group[0].place or len(group) > _ELEMENTS
        for feature in group[:1] if is_whole else group:
            entry = f"{feature.name} / {number(scale[feature.name])}"
            if feature.category:
                entry = f"{column} (category)"
            elif feature.place:
                entry = f"{column} / {number(scale[feature.name])} km"
            elif is_whole:
                entry = f"{column} ({len(group):,} numbers{', by cosine' * feature.is_normalized})"
            weight = given.get(fold_case(feature.name), given.get(fold_case(column), 1))
            entries.append(entry + f" with weight {number(weight)}" * (weight != 1))
    return ", ".join(entries)


def percent(share: float) -> str:
    """With enough digits to tell a small share from 0, and a large one from all."""
    nearest_end = min(share, 1 - share)
    digits = 1 if nearest_end <= 0 else max(1, min(12, -math.floor(math.log10(nearest_end)) - 1))
    return f"{share:.{digits}%}"


def tree_text(bags: Bags, edges: Edges) -> str:
    def lines(node: int, depth: int, condition: str) -> Iterator[str]:
        tables, size = bags[node]
        title = f"bag of {tables}" if ", " in tables else tables
        yield printable(f"{'  ' * depth}{title}: {size:,} rows{condition}")
        for parent, child, on in edges:
            if parent == node:
                yield from lines(child, depth + 1, f", on {on}")

    return "\n".join(lines(0, 1, ""))


def printable(text: str) -> str:
    """A value as it is shown. Unlike in a message, a line break in it is written as an escape."""
    return text if text.isprintable() else escaped(text)
