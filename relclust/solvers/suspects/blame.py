"""Put the blame on the wrong value, where one fault makes several values of a row look odd."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace

import numpy as np

from relclust.base.arrays import Bools, Floats, Ints
from relclust.options.suspects import THRESHOLD
from relclust.solvers.suspects.check import Check, Ground
from relclust.solvers.suspects.findings import Findings

_RIVAL_SHARE = 0.6  # a finding with this share of a row's highest score may get the blame
_PLAINLY_WRONG = 1.4 * THRESHOLD  # or of this, since higher scores differ by the model alone
_SHARPNESS = 3.0  # a miss that is twice as wide is 2^this times as likely to be the fault
_VOTES = 5  # rounds in which the rows' choices of a column sway each other
_VOTER = 0.9 * THRESHOLD  # the score from which a row has a vote
_CLOSE_CALL = 1 / 3  # another value with this share of the blamed one's odds is named as its rival
_ONE_MORE_RULE = 100.0  # explaining one more broken rule counts as a miss so many times as wide
_ODDEST = 30.0  # spreads; so the context decides only between values that explain as many rules
_CELLS = 1 << 20  # more than any table has features, to number a row's cells


def cells(found: Findings, threshold: float) -> Findings:
    """One finding for each cell that stands out, and none that follows from another.

    A value that is wrong alone is wrong whatever the others are. Of those that break rules, the
    fewest are blamed that explain every break. A row with neither gets one value blamed at most.
    """
    strong = found[found.scores >= threshold]
    sure = Findings.concat(
        [strong[strong.grounds == Ground.ALONE], _rule_breakers(found, threshold)]
    )
    sure = sure[np.unique(_cell_numbers(sure), return_index=True)[1]]
    unexplained = np.setdiff1d(strong.rows, sure.rows)
    rest = one_for_each_row(
        found[np.isin(found.rows, unexplained) & (found.grounds != Ground.RULE)]
    )
    return Findings.concat([_informed(sure, found), rest])


def rows(found: Findings, threshold: float) -> Findings:
    """One finding for each row, also for those that do not stand out. They are in row order."""
    is_rule = found.grounds == Ground.RULE
    if is_rule.any():
        rules = _rule_breakers(found, min(threshold, THRESHOLD))
        found = Findings.concat([found[~is_rule], rules])
    return one_for_each_row(found)


def one_for_each_row(found: Findings) -> Findings:
    """Name the likeliest of a row's odd values, and give it the row's highest score."""
    if not len(found):
        return found
    numbers = np.unique(found.rows, return_inverse=True)[1]
    worst = _highest_by(numbers, found.scores)
    is_rival = found.scores >= _RIVAL_SHARE * np.minimum(worst[numbers], _PLAINLY_WRONG)
    is_mild = (found.grounds == Ground.ALONE) & (found.scores < THRESHOLD)
    ranks = np.where(is_rival, np.where(is_mild, Ground.CONTEXT, found.grounds), -1)
    rivals = np.flatnonzero(ranks == _highest_by(numbers, ranks)[numbers])
    odds = np.clip(found.spreads[rivals], 1e-3, 1e30) ** _SHARPNESS
    chosen = _likeliest(found[rivals], odds, worst[numbers[rivals]] >= _VOTER)
    return replace(_informed(chosen, found), scores=worst)


def _likeliest(found: Findings, odds: Floats, is_voter: Bools) -> Findings:
    """The finding with the best odds in each row, with its rival if it is a close call.

    Rows that are wrong tend to be wrong in the same column, so the clear cases decide close ones.
    """
    distinct, numbers = np.unique(found.rows, return_inverse=True)
    chances = odds
    for _ in range(_VOTES):
        shares = chances / np.bincount(numbers, chances)[numbers]
        votes = np.bincount(found.features, shares * is_voter)
        chances = odds * (1 + votes[found.features] - shares * is_voter)
    order = np.lexsort((-found.scores, -chances, numbers))
    best = order[np.searchsorted(numbers[order], np.arange(len(distinct)))]
    chosen = found[best]
    # The votes may all rest on ties, so a rival is named by the row's own odds.
    is_close = (odds >= _CLOSE_CALL * odds[best][numbers]) & (found.grounds != Ground.ALONE)
    is_close &= found.features != chosen.features[numbers]
    is_close &= found.scores >= _RIVAL_SHARE * THRESHOLD
    close = order[is_close[order]][::-1]
    pairs = zip(chosen.checks[numbers[close]], found.features[close].tolist(), strict=True)
    close = close[np.array([j in check.company() for check, j in pairs], bool)]
    chosen.rivals[numbers[close]] = found.features[close]
    return chosen


def _rule_breakers(found: Findings, threshold: float) -> Findings:
    """In each row, blame the value that explains most broken rules, until all are explained.

    Between values that explain as many, the one that the other checks find oddest is blamed.
    """
    left, blamed = found[(found.grounds == Ground.RULE) & (found.scores >= threshold)], []
    by_other_checks = found[(found.grounds != Ground.RULE) & np.isin(found.rows, left.rows)]
    while len(left):
        cell, finding, rule = _suspected_cells(left)  # an entry for each way to explain a finding
        explained = np.unique(np.column_stack([cell, rule]), axis=0)[:, 0]
        ours = _cell_numbers(left)
        counts = np.searchsorted(explained, ours, "right") - np.searchsorted(explained, ours)
        numbers = np.unique(left.rows, return_inverse=True)[1]
        lead = _ONE_MORE_RULE ** (counts - _highest_by(numbers, counts)[numbers])
        odds = (lead * left.spreads * (1 + _oddness(ours, by_other_checks))) ** _SHARPNESS
        # `_likeliest` weighs cells, so one that several checks accuse must be there only once.
        order = np.lexsort((-left.scores, ours))
        once = order[np.unique(ours[order], return_index=True)[1]]
        chosen = _likeliest(left[once], odds[once], is_voter=np.ones(len(once), bool))
        blamed.append(chosen)
        is_left = np.ones(len(left), bool)
        is_left[finding[np.isin(cell, _cell_numbers(chosen))]] = False
        left = left[is_left]
    return Findings.concat(blamed)


def _suspected_cells(found: Findings) -> Ints:
    """Three rows: each cell that would explain a finding, that finding, and its rule's number."""
    by_check: dict[Check, list[int]] = {}
    for place, check in enumerate(found.checks):
        by_check.setdefault(check, []).append(place)
    laws: dict[Hashable, int] = {}
    parts = []
    for check, places in by_check.items():
        law = np.full(len(places), laws.setdefault(check.law, len(laws)))
        for feature in check.feature, *check.others:
            parts.append(np.array([found.rows[places] * _CELLS + feature, places, law]))
    return np.hstack(parts)


