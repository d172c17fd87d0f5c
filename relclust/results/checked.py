"""What a check of an answer gives, or raises."""

from __future__ import annotations

from dataclasses import dataclass

from relclust.base.errors import RelclustError
from relclust.results.identity import Place
from relclust.solvers.center.problem import Problem
from relclust.space.oracle import Points

ROUNDING = 1e-9  # relative; figures this close are the same


@dataclass(frozen=True)
class Checked:
    """An answer that holds, in the terms of one reading of the data."""

    problem: Problem
    centers: Points
    place: Place


def rejected(reason: str) -> RelclustError:
    return RelclustError(
        f"The clustering does not match the database: {reason}. Either the result was altered or "
        "the tables have changed. Fit it again."
    )
