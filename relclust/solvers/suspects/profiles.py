"""Make the sheet of a relation in a join.

A row's profile is what the join says of it: how many results it is in, and the mean of every other
relation's features over them.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from relclust.base.arrays import Floats
from relclust.solvers.suspects.oracle import RowOracle
from relclust.solvers.suspects.sheet import RESULTS, Field, Key, Sheet, Wrong, with_gaps

_SHARES = 8  # levels of another relation's category whose shares are evidence
_BELONGING = 0.97  # of a relation's rows must have one partner each, to belong to those partners
Hidden = Mapping[int, Wrong]  # by relation, the values that are left out of every profile


def own_sheet(oracle: RowOracle, relation: int) -> Sheet:
    """The relation's own features alone."""
    ours = oracle.relations[relation]
    fields = {Key(j): oracle.fields[j] for j in ours.values}
    values = {Key(j): column for j, column in ours.values.items()}
    return Sheet(fields, values, ours.values, oracle.first_id + np.arange(len(ours)), len(ours))


def profile_sheet(
    oracle: RowOracle,
    relation: int,
    parents: Collection[int],
    hidden: Hidden,
    keys: Collection[Key] | None = None,
) -> Sheet:
    """The relation's own features and its rows' profiles, without the hidden values.

    `keys` are the columns that checks from earlier rows expect.
    """
    own = own_sheet(oracle, relation).without(hidden.get(relation, {}))
    fields, values = dict(own.fields), dict(own.values)
    asked: dict[Key, tuple[int, Floats]] = {}
    for r, theirs in enumerate(oracle.relations):
        for j, stated in theirs.values.items() if r != relation else ():
            column = with_gaps(stated, hidden.get(r, {}).get(j))
            if oracle.fields[j].is_category and r not in parents:
                earlier = [key.level for key in keys or () if key.feature == j]
                for level in _common_levels(column) if keys is None else earlier:
                    asked[Key(j, level)] = r, np.where(np.isnan(column), np.nan, column == level)
                    fields[Key(j, level)] = Field(is_mean=True)
            else:
                asked[Key(j)] = r, column
                fields[Key(j)] = replace(oracle.fields[j], is_mean=r not in parents)
    for key, means in zip(asked, oracle.means(relation, list(asked.values())), strict=True):
        values[key] = np.round(means) if fields[key].is_category else means
    fields[RESULTS], values[RESULTS] = Field(), np.log(oracle.relations[relation].results)
    for key in set(keys or ()) - set(fields):
        fields[key], values[key] = Field(), np.full(len(own), np.nan)
    return Sheet(fields, values, own.stated, own.ids, len(own))


def parents_of(oracle: RowOracle, relation: int) -> list[int]:
    """The relations in which each row of this one has a single partner."""
    relations, rng = oracle.relations, np.random.default_rng(0)
    ours = relations[relation]
    others = [
        r
        for r, rows in enumerate(relations)
        if r != relation and len(rows) <= len(ours)
        if ours.values or any(oracle.fields[j].is_category for j in rows.values)
    ]
    # A mean of random signs is itself a sign only where it is over one row, or by luck.
    signs = [(r, rng.permutation(len(relations[r])) % 2 * 2.0 - 1) for r in others]
    shares = [np.mean(np.abs(mean) > 1 - 1e-9) for mean in oracle.means(relation, signs)]
    return [r for r, share in zip(others, shares, strict=True) if share >= _BELONGING]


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


def _common_levels(values: Floats) -> list[int]:
    levels, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    return [int(level) for level in levels[np.argsort(-counts, kind="stable")[:_SHARES]]]
