"""Put the blame on the cause: one feature for each row, and one row for each fault."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from relclust.base.arrays import Bools, Floats, Ints
from relclust.options.suspects import THRESHOLD
from relclust.solvers.suspects.problem import Findings, Ground, RowOracle

_RIVAL_SHARE = 0.6  # a finding with this share of a row's highest score may get the blame
_PLAINLY_WRONG = 1.4 * THRESHOLD  # or of this, since higher scores differ by the model alone
_SHARPNESS = 3.0  # a miss that is twice as wide is 2^this times as likely to be the fault
_VOTES = 5
_MOST = 0.5  # of a row's results
_FOLLOWS_SOURCE, _FOLLOWS_VALUE = 0.9, 0.4  # of the threshold: the score left to a cleared row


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
    is_voter, chances = worst[numbers] >= THRESHOLD * _FOLLOWS_SOURCE, odds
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
    chosen.grounds[np.intersect1d(numbers[informed], np.flatnonzero(is_mild))] = Ground.CONTEXT
    return replace(chosen, scores=worst)


def touched(oracle: RowOracle, relation: int, suspects: Mapping[int, Findings]) -> Ints:
    """The suspects of a relation that have some of their results, but not most, with others."""
    ours = suspects[relation]
    others = [(r, _by_row(oracle, r, found, 1.0)) for r, found in suspects.items() if r != relation]
    if not others:
        return ours.rows[:0]
    shares = np.max([mean[ours.rows] for mean in oracle.means(relation, others)], axis=0)
    return ours.rows[(shares > 0) & (shares < _MOST) & (ours.grounds != Ground.ALONE)]


def explained(
    oracle: RowOracle, relation: int, suspects: Mapping[int, Findings], named: frozenset[int]
) -> Floats:
    """For each suspect of a relation, the share of the threshold that is left to it, or NaN.

    A suspect is cleared when most of its results are those of a suspect that explains more: one
    with more results, or as many and a stronger case. Rows whose own values are off because of
    their source are cleared only if that source is `named`, so that someone answers for them.
    """
    ours = suspects[relation]
    results, left = oracle.relations[relation].results[ours.rows], np.full(len(ours), np.nan)
    for r, theirs in suspects.items():
        if r == relation:
            continue
        for feature, causes in _causes(theirs, r in named).items():
            figures = 1.0, oracle.relations[r].results[causes.rows], _strength(causes)
            columns = [(r, _by_row(oracle, r, causes, figure)) for figure in figures]
            share, size, strength = (mean[ours.rows] for mean in oracle.means(relation, columns))
            with np.errstate(invalid="ignore", divide="ignore"):
                size, strength = size / share, strength / share
            is_level = np.isclose(size, results, rtol=1e-9)
            lead = strength - _strength(ours) + 1e-9 * (1 if r < relation else -1)
            yields: Bools = (share >= _MOST) & np.where(is_level, lead > 0, size > results)
            if feature is None:
                left[yields & (ours.grounds != Ground.ALONE)] = _FOLLOWS_VALUE
            else:
                is_same = (ours.features == feature) | (ours.grounds != Ground.ALONE)
                left[yields & is_same] = _FOLLOWS_SOURCE
    return left


def _causes(found: Findings, is_named: bool) -> dict[int | None, Findings]:
    """The sources by the feature that they bend, and under None the rows with a wrong value."""
    is_source = found.grounds == Ground.SOURCE
    causes: dict[int | None, Findings] = {None: found[~is_source]}
    for feature in np.unique(found.features[is_source]).tolist() if is_named else ():
        causes[feature] = found[is_source & (found.features == feature)]
    return {feature: some for feature, some in causes.items() if len(some)}


def _strength(found: Findings) -> Floats:
    return np.log(found.scores) + 10.0 * (found.grounds == Ground.ALONE)


def _by_row(oracle: RowOracle, relation: int, found: Findings, figure: Floats | float) -> Floats:
    column = np.zeros(len(oracle.relations[relation]))
    column[found.rows] = figure
    return column
