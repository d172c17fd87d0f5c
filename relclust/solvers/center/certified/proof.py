"""A proof that no k centers and z outliers reach some radius, as plain data that can be saved.

Most proofs give weights y to some results, the *witnesses*. If

    k * (the heaviest ball of that radius) + (the z heaviest sets) < the sum of y,

then every solution leaves a witness uncovered. This is weak duality for the covering LP of
Surianarayanan, Kumar and Sintos (section 2.2). The optional fields of `Proof` give the other kinds.
`proving` finds proofs, and `checking` checks them and explains each kind.
"""

from __future__ import annotations

from dataclasses import dataclass

from relclust.base.arrays import Floats
from relclust.space.oracle import Points, Sample


@dataclass(frozen=True)
class Branch:
    """A case split: `center` (a position among the witnesses) or `set` is chosen, or it is not.

    Each case is refuted by a further split, or by weights.
    """

    center: int | None
    set: int | None
    taken: Branch | Floats
    refused: Branch | Floats


@dataclass(frozen=True)
class Proof:
    """The evidence that the optimal radius is above `radius`."""

    radius: float
    witnesses: Points
    weights: Floats  # empty where there are branches, whose leaves have their own
    branches: Branch | None = None  # with these, the witnesses are all of the results
    widths: Floats | None = None  # more than z results lie this near a witness, or it is PLAIN
    sample: Sample | None = None  # the witnesses are drawn from this, and the proof is statistical
    assignments: str | None = None  # in place of weights, a tree of all ways to cluster them
    counts: Floats | None = None  # so many results lie within a witness's width, and nearest to it


def bound_of(proof: Proof | None) -> float:
    """Give the lower bound that a proof shows, which is 0 without one."""
    return proof.radius if proof else 0.0


def stronger(proof: Proof | None, other: Proof | None) -> Proof | None:
    """Give the proof with the larger bound, or the first of two equal ones."""
    return other if bound_of(other) > bound_of(proof) else proof
