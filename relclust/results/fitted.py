"""What a fit found, as plain data."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

import pyarrow as pa

from relclust.base.arrays import Ints
from relclust.engine.outlier_sources import Source
from relclust.plan.model import Path
from relclust.results.identity import Identity
from relclust.results.model import Model
from relclust.solvers.center.certified.proof import Proof


@dataclass(frozen=True)
class Origin:
    """Where the answer lies in the database, and how the database was read."""

    query: str
    reading: dict[str, Any]  # the options of the Join that say what is read
    sources: tuple[Source, ...]
    center_ids: Ints
    removed_sets: tuple[int, ...]
    shards: int
    columns: dict[str, dict[str, str]]  # the types in each table of `removed`
    merged: tuple[Path, ...] = ()  # the views, CTEs and subqueries that were planned as joins


@dataclass(eq=False, repr=False)
class Fitted:
    centers: pa.Table
    radius: float | None
    lower_bound: float
    exact: bool
    confidence: float
    outliers: pa.Table
    removed: dict[str, pa.Table]
    count: int
    scale: dict[str, float]
    method: str
    k: int
    z: int
    outliers_used: int  # results, rows or values
    results_removed: int
    missing: dict[str, int]  # by table: rows with a missing feature, which were dropped or filled
    proof: Proof | None
    model: Model
    origin: Origin
    details: dict[str, Any] = field(default_factory=dict)
    objective: str = "center"
    cost: float = 0.0
    cost_error: float = 0.0
    # A model file may lack these.
    sizes: pa.Table | None = None
    examples: pa.Table | None = None
    traits: list[str] | None = None
    unused: dict[str, dict[str, int]] | None = None  # by table: the rows in no result, by cause
    _identity: Identity | None = None

    @property
    def features(self) -> list[str]:
        return list(dict.fromkeys(feature.name for feature in self.model.features))

    @property
    def _is_cleaned(self) -> bool:
        """Was it fitted with z="auto", to the join without the rows that stand out?"""
        return "suspects" in self.details

    @property
    def _drift(self) -> float:
        return self._identity.drift if self._identity else 0.0

    @property
    def _reach(self) -> float:
        """The radius, plus room for a subquery's sums to vary."""
        return math.inf if self.radius is None else self.radius + 2 * self._drift
