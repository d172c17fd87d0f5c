"""Clear the suspects that only follow from suspects of other relations.

A station with a wrong height makes all of its readings look odd. Only the station is reported.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from relclust.base.arrays import Bools, Floats, Ints
from relclust.solvers.suspects.check import Ground
from relclust.solvers.suspects.findings import Findings
from relclust.solvers.suspects.oracle import RowOracle

_MOST = 0.5  # of a row's results
_FOLLOWS_SOURCE, _FOLLOWS_VALUE = 0.9, 0.4  # of the threshold: the score left to a cleared row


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
