"""Find the suspects of a join.

1. Each value is judged against its column. Those that stand out are hidden from here on.
2. Each value is judged by the rules that other rows keep, by the row's other features, and by its
   profile over the join.
3. Each row is judged as a source, by how far the rows that belong to it are off.
4. Suspects that only follow from other suspects are cleared.

Every relation is judged, named or not, since a row can be cleared only by finding the cause.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from relclust.options.suspects import THRESHOLD
from relclust.solvers.suspects import clearing
from relclust.solvers.suspects.check import Check, Ground
from relclust.solvers.suspects.findings import Findings, Listing
from relclust.solvers.suspects.inquiry import Inquiry
from relclust.solvers.suspects.oracle import Verdict
from relclust.solvers.suspects.ranking import by_unusual_values

_LISTED = 500  # findings of each check that are kept in any case, to weigh against each other
_CLEARINGS = 2  # clearing one suspect may clear another that followed from it


def listing_for(n: int | None, threshold: float) -> Listing:
    return Listing(min(threshold, THRESHOLD) / 2, max(n or 0, _LISTED))


def find_suspects(
    inquiry: Inquiry, named: frozenset[int], n: int | None, threshold: float
) -> dict[int, Verdict]:
    """For each relation that can be judged, the rows that stand out; for the named, the worst n."""
    found = {r: inquiry.judge(r) for r in inquiry.checks}
    for _ in range(0 if inquiry.by_row else _CLEARINGS):
        found = _without_touched(inquiry, found, threshold)
    suspects = {} if inquiry.by_row else _standing_out(found, threshold)
    verdicts = {}
    for r in sorted(found):
        ours, sheet, most = found[r], inquiry.sheets[r], n if r in named else None
        if r in suspects and r in named:
            left = clearing.explained(inquiry.oracle, r, suspects, named)
            scores, own = ours.scores.copy(), suspects[r].scores
            cleared = threshold * left * own / (own + 1)  # which keeps their order
            scores[ours.scores >= threshold] = np.where(np.isnan(left), own, cleared)
            ours = replace(ours, scores=scores)
        standing_out = int(np.sum(ours.scores >= threshold))
        if most and len(ours) < min(most, len(sheet)):
            rest = by_unusual_values(sheet, inquiry.listing, threshold)
            ours = Findings.concat([ours, rest[~np.isin(rest.rows, ours.rows)]])
        ours = ours[np.lexsort((ours.rows, -ours.scores))[: max(standing_out, most or 0)]]
        verdicts[r] = Verdict(
            inquiry.in_own_units(r, ours) if r in named else ours,
            standing_out,
            bool(sheet.stated or sheet.members or inquiry.by_row and inquiry.checks[r]),
            sheet,
            _companions(inquiry.checks[r]),
            inquiry.shifts.get(r, []),
        )
    return verdicts


def _without_touched(
    inquiry: Inquiry, found: dict[int, Findings], threshold: float
) -> dict[int, Findings]:
    """A few wrong partners can make a row look odd. It keeps only the score it has without them."""
    suspects, revised = _standing_out(found, threshold), dict(found)
    for r in suspects:
        if len(rows := clearing.touched(inquiry.oracle, r, suspects)):
            again, scores = inquiry.judge_again(r, rows, suspects), found[r].scores.copy()
            without = np.zeros(len(rows))
            without[np.searchsorted(rows, again.rows)] = again.scores
            spots = np.searchsorted(found[r].rows, rows)
            scores[spots] = np.minimum(scores[spots], without)
            revised[r] = replace(found[r], scores=scores)
    return revised


def _standing_out(found: Mapping[int, Findings], threshold: float) -> dict[int, Findings]:
    suspects = {r: ours[ours.scores >= threshold] for r, ours in found.items()}
    return {r: ours for r, ours in suspects.items() if len(ours)}


def _companions(checks: list[Check]) -> dict[int, int]:
    """For each feature that is predicted, the other that says most about it, to plot it against."""
    predicted = [c for c in checks if c.ground in (Ground.CONTEXT, Ground.CATEGORY)]
    return {c.feature: c.company()[0] for c in reversed(predicted) if c.company()}
