"""Run the steps of evidence on one table, and put what they find in words."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from relclust.auditing import far_values
from relclust.auditing.problem import Problem, objects
from relclust.auditing.reading import Block, Reader
from relclust.base.arrays import Floats
from relclust.options.suspects import THRESHOLD
from relclust.solvers.suspects import blame, judging
from relclust.solvers.suspects.check import Check, Ground
from relclust.solvers.suspects.findings import Findings, Listing
from relclust.solvers.suspects.lessons import Lesson, without_shifted
from relclust.solvers.suspects.problems import by_cause
from relclust.solvers.suspects.sheet import FEWEST_ROWS, Key, Sheet, some_rows
from relclust.solvers.suspects.shifts import Shift
from relclust.views.reasons import FeatureWords, in_full
from relclust.views.suspect_plots import PLOTTED, Axis, Panel

_WEIGHED = 200  # findings of each check that are kept in any case, to weigh against each other


@dataclass(frozen=True)
class Blamed:
    """The wrong cells of some rows. Their `rows` are positions in the table."""

    findings: Findings
    beside: Floats  # each one's value in the column that its check goes by, for a picture

    def __getitem__(self, which: object) -> Blamed:
        return Blamed(self.findings[which], self.beside[which])  # type: ignore[call-overload]

    @staticmethod
    def concat(parts: Sequence[Blamed]) -> Blamed:
        beside = np.concatenate([np.empty(0), *(part.beside for part in parts)])
        return Blamed(Findings.concat(part.findings for part in parts), beside)


def learn(sheet: Sheet) -> list[Check]:
    if len(sheet) < FEWEST_ROWS:
        return []
    alone = judging.learn(sheet, [Ground.ALONE])
    sheet = sheet.without(judging.judge(alone, sheet, judging.STANDING_OUT).cells())
    return alone + judging.learn_in_context(sheet, alone)


def judge_block(lesson: Lesson, shifts: Sequence[Shift], block: Block, threshold: float) -> Blamed:
    sheet, listing = (
        without_shifted(block.sheet, shifts),
        Listing(min(threshold, THRESHOLD) / 2, _WEIGHED),
    )
    found = judging.judge(lesson.checks_without(shifts), sheet, listing)
    found = lesson.without_the_future(found, sheet) if sheet.is_later else found
    return placed(blame.cells(found, min(threshold, THRESHOLD)), sheet, lesson.checks, threshold)


def placed(found: Findings, sheet: Sheet, checks: Sequence[Check], threshold: float) -> Blamed:
    """The findings that stand out in an audit, by their positions in the table."""
    found = replace(found, scores=found.scores.copy())
    for places in by_cause(found):
        if not found.checks[places[0]].is_exact:
            found.scores[places] *= far_values.weights(found[places], sheet, checks)
    found = found[found.scores >= threshold]
    beside = sheet.positions[found.rows].astype(float)
    for places in by_cause(found):
        if (other := _other_axis(found.checks[places[0]], found.features[places[0]])) is not None:
            beside[places] = sheet.values[Key(other)][found.rows[places]]
    return Blamed(replace(found, rows=sheet.positions[found.rows]), beside)


def problems_of(
    blamed: Blamed,
    reader: Reader,
    words: FeatureWords,
    sample: Sheet,
    condition: Callable[[Check], str],
) -> Iterator[Problem]:
    """`condition` gives SQL for the rows that fail a check, or nothing."""
    blamed = blamed[np.lexsort((blamed.findings.rows, -blamed.findings.scores))]
    for places in by_cause(blamed.findings):
        found, features = blamed.findings[places], reader.features
        check, pairs = (
            found.checks[0],
            list(zip(found.features.tolist(), found.expected.tolist(), strict=True)),
        )
        texts = {
            (j, value): in_full(features[j], value, not check.is_exact) for j, value in set(pairs)
        }
        own = [features[j].name for j in check.company() if j in sample.stated]
        yield Problem(
            words.table(check.feature),
            check.kind,
            check.fault(found.case(0), words),
            found.rows,
            objects(features[j].name for j in found.features),
            found.scores,
            objects(texts.get(pair) for pair in pairs),
            objects(found.reason(i, words) for i in range(len(found))),
            condition=condition(check),
            telling=tuple(own[:2]),
            panel=_panel(blamed[places], reader, sample),
            partners=tuple(reader.slots[j] for j in check.company() if j not in sample.stated),
        )


def _other_axis(check: Check, feature: int) -> int | None:
    return next((j for j in (*check.company(), check.feature) if j != feature), None)


def _panel(blamed: Blamed, reader: Reader, sample: Sheet) -> Panel | None:
    """The wrong values among the sound ones. It shows nothing about text."""
    j = Counter(blamed.findings.features.tolist()).most_common(1)[0][0]
    check, first = blamed.findings.checks[0], int(blamed.findings.features[0])
    if j != first or sample.fields[Key(j)].is_category or check.kind in ("dependency", "missing"):
        return None
    blamed = blamed[blamed.findings.features == j]
    found, other = blamed[:PLOTTED], _other_axis(check, j)
    is_sound = ~np.isin(sample.positions, blamed.findings.rows) & ~np.isnan(sample.values[Key(j)])
    sound = some_rows(np.flatnonzero(is_sound), PLOTTED)

    def axis(j: int, marked: Floats) -> Axis:
        return Axis(
            reader.features[j].name, reader.features[j], sample.values[Key(j)][sound], marked
        )

    across = Axis("row", None, sample.positions[sound].astype(float), found.beside)
    across = across if other is None else axis(other, found.beside)
    if np.isnan(across.suspects).all():
        return None
    return Panel("", across, axis(j, found.findings.values), found.findings.expected, None)
