"""Rows with the same partners, such as the readings of one day. They hear the same evidence.

A trend that misjudges those partners misses all such rows alike. That is one mistake and not a
batch of errors, but a sample of a large table holds too few of them to show it.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from relclust.base.arrays import Bools, Floats, Ints
from relclust.solvers.suspects.context import Guess, Target
from relclust.solvers.suspects.evidence import Evidence, Key

_FEWEST = 4  # siblings; fewer may well be wrong together
_ALIKE = 0.5  # their median miss is at least this share of the row's own


def miss_alike(
    guess: Guess, evidence: Evidence, target: Target, profile: Sequence[Key], rows: Ints
) -> Bools:
    """For these rows, whether most rows with their very `profile` miss the trend as they do."""
    marks = _marks(evidence, profile)
    kin = np.flatnonzero(np.isin(marks, marks[rows]) & ~np.isnan(target.values))
    misses = guess.scale.of(target.values[kin]) - guess.at(evidence, kin)
    _, family, sizes = np.unique(marks[kin], return_inverse=True, return_counts=True)
    medians = misses[np.lexsort((misses, family))][np.cumsum(sizes) - (sizes + 1) // 2]
    at = np.searchsorted(kin, rows)
    own, theirs = misses[at], medians[family[at]]
    return np.asarray((sizes[family[at]] >= _FEWEST) & (theirs * own > _ALIKE * own * own))


def _marks(evidence: Evidence, profile: Sequence[Key]) -> Floats:
    """A number for each row, which is equal where the profiles are."""
    factors = np.random.default_rng(0).uniform(1, 2, len(profile))
    marks = np.zeros(len(evidence[profile[0]]))
    for key, factor in zip(profile, factors, strict=True):
        marks += factor * np.arcsinh(np.nan_to_num(evidence[key]))
    return marks
