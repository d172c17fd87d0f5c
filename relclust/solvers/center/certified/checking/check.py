"""Check a proof of any kind, trusting nothing of the search that found it.

`holds` is the entry, and `proof.py` gives the inequality that weights must satisfy. It is checked
on the weights themselves, with a margin on the safe side, so no tolerance of an LP solver enters a
bound. Saved models hold these proofs, so every kind must stay checkable.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

import numpy as np

from relclust.base.arrays import Bools, Floats, Ints, in_any
from relclust.solvers.arrays.covering import MARGIN, allowed_ball
from relclust.solvers.center.certified.checking import cells
from relclust.solvers.center.certified.checking.assignment_check import (
    MOST_WITNESSES,
    tree_holds,
    unpacked,
)
from relclust.solvers.center.certified.checking.neighborhoods import (
    FIRST_FOUND,
    PLAIN,
    droppable,
    has_enough_neighbors,
    reach,
)
from relclust.solvers.center.certified.checking.teams import are_teams, team_distances
from relclust.solvers.center.certified.proof import Branch, Proof
from relclust.solvers.center.measure import most_in_sample
from relclust.solvers.center.problem import Problem
from relclust.space.oracle import HeaviestBall, Members, Points, Sample

_MOST_COMPARED = 2000  # witnesses whose distances to each other are worth a matrix


@dataclass(frozen=True)
class Choices:
    """What the branches above a node have decided. A set of one result is its position."""

    centers: frozenset[int] = frozenset()
    not_centers: frozenset[int] = frozenset()
    sets: frozenset[int] = frozenset()
    not_sets: frozenset[int] = frozenset()

    def after(self, center: int | None, key: int | None, taken: bool) -> Choices:
        """Add one decision: the center, or else the set `key`, is taken or refused."""
        name = ("" if taken else "not_") + ("sets" if center is None else "centers")
        return replace(self, **{name: getattr(self, name) | {key if center is None else center}})


@dataclass
class Remainder:
    """The covering problem that is left of a small join after some choices.

    `open` marks the results still to cover, `allowed` those that may still be centers, and `sets`
    has the sets that may still be removed. It `is_void` if the choices contradict each other.
    """

    holds: Bools
    all_sets: Ints
    problem: Problem
    choices: Choices
    k: int = field(init=False)
    z: int = field(init=False)

    def __post_init__(self) -> None:
        chosen, centers = self.choices, sorted(self.choices.centers)
        self.k, self.z = self.problem.k - len(centers), self.problem.z - len(chosen.sets)
        gone = in_any(self.all_sets, chosen.sets)
        self.is_void = min(self.k, self.z) < 0 or bool(gone[centers].any())
        self.open = ~gone & ~self.holds[centers].any(axis=0)
        self.allowed = ~gone & (self.k > 0)
        self.allowed[[*centers, *chosen.not_centers]] = False
        self.is_void |= not centers and not self.allowed.any()  # a result is always kept
        barred = [*chosen.sets, *chosen.not_sets, *self.all_sets[centers].ravel()]
        self.sets = np.where(np.isin(self.all_sets, barred), -1, self.all_sets)

    def is_refuted_by(self, weights: Floats) -> bool:
        """Do these weights show that the open results cannot all be covered?"""
        if self.is_void:
            return True
        weights = np.where(self.open, weights, 0.0)
        heaviest = (self.holds[self.allowed] @ weights).max(initial=0.0)
        return bool(weights.any() and heaviest <= allowed_ball(weights, self.sets, self.k, self.z))


def holds(proof: Proof, problem: Problem) -> bool:
    """Check a proof whose witnesses are known to be results, with the sets that they claim."""
    if proof.assignments is not None:
        return _assignments_hold(proof.assignments, proof, problem)
    witnesses, weights = proof.witnesses, proof.weights
    repeats = len(np.unique(witnesses.ids, axis=0)) < len(witnesses)
    if not (0 <= proof.radius < math.inf) or (repeats and proof.sample is None):
        return False
    if proof.branches is not None:
        within = problem.distances(witnesses.coords, witnesses.coords) <= proof.radius * (
            1 + MARGIN
        )
        listed = len(witnesses) == problem.oracle.count and not repeats
        return listed and _tree_holds(proof.branches, within, witnesses, problem, Choices())
    z = problem.z
    if not _are_weights(weights, len(witnesses)):
        return False
    if proof.sample is not None:
        z = most_in_sample(proof.sample.size * problem.z / problem.oracle.count)
        if problem.by_sets or not _are_drawn(witnesses, proof.sample, problem):
            return False
    widths = np.full(len(witnesses), PLAIN) if proof.widths is None else proof.widths
    if widths.shape != weights.shape:
        return False
    if proof.counts is not None:
        if not _are_cells(problem, witnesses.coords, widths, proof.counts):
            return False
        allowed = cells.allowed_ball(weights, proof.counts, problem.k, problem.z)
    elif all(
        width == PLAIN
        or (width >= 0 and not problem.by_sets and has_enough_neighbors(problem, point, width))
        for point, width in zip(witnesses.coords, widths, strict=True)
    ):
        allowed = allowed_ball(weights, droppable(problem, witnesses, widths), problem.k, z)
    else:
        return False
    too_heavy = HeaviestBall(
        witnesses.coords,
        weights=weights,
        reach=reach(proof.radius, widths),
        floor=allowed * (1 + MARGIN / 2),
        slack=FIRST_FOUND,
    )
    if allowed > 0 and _heaviest_overlap(problem, too_heavy) <= too_heavy.floor:
        return True
    found = problem.search(too_heavy)
    return allowed > 0 and found.complete and not len(found.points)


def _heaviest_overlap(problem: Problem, ball: HeaviestBall) -> float:
    """Bound the weight of any ball from the witnesses alone, without a search.

    The witnesses that one center reaches have balls that overlap. This decides a packing, whose
    balls nearly touch, so that a search of the join might never rule out a center between them.
    """
    if not problem.is_metric or len(ball.points) > _MOST_COMPARED:
        return math.inf
    reaches = np.broadcast_to(ball.reach, len(ball.points)) * (1 + MARGIN)
    overlap = problem.distances(ball.points, ball.points) <= reaches + reaches[:, None]
    return float((overlap @ ball.weights).max())


def _assignments_hold(text: str, proof: Proof, problem: Problem) -> bool:
    """Check a tree of assignments, whose witnesses are teams of z + 1 results."""
    tree, witnesses = unpacked(text), proof.witnesses
    teams, spare = divmod(len(witnesses), problem.z + 1)
    if tree is None or spare or teams > MOST_WITNESSES or problem.distance is None:
        return False
    distances = team_distances(problem, witnesses.coords, witnesses.coords)
    return are_teams(problem, witnesses) and tree_holds(tree, distances, proof.radius, problem.k)


def _are_cells(problem: Problem, sites: Floats, widths: Floats, counts: Floats) -> bool:
    """Are the cells well formed, and does the join have the counts that they claim?"""
    if not (_are_weights(widths, len(sites)) and _are_weights(counts, len(sites)) and counts.all()):
        return False
    return cells.has_cells(problem) and cells.have_counts(problem, sites, widths, counts)


def _are_weights(weights: Floats, count: int) -> bool:
    return (
        weights.shape == (count,)
        and count > 0
        and bool(np.all(np.isfinite(weights) & (weights >= 0)))
    )


def _are_drawn(witnesses: Points, sample: Sample, problem: Problem) -> bool:
    """Does the sample hold each witness, at least as often as the proof uses it?"""
    places, times = np.unique(witnesses.coords, axis=0, return_counts=True)
    return all(
        len(problem.search(Members(place[None], reach=0.0, n=n, sample=sample)).points) == n
        for place, n in zip(places, times.tolist(), strict=True)
    )


def _tree_holds(
    node: Branch | Floats, within: Bools, witnesses: Points, problem: Problem, choices: Choices
) -> bool:
    """Is every case below this node of a branching proof refuted?"""
    if not isinstance(node, Branch):
        rest = Remainder(within, problem.sets_of(witnesses), problem, choices)
        return _are_weights(node, len(witnesses)) and rest.is_refuted_by(node)
    if node.center is not None and not 0 <= node.center < len(witnesses):
        return False
    return all(
        _tree_holds(child, within, witnesses, problem, choices.after(node.center, node.set, taken))
        for child, taken in ((node.taken, True), (node.refused, False))
    )
