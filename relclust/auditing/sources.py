"""Find the biased sources of a table: the parents whose rows in it are all off in one direction.

Such a parent is one problem, and its rows are then not accused one by one.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from relclust.auditing import evidence
from relclust.auditing.problem import Problem, objects
from relclust.auditing.reading import Block
from relclust.base.arrays import Ints
from relclust.schemas.description import Link
from relclust.solvers.suspects import blame, judging
from relclust.solvers.suspects.check import Check, Ground
from relclust.solvers.suspects.problems import by_cause
from relclust.solvers.suspects.sheet import FEWEST_ROWS, Key, Sheet
from relclust.solvers.suspects.steps.source import Misses, as_members, misses_of
from relclust.solvers.suspects.steps.wild import columns_of
from relclust.views.reasons import FeatureWords, in_full

_FEWEST_MEMBERS = 8  # of a parent in the sample, in the mean
_APART = 1 << 19  # is added to a member's feature, to tell it from the parent's own


def misses_in(checks: Sequence[Check], sheet: Sheet) -> dict[int, Misses]:
    """For each measure, how far each row is from what is expected. A wild value says nothing."""
    alone = [check for check in checks if check.ground is Ground.ALONE]
    sheet, found = sheet.without(judging.judge(alone, sheet, judging.STANDING_OUT).cells()), {}
    for j in columns_of(checks):
        if sheet.fields[Key(j)].unit != "time" and not sheet.fields[Key(j)].is_calendar:
            found[j] = misses_of(checks, sheet, j)
            found[j].damped[np.isnan(sheet.values[Key(j)])] = np.nan
    return found


def biased_sources(
    link: Link,
    parent: Sheet,
    members: Block,
    measure: Callable[[Sheet], dict[int, Misses]],
    words: FeatureWords,
    threshold: float,
) -> Iterator[Problem]:
    """`parent` has all rows of its table. `measure` and `words` are those of the members' table."""
    owners = members.parents[link]
    if not FEWEST_ROWS <= len(parent) <= np.count_nonzero(~np.isnan(owners)) / _FEWEST_MEMBERS:
        return
    means, as_sources = {}, {}
    for j, misses in members.sheet.once(measure).items():
        known = np.flatnonzero(~np.isnan(owners + misses.damped))
        numbers: Ints = owners[known].astype(np.int64)
        counts = np.bincount(numbers, minlength=len(parent)).astype(float)
        with np.errstate(invalid="ignore"):
            miss, *means[j] = (
                np.bincount(numbers, column[known], len(parent)) / counts
                for column in (misses.damped, members.sheet.stated[j], misses.expected)
            )
        as_sources[_APART + j] = as_members(
            miss, counts, float(np.std(misses.damped[known])) if len(known) else 0
        )
    parent = replace(parent, members=as_sources)
    found = judging.judge(judging.learn(parent, [Ground.SOURCE]), parent, judging.STANDING_OUT)
    found = evidence.placed(blame.one_for_each_row(found), parent, (), threshold).findings
    for places in by_cause(found):
        ours, j = found[places], int(found.features[places[0]]) - _APART
        values, expected = (mean[ours.rows] for mean in means[j])
        check = replace(ours.checks[0], feature=j)
        ours = replace(ours, features=ours.features - _APART, values=values, expected=expected)
        ours.checks[:], ours.rivals[:], feature = check, -1, words.features[j]
        yield Problem(
            link.parent,
            check.kind,
            check.fault(ours.case(0), words),
            ours.rows,
            objects([feature.name] * len(ours)),
            ours.scores,
            objects(in_full(feature, value, True) for value in expected),
            objects(ours.reason(i, words) for i in range(len(ours))),
            objects(in_full(feature, value, True) for value in values),
        )
