"""Tables, trees and facts as plain text."""

from __future__ import annotations

import math
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import pyarrow as pa

from relclust.base.quoting import fold_case
from relclust.space.features import Feature, by_column
from relclust.views.values import as_text, values

Bags = list[tuple[str, int]]  # the tables and the rows of each
Edges = list[tuple[int, int, str]]  # parent, child, condition
ROWS = 20
_CELL = 48
_ELEMENTS = 8  # of an array, that are listed one by one


def number(value: float, digits: int = 6) -> str:
    return f"{value:,.0f}" if 10**digits <= abs(value) < 1e15 else f"{value:.{digits}g}"


def cell(value: Any) -> str:
    if value is None:
        return "NULL"
    return number(value) if isinstance(value, float) else as_text(value)


def is_number(kind: pa.DataType) -> bool:
    return pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind)


def table_text(table: pa.Table, rows: int | None = ROWS, widest: int = _CELL) -> str:
    shown = table if rows is None else table[:rows]
    columns = []
    for name, column in zip(shown.column_names, shown.columns, strict=True):
        cells = [printable(text) for text in (name, *map(cell, values(column)))]
        cells = [
            text if len(text) <= widest or rows is None else text[: widest - 3] + "..."
            for text in cells
        ]
        width = max(map(_width, cells))
        pads = [" " * (width - _width(text)) for text in cells]
        right = is_number(column.type)
        columns.append(
            [pad + text if right else text + pad for pad, text in zip(pads, cells, strict=True)]
        )
    lines = ["  " + "  ".join(row).rstrip() for row in zip(*columns, strict=True)]
    if len(shown) < len(table):
        lines.append(f"  ... and {len(table) - len(shown):,} more rows")
    return "\n".join(lines)


def facts_text(facts: list[tuple[str, str]]) -> str:
    return "\n".join(f"{name:<13}{printable(fact)}" for name, fact in facts)


def features_text(
    features: Sequence[Feature], scale: Mapping[str, float], weights: Mapping[str, float] | None
) -> str:
    """Each column, with how it is scaled. A long array is one entry."""
    given, entries = {fold_case(name): by for name, by in (weights or {}).items()}, []
    for column, group in by_column(features).items():
        is_whole = group[0].is_normalized or len(group) > _ELEMENTS
        for feature in group[:1] if is_whole else group:
            entry = f"{feature.name} / {number(scale[feature.name])}"
            if feature.category:
                entry = f"{column} (category)"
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
    """A value must not move the cursor or colour the terminal."""
    if text.isprintable():
        return text
    return "".join(repr(c)[1:-1] if unicodedata.category(c) in ("Cc", "Cs") else c for c in text)


def _width(text: str) -> int:
    if text.isascii():
        return len(text)
    return sum(
        (unicodedata.east_asian_width(c) in "WF") + (not unicodedata.combining(c)) for c in text
    )
