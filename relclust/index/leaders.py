"""The best results that a search by sums has met, and the cut, which a new one must beat."""

from __future__ import annotations

import math

import numpy as np

from relclust.base.arrays import Array, Bools, Floats


class Leaders:
    """The best n results so far. Scores are as in the kernels, where distances are squared.

    `open_bound` and `total` mean what they do in `Found`, and the search keeps them up to date.
    """

    def __init__(self, bags: int, n: int, floor: float, slack: float, climb: bool) -> None:
        self.n, self.cut, self.slack = n, floor, slack
        self.each_raises_cut = climb or n == 1
        self.rows: Array = np.empty((0, bags), np.int64)  # the row in each bag, best first
        self.scores: Floats = np.empty(0)
        self.open_bound, self.total = math.inf, 0.0

    def add(self, rows: Array, scores: Floats, may_repeat: bool = False) -> None:
        """Offer results, and raise the cut. If `may_repeat`, skip those that are here already."""
        if not len(scores):
            return
        known = len(self.scores)
        rows, scores = np.concatenate([self.rows, rows]), np.concatenate([self.scores, scores])
        if may_repeat and known:
            is_new = _are_new(rows, known)
            rows, scores = rows[is_new], scores[is_new]
        best = np.argsort(-scores, kind="stable")[: self.n]
        self.rows, self.scores = rows[best], scores[best]
        if self.each_raises_cut or len(best) == self.n:
            least = float(self.scores[0 if self.each_raises_cut else -1])
            self.cut = max(self.cut, least + self.slack * abs(least))


def _are_new(rows: Array, known: int) -> Bools:
    """Say which rows to keep: the first `known`, and the later ones that do not repeat those.

    A sample may hold one result several times, so each known row cancels only one later copy.
    """
    order = np.lexsort(rows.T)  # stable, so that of equal rows the known come first
    is_first = np.append(True, (rows[order[1:]] != rows[order[:-1]]).any(axis=1))
    starts, runs = np.flatnonzero(is_first), np.cumsum(is_first) - 1
    ranks, had = np.arange(len(rows)) - starts[runs], np.bincount(runs, order < known)[runs]
    is_new = np.empty(len(rows), bool)
    is_new[order] = (ranks < had) | (ranks >= 2 * had)
    return is_new
