"""Put a shift in words, with what its picture needs. `suspects` uses this too."""

from __future__ import annotations

import numpy as np

from relclust.base.arrays import Floats
from relclust.solvers.suspects.shifts import Habit, Shift, summary_of
from relclust.views.reasons import FeatureWords
from relclust.views.shift_plots import ShiftInWords

_LEVELS = 8  # of a category, that are drawn


def in_words(shift: Shift, habit: Habit | None, batch: Floats, words: FeatureWords) -> ShiftInWords:
    """`batch` has the column's values as they are now."""
    feature = words.features[shift.feature]
    said = words.table(shift.feature), feature.name, shift.reason(words)
    if habit is None or shift.kind == "gone":
        return ShiftInWords(*said)
    if shift.kind == "empty":
        before, after = (np.array([1 - gaps, gaps]) for gaps in (shift.before, shift.after))
        return ShiftInWords(*said, feature, before, after, ("filled", "empty"))
    if not len(habit.summary) or np.isnan(batch).all():
        return ShiftInWords(*said)
    if not len(habit.levels):
        return ShiftInWords(*said, feature, habit.summary, summary_of(batch, habit.levels, False))
    shares = dict(zip(habit.levels.tolist(), habit.summary.tolist(), strict=True))
    common = sorted(shares, key=lambda level: -shares[level])
    levels = list(dict.fromkeys([*shift.levels[: _LEVELS // 2], *common]))[:_LEVELS]
    before, after = (
        np.array([shares.get(n, 0) for n in levels]),
        summary_of(batch, np.array(levels), True),
    )
    labels = tuple(words.value(shift.feature, level).strip("'") for level in levels)
    return ShiftInWords(*said, feature, before, after, labels)