def _oddness(wanted: Ints, soft: Findings) -> Floats:
    """For each cell, its widest miss by any check that is not a rule."""
    both, numbers = np.unique(np.r_[wanted, _cell_numbers(soft)], return_inverse=True)
    widest = np.zeros(len(both))
    np.maximum.at(widest, numbers[len(wanted) :], soft.spreads)
    return np.minimum(widest[numbers[: len(wanted)]], _ODDEST)


def _informed(chosen: Findings, found: Findings) -> Findings:
    """A value that is odd alone is expected to be what its context says, not the column's median.

    `chosen` is in the order of rows and features. Where the value is only mildly odd alone, the
    context gives the reason too.
    """
    hints = found[(found.grounds == Ground.CONTEXT) & (found.spreads > 1)]
    _, ours, theirs = np.intersect1d(
        _cell_numbers(chosen), _cell_numbers(hints), return_indices=True
    )
    is_alone = chosen.grounds[ours] == Ground.ALONE
    ours, theirs = ours[is_alone], theirs[is_alone]
    chosen.expected[ours] = hints.expected[theirs]
    is_mild = chosen.scores[ours] < THRESHOLD
    chosen.grounds[ours[is_mild]] = Ground.CONTEXT
    chosen.checks[ours[is_mild]] = hints.checks[theirs[is_mild]]
    return chosen


def _cell_numbers(found: Findings) -> Ints:
    return found.rows * _CELLS + found.features


def _highest_by(numbers: Ints, values: Floats | Ints) -> Floats:
    highest = np.full(numbers.max() + 1, -np.inf)
    np.maximum.at(highest, numbers, values.astype(np.float64))
    return highest
