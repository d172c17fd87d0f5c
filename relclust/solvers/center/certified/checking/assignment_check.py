"""Check a tree which shows that some witnesses fit in no k balls. It trusts nothing of the search.

A node names a witness, and has a bit for each cluster. The witness must join a cluster that has
members, or the first that has none. Where the bit is set, the next subtree in preorder refutes that
choice. Where it is not, the cluster with the witness must fit in no ball: some shares of its
members, which the check finds for itself, have a variance above the squared radius.
"""

from __future__ import annotations

import base64
import math
import zlib

import numpy as np

from relclust.base.arrays import Array, Floats, Ints
from relclust.base.compiling import helper, kernel

MOST_CLUSTERS = 16  # the bits of a node
MOST_NODES = 2_000_000  # which take about 6 MB in a model file
MOST_WITNESSES = 1024  # their squared distances then fit in a processor's cache
DEEPEST = 400  # placements on one path; a cluster is pinned down by a few
_ABOVE = 1 + 1e-7  # far above the rounding in a variance
_FAR = 16.0  # squares are cut off here, as any above 4 keeps two witnesses apart
_STEPS = 5000  # a cap; a few steps are usually enough
_SLICE = 50_000  # nodes between two looks at Ctrl-C
_HOLDS, _FAILS, _UNFINISHED = range(3)


def packed(tree: Array) -> str:
    """Encode a tree as text for a model file. Row 0 has each node's witness, and row 1 its bits."""
    return base64.b64encode(zlib.compress(tree.astype("<u2").tobytes(), 1)).decode()


def unpacked(text: str) -> Array | None:
    """Decode a tree, or give None if the text is not one."""
    try:
        data = zlib.decompressobj().decompress(base64.b64decode(text), 4 * MOST_NODES)
        return np.frombuffer(data, "<u2").astype(np.uint16).reshape(2, -1)
    except (TypeError, ValueError, zlib.error):
        return None


def relative_squares(distances: Floats, radius: float) -> Floats:
    """Square the distances, in units of the squared radius."""
    with np.errstate(over="ignore"):
        return np.minimum(np.square(distances / radius), _FAR)


def tree_holds(tree: Array, distances: Floats, radius: float, k: int) -> bool:
    """Does the tree refute every assignment of the witnesses to k balls of this radius?

    The distances must be Euclidean, or lower bounds on Euclidean ones.
    """
    if not tree.size or tree[0].max() >= len(distances) or k > MOST_CLUSTERS or not radius > 0:
        return False
    squares = relative_squares(distances, radius)
    members, sizes = np.zeros((k + 1, DEEPEST + 1), np.int64), np.zeros(k + 1, np.int64)
    path, place = np.full((2, DEEPEST + 1), -1, np.int64), np.array([0, 1])
    path[0, 0], scratch, outcome = 0, np.zeros((2, DEEPEST + 1)), _UNFINISHED
    while outcome == _UNFINISHED:
        outcome = _follow(tree, squares, members, sizes, path, place, scratch)
    return outcome == _HOLDS


@kernel
def _follow(
    tree: Array, squares: Floats, members: Ints, sizes: Ints, path: Ints, place: Ints, work: Floats
) -> int:
    """Check the next slice of nodes, and say whether the tree holds, fails or is unfinished.

    `path` has each depth's node and cluster, and `place` the depth and the next unread node.
    """
    depth, unread, k = place[0], place[1], len(sizes) - 1
    while unread < place[1] + _SLICE:
        node, cluster = path[0, depth], path[1, depth]
        if cluster >= 0:
            sizes[cluster] -= 1
        if cluster == k - 1 or (cluster >= 0 and sizes[cluster] == 0):
            if depth == 0:
                return _HOLDS
            depth -= 1
            continue
        path[1, depth] = cluster = cluster + 1
        members[cluster, sizes[cluster]] = tree[0, node]
        sizes[cluster] += 1
        if tree[1, node] >> cluster & 1:
            if unread == tree.shape[1] or depth == DEEPEST:
                return _FAILS
            depth, unread = depth + 1, unread + 1
            path[0, depth], path[1, depth] = unread - 1, -1
        elif not _is_too_wide(squares, members[cluster, : sizes[cluster]], work[0], work[1]):
            return _FAILS
    place[0], place[1] = depth, unread
    return _UNFINISHED


@helper
def _is_too_wide(squares: Floats, members: Ints, shares: Floats, means: Floats) -> bool:
    """Do some shares of the members have a variance above 1, so that no ball holds them?

    The shares climb by pairwise steps from the newest member, or failing that from another. `means`
    is kept equal to squares @ shares.
    """
    size = len(members)
    for start in range(size - 1, -1, -1):
        for i in range(size):
            shares[i], means[i] = i == start, squares[members[start], members[i]]
        for _ in range(_STEPS):
            variance, gaining, losing, least = 0.0, 0, 0, math.inf
            for i in range(size):
                variance += shares[i] * means[i] / 2
                gaining = i if means[i] > means[gaining] else gaining
                if shares[i] > 0 and means[i] < least:
                    losing, least = i, means[i]
            if variance > _ABOVE:
                return True
            if means[gaining] - least < 1e-6:
                break
            up, down = squares[members[gaining]], squares[members[losing]]
            moved = min(shares[losing], (means[gaining] - least) / (2 * up[members[losing]]))
            shares[gaining] += moved
            shares[losing] -= moved
            for i in range(size):
                means[i] += moved * (up[members[i]] - down[members[i]])
    return False
