"""Write what was learnt as JSON, and read it back. Only the classes listed here are ever built.

A dataclass is an object with its class's name, and an array is its type, its shape and its bytes.
A part that several others share is written once, and then referred to by its number.
"""

from __future__ import annotations

import base64
import dataclasses
from typing import Any

import numpy as np

from relclust.auditing.baseline import DatabaseBaseline, TableBaseline
from relclust.auditing.columns import Column as TableColumn
from relclust.auditing.layout import Slot
from relclust.auditing.problem import LearntRule
from relclust.engine.later_rows import JoinBaseline
from relclust.schemas.description import Description, Link, TableSchema
from relclust.solvers.suspects import lessons, oracle, sheet, shifts
from relclust.solvers.suspects.models import (
    classes,
    column,
    expectation,
    groups,
    guess,
    laws,
    neighbours,
    offsets,
    predictors,
    scales,
    slips,
    tails,
    trend,
)
from relclust.solvers.suspects.steps import STEPS, dependency, whole_row
from relclust.space.categories import Category as Levels
from relclust.space.features import Feature

_CLASSES: dict[str, Any] = {
    kind.__name__: kind
    for kind in (
        *(JoinBaseline, DatabaseBaseline, TableBaseline, Slot, LearntRule, Feature),
        *(Description, TableSchema, Link, oracle.Learnt, lessons.Lesson, shifts.Habit),
        *(sheet.Key, sheet.Field, *STEPS, dependency.Lookup, whole_row.Standardized),
        *(classes.Classes, classes.Examples, column.Column, column.Side, groups.Majorities),
        *(expectation.Expectation, expectation.Axes, expectation.Errors, guess.Guess, laws.Law),
        *(neighbours.Neighbours, predictors.Number, predictors.Levels, scales.Scale, slips.Slip),
        *(tails.Tail, tails.Tails, trend.Trend, offsets.Offsets),
    )
} | {"TableColumn": TableColumn, "FeatureLevels": Levels}
_NAMES = {kind: name for name, kind in _CLASSES.items()}
_TYPES = {"f": "<f8", "i": "<i8", "u": "<i8", "b": "|b1"}


def encoded(whole: Any) -> list[Any]:
    """The parts of a value, each after those that it holds. The last is the value itself."""
    parts: list[Any] = []
    numbers: dict[int, tuple[int, Any]] = {}  # the value is kept, so that its id is not reused

    def plain(value: Any) -> Any:
        if isinstance(value, np.generic):
            return plain(value.item())
        if isinstance(value, float) and not np.isfinite(value):  # JSON has no such numbers
            return {"float": str(value)}
        if value is None or isinstance(value, int | float | str):
            return value
        if type(value) in (tuple, list):
            return [plain(item) for item in value]
        if isinstance(value, frozenset):
            return {"set": sorted(value)}
        if isinstance(value, dict):
            return {"pairs": [[plain(key), plain(item)] for key, item in value.items()]}
        if id(value) not in numbers:
            parts.append(part(value))
            numbers[id(value)] = len(parts) - 1, value
        return {"part": numbers[id(value)][0]}

    def part(value: Any) -> Any:
        if isinstance(value, np.ndarray):
            kind = _TYPES[value.dtype.kind]
            data = base64.b64encode(value.astype(kind).tobytes()).decode()
            return {"array": kind, "shape": value.shape, "data": data}
        names = getattr(value, "_fields", None) or [f.name for f in dataclasses.fields(value)]
        return {
            "class": _NAMES[type(value)],
            "fields": {n: plain(getattr(value, n)) for n in names},
        }

    plain(whole)
    return parts


def decoded(parts: list[Any]) -> Any:
    built: list[Any] = []

    def value(plain: Any) -> Any:
        if isinstance(plain, list):
            return tuple(map(value, plain))
        if not isinstance(plain, dict):
            return plain
        ((tag, content),) = plain.items()
        if tag == "pairs":
            return {value(key): value(item) for key, item in content}
        return (
            built[content]
            if tag == "part"
            else frozenset(content)
            if tag == "set"
            else float(content)
        )

    for part in parts:
        if part.get("array") in _TYPES.values():
            data = base64.b64decode(part["data"], validate=True)
            built.append(np.frombuffer(data, part["array"]).reshape(part["shape"]).copy())
        else:
            built.append(
                _CLASSES[part["class"]](**{n: value(v) for n, v in part["fields"].items()})
            )
    return built[-1]
