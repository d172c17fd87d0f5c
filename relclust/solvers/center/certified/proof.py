"""A proof that no k centers and z outliers reach a radius, and the check of it.

A leaf gives weights y to some witnesses. If k times the heaviest ball of that radius, plus the z
heaviest sets, is less than the sum of y, then every solution leaves a witness uncovered. On a small
join a proof may first branch on whether a result is a center, or whether a set is removed.
The other kind of proof tries all ways to assign the witnesses to clusters: `assignment_check`.
"""

from __future__ import annotations

from dataclasses import dataclass

from relclust.base.arrays import Floats
from relclust.space.oracle import Points, Sample


@dataclass(frozen=True)
class Branch:
    """Either `center` (a position among the witnesses) or `set` is chosen, or it is not."""

    center: int | None
    set: int | None
    taken: Branch | Floats
    refused: Branch | Floats


@dataclass(frozen=True)
class Proof:
    """That the optimum is above `radius`, by weak duality of the paper's covering LP."""

    radius: float
    witnesses: Points
    weights: Floats  # empty where there are branches, whose leaves have their own
    branches: Branch | None = None  # with these, the witnesses are all of the results
    widths: Floats | None = None  # more than z results lie this near a witness, or it is PLAIN
    sample: Sample | None = None  # the witnesses are drawn from this, and the proof is statistical
    assignments: str | None = None  # in place of weights, a tree of all ways to cluster them
    counts: Floats | None = None  # so many results lie within a witness's width, and nearest to it
