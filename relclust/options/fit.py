"""The options of a fit, checked before any data is read."""

from __future__ import annotations

import math
import numbers
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from relclust.base import limits
from relclust.base.errors import RelclustError

METHODS = ("auto", "greedy", "rcro", "rcto1", "rcto")


@dataclass
class Options:
    k: int
    z: int | float = 0
    outliers_from: Any = None
    method: str = "auto"
    seed: int | None = 0
    time_limit: float | None = None
    gap: float = 0.02
    eps: float = 0.1
    trials: int | None = None

    def __post_init__(self) -> None:
        self.k = limits.whole("k", self.k, 1, limits.CENTERS)
        self._check_outliers()
        self.seed = check_seed(self.seed)
        if self.time_limit is not None:
            self.time_limit = limits.real("time_limit", self.time_limit, 0)
        self.gap = 0.0 if self.gap == 0 else limits.real("gap", self.gap, 0)
        self.eps = check_eps(self.eps)
        if self.trials is not None:
            self.trials = limits.whole("trials", self.trials, 1, limits.TRIALS)
            if self.method != "rcto":
                raise RelclustError("trials is the budget of method='rcto' alone. Leave it out.")

    def budget(self, count: int) -> int:
        """z as a number of outliers, for a join of this size."""
        return math.floor(Fraction(str(self.z)) * count) if 0 < self.z < 1 else int(self.z)

    def _check_outliers(self) -> None:
        by_sets = self.outliers_from is not None
        limits.choice("method", self.method, METHODS)
        if self.method in (("greedy", "rcro") if by_sets else ("rcto1", "rcto")):
            raise RelclustError(
                f"method={self.method!r} drops join results, so it takes no outliers_from. To "
                "remove rows, use 'auto', 'rcto1' or 'rcto'."
                if by_sets
                else f"method={self.method!r} removes rows of tables. Name them in outliers_from, "
                "or use 'auto', 'greedy' or 'rcro' to drop join results."
            )
        is_share = isinstance(self.z, numbers.Real) and 0 < float(self.z) < 1
        if is_share and by_sets:
            raise RelclustError("With outliers_from, z counts rows or values. Give a whole number.")
        most = limits.REMOVALS if by_sets else math.inf
        self.z = float(self.z) if is_share else limits.whole("z", self.z, 0, most)


def check_seed(seed: object) -> int | None:
    return None if seed is None else limits.whole("seed", seed, 0)


def empty_box() -> RelclustError:
    return RelclustError("No result lies in the box, so none can be sampled. Widen it.")


def check_eps(eps: object) -> float:
    number = limits.real("eps", eps, 0, 10)
    if number < limits.EPS:
        raise RelclustError(f"eps is {number:g}, below the limit of {limits.EPS:g}. Raise it.")
    return number
