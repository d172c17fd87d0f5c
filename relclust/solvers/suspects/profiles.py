"""What the join says of each row: the means of other relations' features over its results."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from relclust.base.arrays import Floats, Ints
from relclust.solvers.suspects.context import Target
from relclust.solvers.suspects.evidence import RESULTS
from relclust.solvers.suspects.problem import Key, RowOracle
from relclust.solvers.suspects.scales import PLAIN

_SHARES = 8  # levels of another relation's category whose shares are evidence
_BELONGING = 0.97  # of a relation's rows must have one partner each, to belong to those partners
_FEWEST_MEMBERS = 3  # one or two odd rows answer for themselves
Masks = Mapping[int, Mapping[int, Ints]]  # by relation and feature, the rows whose value is wrong


@dataclass(frozen=True)
class Profile:
    evidence: dict[Key, Floats]
    categories: frozenset[Key]


def parents_of(oracle: RowOracle, relation: int) -> list[int]:
    """The relations in which each row of this one has a single partner."""
    relations, rng = oracle.relations, np.random.default_rng(0)
    ours = relations[relation]
    others = [
        r
        for r, rows in enumerate(relations)
        if r != relation and len(rows) <= len(ours) and (ours.values or _has_category(oracle, r))
    ]
    # A mean of random signs is itself a sign only where it is over one row, or by luck.
    signs = [(r, rng.permutation(len(relations[r])) % 2 * 2.0 - 1) for r in others]
    means = oracle.means(relation, signs)
    shares = [np.mean(np.abs(mean) > 1 - 1e-9) for mean in means]
    return [r for r, share in zip(others, shares, strict=True) if share >= _BELONGING]


def profile_of(oracle: RowOracle, relation: int, parents: list[int], masks: Masks) -> Profile:
    """The relation's own features and those of all others, without the masked values."""
    ours = oracle.relations[relation]
    evidence = {Key(j): masked(oracle, relation, j, masks) for j in ours.values}
    categories = {Key(j) for j in ours.values if j in oracle.categories}
    asked: dict[Key, tuple[int, Floats]] = {}
    for r, theirs in enumerate(oracle.relations):
        for j in theirs.values if r != relation else ():
            values = masked(oracle, r, j, masks)
            if j in oracle.categories and r not in parents:
                for level in _common_levels(values):
                    asked[Key(j, level)] = r, np.where(np.isnan(values), np.nan, values == level)
            else:
                asked[Key(j)] = r, values
                categories |= {Key(j)} if j in oracle.categories else set()
    for key, means in zip(asked, oracle.means(relation, list(asked.values())), strict=True):
        evidence[key] = np.round(means) if key in categories else means
    return Profile(evidence | {RESULTS: np.log(ours.results)}, frozenset(categories))


def masked(oracle: RowOracle, relation: int, feature: int, masks: Masks) -> Floats:
    values, wrong = oracle.relations[relation].values[feature], masks.get(relation, {}).get(feature)
    if wrong is not None and len(wrong):
        values = values.copy()
        values[wrong] = np.nan
    return values


def member_means(
    oracle: RowOracle, relation: int, member: int, columns: list[Floats]
) -> tuple[list[Floats], Floats]:
    """For each row, the means over the rows of `member` that belong to it, and their number.

    Each such row counts once, however many results it has. The first column says which are known.
    """
    weights = np.where(np.isnan(columns[0]), 0, 1 / oracle.relations[member].results)
    asked = [weights, *(np.nan_to_num(column * weights) for column in columns)]
    total, *sums = oracle.means(relation, [(member, column) for column in asked])
    with np.errstate(invalid="ignore", divide="ignore"):
        return [found / total for found in sums], total * oracle.relations[relation].results


def source_target(oracle: RowOracle, relation: int, member: int, misses: Floats) -> Target:
    """How far the rows that belong to each row are off, in the mean."""
    (means,), members = member_means(oracle, relation, member, [misses])
    means[~(members > _FEWEST_MEMBERS - 0.5)] = np.nan
    spread = max(float(np.nanstd(misses)), 1.0) if members.any() else 1.0
    return Target(means, (PLAIN,), noise=spread / np.sqrt(np.fmax(members, 1)))


def _has_category(oracle: RowOracle, relation: int) -> bool:
    return not oracle.categories.isdisjoint(oracle.relations[relation].values)


def _common_levels(values: Floats) -> list[int]:
    levels, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    return [int(level) for level in levels[np.argsort(-counts, kind="stable")[:_SHARES]]]
