"""Prove a lower bound by branching on which witnesses share a cluster.

`assignments.py` builds the tree for one radius. This file chooses the radii, and brings new
witnesses whenever a branch covers all that it has. Centers may lie anywhere in such a proof. So it
is tight in a *dense* join, which has a result near any place that a center could want, and that is
where the LP is slow.
"""

from __future__ import annotations

import math

import numpy as np

from relclust.base.arrays import Floats, Ints
from relclust.solvers.center.certified import scouting
from relclust.solvers.center.certified.checking.assignment_check import (
    MOST_CLUSTERS,
    MOST_NODES,
    MOST_WITNESSES,
    packed,
    relative_squares,
)
from relclust.solvers.center.certified.checking.check import holds
from relclust.solvers.center.certified.checking.teams import team_distances, teams_near
from relclust.solvers.center.certified.proof import Proof
from relclust.solvers.center.certified.proving import assignments
from relclust.solvers.center.certified.proving.assignments import DEPTH, NODES, WITNESSES, Walk
from relclust.solvers.center.certified.proving.opening import opening
from relclust.solvers.center.certified.proving.prover import Prover
from relclust.solvers.center.problem import Problem
from relclust.space.oracle import BestCenter, Farthest, Points, Removal

_MOST_OUTLIERS = 20  # a witness takes z + 1 results, and up to as many searches
_SLICE = 2e7  # work between two looks at the news
_STEP_WORK = 2e5  # of the Python around one slice
_KEPT = 400  # witnesses that go on to the next radius; each slows every node
_FRESH = 200  # witnesses that the radius search has met since, and that join those
_FIRST_STEP = 2.5  # this far under the goal a tree is tiny, even if the goal is farthest-first's
_LONGEST_STRIDE = 1.05  # a longer one risks a tree that cannot be finished
_SHORTEST_STRIDE = 1.004  # tried for as long as this prover leads, whatever the forecast
_WORTH_TRYING = 1.002  # a smaller gain in the bound does not repay an attempt
_USELESS = 0.01  # of the goal; so low a bound is left to the LP
_OVERSHOOT = 1.003  # an attempt goes on, though the goal has fallen this far below it
_GROWTH = 8  # each tree aims to be this much larger than the last, so the early ones cost little
_LAST_SHARE = 0.6  # of what is left, for a last tree, as its size is only a guess
_FLATTEST, _STEEPEST = 50, 150  # a tree's size grows as some power of the radius between these
_TINY_TREE = 200  # nodes; the sizes of smaller trees foretell nothing
_BEYOND = 1.003  # radii from every middle; a nearer result would count as covered
_WITNESS_SLACK = 0.01  # a witness need only be far, not the farthest
_OUTWARD = 0.3  # a team gathers this much further out, where its members are least covered
_JITTER = 0.05  # of the way to another middle, or results whose teams were tried are found again
_MOST_STALLS = 4  # widenings in a row whose witnesses all turn out to be covered
_CENTER_WORK = 1.5e6  # of the search for one candidate
_NODE_WORK = 1e3  # a first guess, until a finished tree tells
_POOL_WORK = 200  # of looking up whether one witness of the pool has been tried


def suits(problem: Problem) -> bool:
    """Can this kind of proof be sought, and hope to be of use?"""
    is_small = problem.k <= MOST_CLUSTERS and problem.z <= _MOST_OUTLIERS
    return is_small and problem.distance is not None and problem.sample is None


