"""Search for a tree that refutes every assignment of some witnesses to k balls.

The centers may lie anywhere, so only the squared distances between witnesses matter. They are in
units of the squared radius. Give a cluster's members any shares that sum to 1: their variance is
then at most the squared radius of any ball around them. So a variance above 1 ends a branch. The
mean under those shares is the cluster's *middle*. `assignment_check.py` defines the tree.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from relclust.base.arrays import Array, Floats, Ints
from relclust.base.compiling import helper, kernel
from relclust.solvers.center.certified.checking.assignment_check import DEEPEST

REFUTED, COVERED, PAUSED, FULL = range(4)  # how a walk ends
DEPTH, NODES, WITNESSES = range(3)  # entries of Walk.counts
LIMIT = 1.0004  # a little over 1, so that a check which sums in another way agrees
_STEPS, _EVEN = 40, 1e-3  # any shares give a true variance, so rough ones will do
_OUTSIDE = 1.004  # a witness that is nearer than this to a middle counts as covered
_FAMILIAR = 0.3  # the most bonus for a witness that is often chosen, as it has often been hardest
_TIE_BREAK = 1e-3  # of witnesses that leave equal room, the farthest is taken
_PRIOR_NODES = 100  # so that the first few choices do not make a witness look familiar


class Walk(NamedTuple):
    """The state of a depth-first walk. At each depth, one witness is placed in one cluster."""

    squares: Floats  # (capacity, capacity) between witnesses
    counts: Ints
    opening: Ints  # (depths,) the witness that every branch takes at that depth, or -1
    witness: Ints  # (depths,)
    cluster: Ints  # (depths,) -1 before the first is tried
    earlier: Ints  # (depths,) the depth of the cluster's previous member, or -1
    latest: Ints  # (k,) the depth of each cluster's last member, or -1
    needs: Array  # (depths, capacity) at least this variance, should a witness join that cluster
    freedom: Array  # (depths, capacity) the share of its center's room that would then be left
    away: Array  # (depths, capacity) the squared distance from that cluster's middle
    node: Ints  # (depths,) its column in the tree
    pull: Floats  # (depths,) the witness's share in its cluster's middle, after a call's first pass
    uses: Array  # (capacity,) the nodes that branch on each witness
    tree: Array  # (2, nodes) uint16, as `assignment_check` reads it
    members: Ints  # scratch, as are the rest
    shares: Floats
    pulls: Floats
    scores: Array
    nearest: Array


def new_walk(k: int, capacity: int, nodes: int) -> Walk:
    """Make an empty walk, with room for `capacity` witnesses and this many nodes."""
    return Walk(
        squares=np.empty((capacity, capacity), np.float32),
        counts=np.zeros(3, np.int64),
        opening=np.full(DEEPEST, -1, np.int64),
        witness=np.zeros(DEEPEST, np.int64),
        cluster=np.zeros(DEEPEST, np.int64),
        earlier=np.zeros(DEEPEST, np.int64),
        latest=np.full(k, -1, np.int64),
        needs=np.empty((DEEPEST, capacity), np.float32),
        freedom=np.empty((DEEPEST, capacity), np.float32),
        away=np.empty((DEEPEST, capacity), np.float32),
        node=np.zeros(DEEPEST, np.int64),
        pull=np.zeros(DEEPEST),
        uses=np.zeros(capacity, np.float32),
        tree=np.zeros((2, nodes), np.uint16),
        members=np.zeros(DEEPEST, np.int64),
        shares=np.zeros(DEEPEST),
        pulls=np.zeros(DEEPEST),
        scores=np.empty(capacity, np.float32),
        nearest=np.empty(capacity, np.float32),
    )


@kernel
def advance(w: Walk, effort: float) -> tuple[int, float]:
    """Continue the walk for about `effort` work, and give the outcome and the work done.

    The outcome is REFUTED if the tree is complete, COVERED if the current clusters' balls hold all
    witnesses, PAUSED if the effort is spent, and FULL if the tree has no more room.
    """
    depth, work = w.counts[DEPTH], 0.0
    for before in range(depth):  # witnesses may have been added
        size = _gather(w, before)
        work += _judge_witnesses(w, before, size, _enclose(w, size))
    while work < effort:
        node = w.counts[NODES]
        if node == w.tree.shape[1] or depth == len(w.witness):
            return FULL, work
        chosen = w.opening[depth] if w.opening[depth] >= 0 else _hardest(w)
        work += 100 + 0.3 * (len(w.latest) + 4) * w.counts[WITNESSES]
        if chosen < 0:
            return COVERED, work
        w.witness[depth], w.cluster[depth], w.node[depth] = chosen, -1, node
        w.tree[0, node], w.counts[NODES] = chosen, node + 1
        w.uses[chosen] += 1
        while True:
            if not _next_cluster(w, depth):
                depth -= 1
                if depth < 0:
                    return REFUTED, work
            elif w.earlier[depth] < 0 or w.needs[w.earlier[depth], w.witness[depth]] <= LIMIT:
                size = _gather(w, depth)
                variance = _enclose(w, size)
                work += 100 * size
                if variance <= LIMIT:
                    work += _judge_witnesses(w, depth, size, variance)
                    break
        w.tree[1, w.node[depth]] |= 1 << w.cluster[depth]
        w.counts[DEPTH] = depth = depth + 1
    return PAUSED, work


@helper
def _next_cluster(w: Walk, depth: int) -> bool:
    """Move this depth's witness to its next cluster, or give False if it has tried them all.

    Empty clusters are alike, so only the first of them is tried.
    """
    cluster = w.cluster[depth]
    if cluster >= 0:
        w.latest[cluster] = w.earlier[depth]
        if w.latest[cluster] < 0 or cluster + 1 == len(w.latest):
            return False
    w.cluster[depth], w.earlier[depth] = cluster + 1, w.latest[cluster + 1]
    w.latest[cluster + 1] = depth
    return True


@helper
def _gather(w: Walk, depth: int) -> int:
    """Put the members of this depth's cluster in `members`, newest first, and give their number."""
    size = 0
    while depth >= 0:
        w.members[size] = w.witness[depth]
        size, depth = size + 1, w.earlier[depth]
    return size


