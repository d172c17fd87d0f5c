"""Synthetic joins in which no row is wrong: many shapes, fan-outs and kinds of column."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from numpy.random import Generator
from scipy import stats
from scipy.special import ndtr

from relclust.base.arrays import Floats

# Each kind makes a column of a standard normal one, so that columns of any kinds can be related.
KINDS: dict[str, Callable[[Floats, Generator], Floats]] = {
    "normal": lambda z, rng: 50 + 10 * z,
    "uniform": lambda z, rng: ndtr(z),
    "exponential": lambda z, rng: -np.log(ndtr(-z)),
    "lognormal": lambda z, rng: np.exp(rng.uniform(0.5, 2) * z),
    "pareto": lambda z, rng: ndtr(-z) ** (-1 / rng.uniform(1.2, 3)),
    "student": lambda z, rng: stats.t.ppf(ndtr(z), 3),
    "counts": lambda z, rng: rng.poisson(rng.choice([0.05, 0.5, 4]) * np.exp(z / 2)) * 1.0,
    "heavy counts": lambda z, rng: np.floor(ndtr(-z) ** -0.7),
    "ratings": lambda z, rng: np.clip(np.round(4 + z), 1, 5),
    "flag": lambda z, rng: (z > rng.uniform(0, 2.7)) * 1.0,
    "mostly zero": lambda z, rng: (rng.random(len(z)) < rng.choice([0.01, 0.05, 0.3])) * np.exp(z),
    "zero, then more": lambda z, rng: np.round(np.maximum(z - 1, 0) * 100),
    "two groups": lambda z, rng: z + 12 * (rng.random(len(z)) < rng.uniform(0.1, 0.5)),
    "seasonal": lambda z, rng: np.sin(2 * z) + rng.normal(0, 0.2, len(z)),
    "category": lambda z, rng: np.floor(ndtr(z) ** 3 * rng.choice([3, 12, 80])),
}
SHAPES = ("pair", "star", "chain", "shared key")
_ROWS = (300, 2000, 12_000)  # of the largest table


@dataclass(frozen=True)
class CleanJoin:
    tables: dict[str, pa.Table]
    query: str
    categories: list[str] | None
    kinds: dict[str, str]  # by column


def clean_join(shape: str, seed: int) -> CleanJoin:
    """Columns of a table share a hidden trait, which its rows partly inherit from their parents."""
    rng = np.random.default_rng([SHAPES.index(shape), seed])
    rows, tie, skew = int(rng.choice(_ROWS)), rng.choice([0, 0.6, 0.95]), rng.choice([1, 2, 5])
    parents = {
        "pair": {"a": [], "b": ["a"]},
        "star": {"a": [], "b": [], "c": ["a", "b"]},
        "chain": {"a": [], "b": ["a"], "c": ["b"]},
        "shared key": {"a": [], "b": ["a"], "c": ["a"]},
    }[shape]
    tables, kinds, conditions, traits = {}, {}, [], dict[str, Floats]()
    for name, above in parents.items():
        is_parent = any(name in others for others in parents.values())
        size = rows // int(rng.integers(8, 25) if not above else 3) if is_parent else rows
        columns, trait = {"id": np.arange(size) * 1.0}, rng.normal(size=size)
        for parent in above:
            keys = (rng.random(size) ** skew * len(traits[parent])).astype(np.int64)
            columns[parent], trait = keys * 1.0, _mixed(traits[parent][keys], trait, tie * 0.8)
            conditions.append(f"{name}.{parent} = {parent}.id")
        for i in range(rng.integers(1, 4)):
            kind = kinds[f"{name}{i}"] = str(rng.choice(list(KINDS)))
            columns[f"{name}{i}"] = KINDS[kind](_mixed(trait, rng.normal(size=size), tie), rng)
        tables[name], traits[name] = pa.table(columns), trait
    query = f"SELECT {', '.join(kinds)} FROM {', '.join(tables)} WHERE {' AND '.join(conditions)}"
    categories = [name for name, kind in kinds.items() if kind == "category"]
    return CleanJoin(tables, query, categories or None, kinds)


def _mixed(first: Floats, second: Floats, correlation: float) -> Floats:
    return np.asarray(correlation * first + np.sqrt(1 - correlation**2) * second)
