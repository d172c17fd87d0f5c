"""Choose the witnesses that a walk over assignments places first.

They decide how large its tree is. Witnesses that lie far apart give each cluster a place of its own
at once, so that few branches differ only in the numbering of the clusters.
"""

from __future__ import annotations

import numpy as np

from relclust.base.arrays import Array, Ints
from relclust.solvers.center.problem import Problem

_STARTS = 16  # of the local search; each is a few passes over the witnesses
_PASSES = 3  # over the chosen ones, after which few still move
_FIXED = 2 / 3  # of them are placed; each branch does better to choose the rest for itself
_LEAST_FIXED = 6  # in so small a tree, it does no better
_EXCHANGE_WORK = 8e3  # of the Python around one exchange
_TIE_BREAK = 1e-3  # among witnesses that cannot share a ball, the farther apart are preferred


def opening(problem: Problem, squares: Array) -> Ints:
    """Choose k + 1 witnesses that can hardly share a ball, and give the most isolated of them.

    It is a local search from random starts. `squares` is in units of the squared radius.
    """
    size = problem.k + 1
    if len(squares) < 2 * size:
        return np.empty(0, np.int64)
    room = np.sqrt(np.maximum(0, 1 - squares / 4))  # for a center that two witnesses share
    room += _TIE_BREAK / (1 + squares)
    np.fill_diagonal(room, 2 * size)
    tries = []
    for _ in range(_STARTS):
        chosen = problem.rng.choice(len(room), size, replace=False)
        totals = room[chosen].sum(axis=0)
        for i in list(range(size)) * _PASSES:
            totals -= room[chosen[i]]
            chosen[i] = totals.argmin()
            totals += room[chosen[i]]
        tries.append(chosen)
    problem.work += _STARTS * _PASSES * size * _EXCHANGE_WORK + 5 * room.size
    left = np.unique(min(tries, key=lambda chosen: room[np.ix_(chosen, chosen)].sum())).tolist()
    order = [left.pop(int(room[np.ix_(left, left)].sum(axis=1).argmax())) for _ in range(len(left))]
    return np.array(order[::-1][: max(_LEAST_FIXED, round(_FIXED * size))], np.int64)
