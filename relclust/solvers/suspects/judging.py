"""Run the steps of evidence on one sheet: first learn checks, then judge rows by them."""

from __future__ import annotations

from collections.abc import Collection, Sequence

import numpy as np

from relclust.base.arrays import Ints
from relclust.solvers.suspects.check import Check, Ground
from relclust.solvers.suspects.findings import Findings, Listing, findings_of
from relclust.solvers.suspects.sheet import Sheet
from relclust.solvers.suspects.steps import STEPS


def learn(sheet: Sheet, grounds: Collection[Ground], earlier: Sequence[Check] = ()) -> list[Check]:
    """The checks that the steps with these grounds learn from the sheet."""
    checks = list(earlier)
    for step in STEPS:
        if step.ground in grounds:
            checks += step.learn(sheet, tuple(checks))
    return checks[len(earlier) :]


def judge(
    checks: Sequence[Check], sheet: Sheet, listing: Listing, rows: Ints | None = None
) -> Findings:
    """What the checks hold against these rows of the sheet, or against all."""
    rows = np.arange(len(sheet)) if rows is None else rows
    tests = max(len(sheet.stated) + sum(check.ground is Ground.SOURCE for check in checks), 1)
    return Findings.concat(
        findings_of(check, check.judge(sheet, rows), tests, listing) for check in checks
    )
