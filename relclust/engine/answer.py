"""What a fit of any objective gives, before its rows are fetched."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

from relclust.solvers.center.certified.proof import Proof
from relclust.solvers.center.problem import Solution
from relclust.solvers.groups import Groups
from relclust.solvers.means.traits import Contrast

Progress = Callable[[float, float], None] | None  # takes the radius and the bound
Tally = tuple[list[Counter[int]], int]  # see Prepared.tally


@dataclass(frozen=True)
class Answer:
    """The centers and outliers of a fit, with their cost and clusters, as ids and coordinates."""

    k: int
    solution: Solution  # a center that is not a result has ids of -1; an unknown radius is inf
    proof: Proof | None
    cost: float  # in the user's units, as is its standard error
    cost_error: float
    groups: Groups
    tally: Tally
    contrast: Contrast | None = None