@helper
def _enclose(w: Walk, size: int) -> float:
    """Find shares with a large variance for the gathered cluster, and give that variance.

    Each step moves weight from the member nearest to the middle to the farthest.
    """
    for i in range(size):
        w.shares[i], w.pulls[i] = i == 0, w.squares[w.members[0], w.members[i]]
    variance = 0.0
    for _ in range(_STEPS):
        far, near, least = 0, 0, math.inf
        for i in range(size):
            if w.pulls[i] > w.pulls[far]:
                far = i
            if w.shares[i] > 0 and w.pulls[i] < least:
                near, least = i, w.pulls[i]
        to, away = w.squares[w.members[far]], w.squares[w.members[near]]
        slope, apart = w.pulls[far] - least, to[w.members[near]]
        if slope <= _EVEN or variance > LIMIT:
            break
        step = min(w.shares[near], slope / (2 * apart))
        w.shares[far] += step
        w.shares[near] -= step
        variance += step * (slope - step * apart)
        for i in range(size):
            w.pulls[i] += step * (to[w.members[i]] - away[w.members[i]])
    return variance


@helper
def _judge_witnesses(w: Walk, depth: int, size: int, variance: float) -> float:
    """Record how well each witness would fit this depth's cluster, and give the work.

    It fills that depth's row of `needs`, `away` and `freedom`, from the shares that `_enclose`
    left.
    """
    n, spread = w.counts[WITNESSES], np.float32(variance)
    needs, away, freedom = w.needs[depth], w.away[depth], w.freedom[depth]
    newest, quarter = w.squares[w.members[0]], np.float32(0.25)
    for j in range(n):
        away[j], needs[j] = -spread, quarter * newest[j]
    for i in range(size):
        row, share = w.squares[w.members[i]], np.float32(w.shares[i])
        if share > 0:
            for j in range(n):
                away[j] += share * row[j]
    if size > 1:
        before = w.needs[w.earlier[depth]]
        for j in range(n):
            needs[j] = _larger(needs[j], before[j])
    for j in range(n):
        needs[j] = _larger(needs[j], _joined(away[j], spread))
    member = depth
    for i in range(size):  # rough shares may leave a member outside, and it is not placed twice
        away[w.members[i]] = 0.0
        w.pull[member], member = w.shares[i], w.earlier[member]
    per_room = np.float32(1 / (LIMIT - variance + 1e-6))
    for j in range(n):
        left = _larger(np.float32(0), (np.float32(LIMIT) - needs[j]) * per_room)
        freedom[j] = np.sqrt(left)
    return 50 + 0.5 * n * (size + 2)


@helper
def _joined(away: np.float32, variance: np.float32) -> np.float32:
    """Give the greatest variance from adding a point at this squared distance from the middle."""
    away = _larger(away, variance + np.float32(1e-12))
    return (away + variance) * (away + variance) / (np.float32(4) * away)


@helper
def _larger(first: np.float32, second: np.float32) -> np.float32:
    return first if first > second else second


@helper
def _hardest(w: Walk) -> int:
    """Choose the uncovered witness that leaves the centers least room, or -1 if all are covered."""
    n, scores, nearest = w.counts[WITNESSES], w.scores, w.nearest
    for j in range(n):
        scores[j], nearest[j] = 0.0, 1e3
    for depth in w.latest:
        if depth >= 0:
            freedom, away = w.freedom[depth], w.away[depth]
            for j in range(n):
                scores[j] += freedom[j]
                nearest[j] = away[j] if away[j] < nearest[j] else nearest[j]
    usual, bonus = np.float32((_PRIOR_NODES + w.counts[NODES]) / (n + 1)), np.float32(_FAMILIAR)
    for j in range(n):
        scores[j] -= bonus * w.uses[j] / (w.uses[j] + usual) + np.float32(_TIE_BREAK) * nearest[j]
    chosen, least = -1, math.inf
    for j in range(n):
        if scores[j] < least and nearest[j] > _OUTSIDE:
            chosen, least = j, scores[j]
    return chosen
