"""Rows with the same partners, such as the readings of one day. They hear the same evidence.

A trend that misjudges those partners misses all such rows alike. That is one mistake and not a
batch of errors, but a sample of a large table holds too few of them to show it.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence

import numpy as np

from relclust.base.arrays import Bools, Floats, Ints
from relclust.solvers.suspects.context import Guess, Target
from relclust.solvers.suspects.evidence import Evidence
from relclust.solvers.suspects.problem import Key

_FEWEST = 4  # siblings; fewer may well be wrong together
_ALIKE = 0.5  # their median miss is at least this share of the row's own


class Siblings:
    """The rows of one relation, grouped by the evidence that comes from the `profile` keys."""

    def __init__(self, evidence: Evidence, profile: Sequence[Key]) -> None:
        self._evidence, self._profile = evidence, profile

    def miss_alike(self, guess: Guess, target: Target, rows: Ints) -> Bools:
        """For these rows, whether most of their siblings miss the trend as they do."""
        if not len(rows) or set(self._profile).isdisjoint(guess.trend.terms):
            return np.zeros(len(rows), bool)
        marks = self._marks
        kin = np.flatnonzero(np.isin(marks, marks[rows]) & ~np.isnan(target.values))
        misses = guess.scale.of(target.values[kin]) - guess.at(self._evidence, kin)
        _, family, sizes = np.unique(marks[kin], return_inverse=True, return_counts=True)
        medians = misses[np.lexsort((misses, family))][np.cumsum(sizes) - (sizes + 1) // 2]
        at = np.searchsorted(kin, rows)
        own, theirs = misses[at], medians[family[at]]
        return np.asarray((sizes[family[at]] >= _FEWEST) & (theirs * own > _ALIKE * own * own))

    @functools.cached_property
    def _marks(self) -> Floats:
        """A number for each row, which is equal where the profiles are."""
        factors = np.random.default_rng(0).uniform(1, 2, len(self._profile))
        marks = np.zeros(len(self._evidence[self._profile[0]]))
        for key, factor in zip(self._profile, factors, strict=True):
            marks += factor * np.arcsinh(np.nan_to_num(self._evidence[key]))
        return marks
