"""Put the blame on one value, where a row has several that look odd."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from relclust.options.suspects import THRESHOLD
from relclust.solvers.suspects.check import Ground
from relclust.solvers.suspects.findings import Findings

_RIVAL_SHARE = 0.6  # a finding with this share of a row's highest score may get the blame
_PLAINLY_WRONG = 1.4 * THRESHOLD  # or of this, since higher scores differ by the model alone
_SHARPNESS = 3.0  # a miss that is twice as wide is 2^this times as likely to be the fault
_VOTES = 5  # rounds in which the rows' choices of a column sway each other
_VOTER = 0.9 * THRESHOLD  # the score from which a row has a vote


def one_for_each_row(found: Findings) -> Findings:
    """A wrong value makes the row's other values look odd too. Name the likeliest, by row.

    Rows that are wrong tend to be wrong in the same column, so the clear cases decide close ones.
    """
    if not len(found):
        return found
    rows, numbers = np.unique(found.rows, return_inverse=True)
    worst = np.zeros(len(rows))
    np.maximum.at(worst, numbers, found.scores)
    is_rival = found.scores >= _RIVAL_SHARE * np.minimum(worst[numbers], _PLAINLY_WRONG)
    is_mild = (found.grounds == Ground.ALONE) & (found.scores < THRESHOLD)
    ranks = np.where(is_rival, np.where(is_mild, Ground.CONTEXT, found.grounds), -1)
    first = np.full(len(rows), -1)
    np.maximum.at(first, numbers, ranks)
    odds = (ranks == first[numbers]) * np.clip(found.spreads, 1e-3, 1e30) ** _SHARPNESS
    is_voter, chances = worst[numbers] >= _VOTER, odds
    for _ in range(_VOTES):
        shares = chances / np.bincount(numbers, chances)[numbers]
        votes = np.bincount(found.features, shares * is_voter)
        chances = odds * (1 + votes[found.features] - shares * is_voter)
    order = np.lexsort((-chances, numbers))
    chosen = found[order[np.searchsorted(numbers[order], np.arange(len(rows)))]]
    informed = (found.grounds == Ground.CONTEXT) & (found.features == chosen.features[numbers])
    informed &= (chosen.grounds[numbers] == Ground.ALONE) & (found.spreads > 1)
    chosen.expected[numbers[informed]] = found.expected[informed]
    is_mild = (chosen.grounds == Ground.ALONE) & (chosen.scores < THRESHOLD)
    informed &= is_mild[numbers]
    chosen.grounds[numbers[informed]] = Ground.CONTEXT
    chosen.checks[numbers[informed]] = found.checks[informed]
    return replace(chosen, scores=worst)