class AssignmentProver(Prover):
    """Proves ever larger radii too small, one slice of a walk at a time."""

    def __init__(self, problem: Problem, witnesses: Points) -> None:
        super().__init__(witnesses)
        self.problem = problem
        self.removed: tuple[int, ...] = ()  # by the best layout
        self._size = problem.z + 1  # of a team
        self._teams, self._distances, self._uses = witnesses[:0], np.empty((0, 0)), np.empty(0)
        self._tried: set[bytes] = set()
        self._walk: Walk | None = None
        self._radius, self._ceiling, self._spent = 0.0, math.inf, 0.0
        self._trees: list[tuple[float, int]] = []  # the radius and the nodes of each proof
        self._node_work, self._widened_at, self._stalls = _NODE_WORK, -1, 0

    def step(self, radius: float, goal: float, left: float) -> bool:
        """Walk for one slice. A radius whose tree cannot be finished becomes the ceiling."""
        if self._walk is None or not self.bound < self._radius <= min(radius, goal * _OVERSHOOT):
            self._radius = self._next_radius(goal, left)
            least = self.bound * (1 if self._radius == goal else _WORTH_TRYING)
            if self._radius <= max(least, _USELESS * goal):
                self._walk = None
                return False
            self._begin()
        assert self._walk is not None
        walk = self._walk
        outcome, work = assignments.advance(walk, _SLICE)
        self.problem.work += work + _STEP_WORK
        self._spent += work
        if outcome == assignments.PAUSED or (outcome == assignments.COVERED and self._widen(walk)):
            return True
        self._walk, self._uses = None, self._uses / 2 + walk.uses[: len(self._uses)]
        proof = self._proof_of(walk) if outcome == assignments.REFUTED else None
        if proof is None:
            self._ceiling = self._radius
        else:
            self.offer(proof)
            self._trees.append((self._radius, max(_TINY_TREE, int(walk.counts[NODES]))))
            self._node_work = self._spent / walk.counts[NODES]
        return True

    def _next_radius(self, goal: float, left: float) -> float:
        """Choose the next radius to refute, from the sizes of the last two trees.

        A tree grows as a high power of the radius. Each stride aims at a tree several times larger
        than the last, up to the largest that the remaining work can finish.
        """
        if not self._trees:
            aim = max(min(goal, self._ceiling) / _FIRST_STEP, self.bound * _LONGEST_STRIDE)
        else:
            (before, fewer), (last, nodes) = [self._trees[0], *self._trees][-2:]
            power = math.log(nodes / fewer) / math.log(last / before) if last > before else 0.0
            power = min(max(power, _FLATTEST), _STEEPEST)
            room = max(1, _LAST_SHARE * min(left / self._node_work, MOST_NODES) / nodes)
            growth = room if room < _GROWTH else min(_GROWTH, math.sqrt(room))
            aim = max(last, self.bound) * min(_LONGEST_STRIDE, growth ** (1 / power))
            aim = min(aim, last * room ** (1 / power))
            if last == self.bound:  # another opening may give a far smaller tree
                aim = max(aim, last * _SHORTEST_STRIDE)
            if nodes == _TINY_TREE:
                aim = max(last, self.bound) * _LONGEST_STRIDE
        if goal < self._ceiling and goal <= aim * _WORTH_TRYING:
            return goal
        return min(aim, math.sqrt(self.bound * self._ceiling) if self.bound else aim)

    def _begin(self) -> None:
        """Start a walk on the witnesses that have served best, and on the latest others."""
        kept = np.argsort(-self._uses, kind="stable")[:_KEPT]
        self._teams, self._uses = self._teams[self._members(kept)], self._uses[kept]
        self._distances = self._distances[np.ix_(kept, kept)]
        self._tried = {ids.tobytes() for ids in self._teams.ids} if self._size == 1 else self._tried
        walk = assignments.new_walk(self.problem.k, MOST_WITNESSES, MOST_NODES)
        fresh = self._untried(self.witnesses)[-_FRESH:]
        self._add(walk, fresh if self._size == 1 else fresh[:0])  # teams are made only at need
        n = len(self._uses)
        first = opening(self.problem, walk.squares[:n, :n])
        walk.opening[: len(first)] = first
        self._walk, self._spent, self._widened_at = walk, 0.0, -1

    def _widen(self, walk: Walk) -> bool:
        """Add witnesses that the walk's balls miss. Give False if the join seems to have none."""
        problem, floor = self.problem, self._radius * _BEYOND
        depth = walk.counts[DEPTH]
        self._stalls = self._stalls + 1 if walk.counts[NODES] == self._widened_at else 0
        self._widened_at = int(walk.counts[NODES])
        assignments.advance(walk, 0.0)  # leaves each cluster's shares
        places = self._teams.coords.reshape(
            len(self._uses), self._size, self.witnesses.coords.shape[1]
        ).mean(axis=1)
        places, clusters = places[walk.witness[:depth]], walk.cluster[:depth]
        shares = (clusters == np.unique(clusters)[:, None]) * walk.pull[:depth]
        middles = shares @ places if depth else self.witnesses.coords[:1]
        missed = self._missed_in_pool(middles, floor)
        if len(missed) < problem.k:
            missed += self._missed_in_join(middles, floor, missed)
        if not len(missed) and self._size > 1:
            steps = problem.rng.permutation(middles) - middles
            missed = self._missed_in_join(middles + _JITTER * steps, floor, missed)
        missed = missed[: (MOST_WITNESSES - len(self._uses)) * (self._stalls < _MOST_STALLS)]
        if not len(missed):
            searches = [BestCenter(places[clusters == c]) for c in np.unique(clusters)]
            for center in problem.search_all(searches, _CENTER_WORK):
                self.new_candidates += center.points
            return False
        self._tried |= {ids.tobytes() for ids in missed.ids}
        if self._size > 1:
            nearest = middles[problem.distances(middles, missed.coords).argmin(axis=0)]
            missed = teams_near(problem, missed.coords + _OUTWARD * (missed.coords - nearest))
        self._add(walk, missed)
        return True

    def _missed_in_join(self, middles: Floats, floor: float, known: Points) -> Points:
        """Search the join for untried results that are farther than `floor` from all middles."""
        removal = Removal(self.removed)
        search = Farthest(middles, floor=floor, slack=_WITNESS_SLACK, removal=removal)
        found = self._untried(self.problem.explore(scouting.far_apart, search, known))
        self.new_witnesses += found
        return found

    def _missed_in_pool(self, middles: Floats, floor: float) -> Points:
        """Pick such results farthest-first among the witnesses of the radius search."""
        problem, pool = self.problem, self._untried(self.witnesses)
        pool = pool[~pool.within(self.removed)]
        away, picks = problem.distances(middles, pool.coords).min(axis=0), []
        while away.max(initial=0.0) > floor:
            picks.append(int(away.argmax()))
            away = np.minimum(away, problem.distances(pool.coords[picks[-1:]], pool.coords)[0])
            away *= len(picks) < 2 * problem.k
        return pool[np.array(picks, np.int64)]

    def _untried(self, points: Points) -> Points:
        return points[np.flatnonzero([ids.tobytes() not in self._tried for ids in points.ids])]

    def _add(self, walk: Walk, teams: Points) -> None:
        """Give the walk more witnesses, each a team of z + 1 results."""
        had, self._teams = len(self._uses), self._teams + teams
        self._tried |= {ids.tobytes() for ids in teams.ids} if self._size == 1 else set()
        new = team_distances(self.problem, self._teams.coords, teams.coords)
        self._distances = np.block([[self._distances, new[:had]], [new.T]])
        self._uses = np.append(self._uses, np.zeros(new.shape[1]))
        n, known = len(self._uses), walk.counts[WITNESSES]
        squares = relative_squares(self._distances[known:], self._radius)
        walk.squares[known:n, :n], walk.squares[:n, known:n] = squares, squares.T
        walk.counts[WITNESSES] = n
        self.problem.work += 2 * n * n + _POOL_WORK * len(self.witnesses)

    def _members(self, teams: Ints) -> Ints:
        """Give the positions of the results in these teams."""
        return (self._size * teams[:, None] + np.arange(self._size)).ravel()

    def _proof_of(self, walk: Walk) -> Proof | None:
        """Turn a finished walk into a proof, with just the witnesses that its tree uses."""
        tree, used = walk.tree[:, : walk.counts[NODES]], np.flatnonzero(walk.uses)
        tree[0] = np.searchsorted(used, tree[0])
        witnesses = self._teams[self._members(used)]
        proof = Proof(self._radius, witnesses, np.empty(0), assignments=packed(tree))
        if self._size == 1:
            return proof
        # Between teams the variance can have several peaks, and the check may climb another.
        self.problem.work += self._spent / 2
        return proof if holds(proof, self.problem) else None
