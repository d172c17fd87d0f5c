"""What the bound search needs of each way to find a proof."""

from __future__ import annotations

from relclust.solvers.center.certified.proof import Proof, bound_of, stronger
from relclust.space.oracle import Points


class Prover:
    """Refutes ever larger radii in short steps, so that several provers can take turns."""

    def __init__(self, witnesses: Points) -> None:
        self.witnesses = witnesses  # of the radius search; the caller keeps them up to date
        self.new_witnesses = self.new_candidates = witnesses[:0]  # finds, which the caller collects
        self.proof: Proof | None = None

    @property
    def bound(self) -> float:
        return bound_of(self.proof)

    def offer(self, proof: Proof | None) -> None:
        """Keep a proof if it is the strongest so far."""
        self.proof = stronger(self.proof, proof)

    def step(self, radius: float, goal: float, left: float) -> bool:
        """Do a little work toward proving `goal`, and give False if more is of no use.

        `radius` is the best radius so far, and `left` is the work that remains.
        """
        raise NotImplementedError
