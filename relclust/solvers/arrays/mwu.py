"""The covering LP by multiplicative weights on a k-d tree (section 3.2).

(2 + eps) k centers, 2fz boxes, 2 + eps times the optimal radius. A point carries a weight only once
a rounding has found it uncovered. A radius is decided as soon as the weights prove it too small, or
the average solution rounds to few enough centers.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from relclust.base.arrays import Floats, Ints
from relclust.solvers.arrays import radii
from relclust.solvers.arrays.covering import MARGIN
from relclust.solvers.arrays.kdtree import KdTree
from relclust.solvers.arrays.radii import Attempt, Cover, Instance
from relclust.solvers.arrays.spaces import Euclidean


def solve_mwu(instance: Instance, eps: float, tree: KdTree, boxes: Any) -> Cover:
    """Search the radii by this method. `boxes` has the tree's canonical nodes for each set."""
    rungs = radii.ladder(instance.space, _stretch(eps))
    return radii.solve(instance, lambda part: prepare(part, eps, tree, boxes), rungs)


def prepare(
    instance: Instance, eps: float, tree: KdTree | None = None, boxes: Any = None
) -> Attempt:
    """Build what all radii share, and give the function that attempts one radius."""
    assert isinstance(instance.space, Euclidean)
    tree = tree or KdTree(instance.space)
    points, spots = np.nonzero(instance.sets >= 0)
    keys, rows = np.unique(instance.sets[points, spots], return_inverse=True)
    nodes = tree.matrix(rows, tree.leaf_of[points], len(keys)) if boxes is None else boxes[keys]
    most = math.floor((2 + eps) * instance.k)
    width = instance.k + min(instance.z, instance.sets.shape[1]) + 1  # how often a point is covered

    def attempt(radius: float) -> Cover | None:
        radius *= 1 + MARGIN
        outer = radius * _stretch(eps)
        weighted, shares, rounds = np.empty(0, np.int64), np.zeros(len(keys)), 4 * width
        while True:
            chosen = {int(keys[i]): shares[i] for i in np.flatnonzero(shares)}
            cover = radii.rounded(instance, chosen, 2 * outer, 2 * most + 8)
            if len(cover.centers) <= most:
                return cover
            fresh = np.setdiff1d(cover.centers, weighted)
            rounds = rounds + width if 2 * len(fresh) > len(cover.centers) else 2 * rounds
            weighted = np.append(weighted, fresh)
            balls = tree.balls(weighted, radius, outer)
            found = _average_shares(instance, tree, weighted, balls, nodes, rounds, width)
            if found is None:
                return None
            shares = found

    return attempt


def _stretch(eps: float) -> float:
    """The factor lost twice: between two guesses at the radius, and by an approximate ball."""
    return math.sqrt(1 + eps / 2)


def _average_shares(
    instance: Instance,
    tree: KdTree,
    weighted: Ints,
    balls: Any,
    boxes: Any,
    rounds: int,
    width: int,
) -> Floats | None:
    """The average share of each box over the rounds, or None if the weights refute the radius."""
    k, z = instance.k, min(instance.z, boxes.shape[0])
    rate = math.sqrt(math.log(len(weighted) + 1) / (width * rounds))
    # The nodes above the weighted points are the only ones whose sums matter to a box.
    levels = np.arange(tree.size.bit_length())
    paths = (tree.leaf_of[weighted][:, None] >> levels).ravel()
    above = tree.matrix(np.repeat(np.arange(len(weighted)), len(levels)), paths, len(weighted))
    holding = (boxes @ above.T).tocsr()
    touched = np.flatnonzero(np.diff(holding.indptr))
    holding, by_node, pushed = holding[touched], balls.tocsc(), balls.T.tocsr()
    covered, taken = np.zeros(len(weighted)), np.zeros(boxes.shape[0])
    for _ in range(rounds):
        instance.check_time()
        weights = np.exp(-rate * (covered - covered.min()))
        # The oracle: each weight goes to the nodes of its ball, and a center sums its path.
        around = tree.sums_down(pushed @ weights)
        center, inside = int(around.argmax()), holding @ weights
        heavy = np.argsort(-inside, kind="stable")[:z]
        if k * around[center] + inside[heavy].sum() < weights.sum() * (1 - MARGIN):
            return None
        # The update: a point is covered where the center's path meets the nodes of its ball.
        for node in tree.leaf_of[center] >> levels:
            covered[by_node.indices[by_node.indptr[node] : by_node.indptr[node + 1]]] += k
        for box in heavy:
            covered[holding.indices[holding.indptr[box] : holding.indptr[box + 1]]] += 1
        taken[touched[heavy]] += 1
    return taken / rounds
