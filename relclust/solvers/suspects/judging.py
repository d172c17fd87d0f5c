"""Run the steps of evidence on one sheet: first learn checks, then judge rows by them.

A value that is wrong in its column alone is hidden from every later step, so that it neither
shapes what they learn nor gets the row's other values accused.
"""

from __future__ import annotations

import itertools
from collections.abc import Collection, Sequence
from functools import partial

import numpy as np

from relclust.base.arrays import Ints
from relclust.base.threads import in_threads
from relclust.options.suspects import THRESHOLD
from relclust.solvers.suspects import blame
from relclust.solvers.suspects.check import Check, Ground
from relclust.solvers.suspects.findings import Findings, Listing, findings_of
from relclust.solvers.suspects.sheet import Sheet
from relclust.solvers.suspects.steps import STEPS

STANDING_OUT = Listing(THRESHOLD, 0)


def learn(sheet: Sheet, grounds: Collection[Ground], earlier: Sequence[Check] = ()) -> list[Check]:
    """The checks that the steps with these grounds learn from the sheet."""
    checks, last = list(earlier), list[Check]()
    for step in STEPS:
        if step.ground in grounds:
            if last and last[0].ground is Ground.ALONE:
                sheet = sheet.without(judge(last, sheet, STANDING_OUT).cells())
            last = list(step.learn(sheet, tuple(checks)))
            checks += last
    return checks[len(earlier) :]


def learn_in_context(sheet: Sheet, earlier: Sequence[Check]) -> list[Check]:
    """Learn the rules, and then, without the values that break them, what the context says."""
    rules = learn(sheet, [Ground.RULE], earlier)
    sheet = sheet.without(blame.cells(judge(rules, sheet, STANDING_OUT), THRESHOLD).cells())
    return rules + learn(sheet, [Ground.CONTEXT, Ground.CATEGORY], [*earlier, *rules])


def judge(
    checks: Sequence[Check], sheet: Sheet, listing: Listing, rows: Ints | None = None
) -> Findings:
    """What the checks hold against these rows of the sheet, or against all."""
    rows = np.arange(len(sheet)) if rows is None else rows
    tests = max(len(sheet.stated) + sum(check.ground is Ground.SOURCE for check in checks), 1)
    found: list[Findings] = []
    for (_, ground), ours in itertools.groupby(checks, lambda c: (type(c), c.ground)):
        if found and (last := found[-1]).grounds[:1].tolist() == [Ground.ALONE]:
            sheet = sheet.without(last[last.scores >= THRESHOLD].cells())
        by = partial(_findings_by, sheet, rows, 1 if ground is Ground.ROW else tests, listing)
        found.append(Findings.concat(in_threads(by, ours, len(rows))))
    return Findings.concat(found)


def _findings_by(sheet: Sheet, rows: Ints, tests: int, listing: Listing, check: Check) -> Findings:
    return findings_of(check, check.judge(sheet, rows), tests, listing)
