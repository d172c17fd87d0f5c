"""A shift is a change in a batch as a whole, such as a column in another unit.

History is cut into runs of consecutive rows, of several lengths, and each run is measured. A batch
is compared with runs that are no longer than it is. So it may differ from the rest as much as any
season, weekday or handful of rows did, and has shifted only if it lies well outside all of them.
"""

from __future__ import annotations

import math
import warnings
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import pdtrc

from relclust.base.arrays import Floats, Ints
from relclust.base.threads import in_threads
from relclust.solvers.suspects.check import Words, listed
from relclust.solvers.suspects.sheet import Field, Key, Sheet, some_rows

RUN = 1024  # rows in the longest run
_MOST_ROWS = 500_000  # of more, only some runs are measured
_SIZES = (4, 16, 64, 256, RUN)
_FEWEST_RUNS, _MOST_RUNS = 8, 1500  # of one length
_SUMMARY = np.linspace(0.005, 0.995, 100)  # the quantiles that are kept, for words and a picture
_MARGIN = 0.5  # a median must lie this share of the runs' range outside it
_LEAST_MOVE = 0.25  # and this share of the column's width, which spans 80% of its values
_WIDER = 4.0  # a width must be this many times the widest run's, or the narrowest's over this
_FEWEST_FOR_WIDTH = 16  # rows; fewer may agree by chance
_MORE_GAPS, _OTHER_MIX = 0.3, 0.3  # the share of the rows by which these must pass every run's
_EMPTY, _SELDOM_EMPTY = 0.99, 0.5  # a column this empty has shifted, if it was at most that empty
_LEVELS = 50  # of a category, whose shares are kept
_FEWEST_NEW, _NEW_BY_CHANCE = 3, 1e-4  # rows with new levels, and the chance of so many
_OPEN = 0.005  # a column in which this share of the rows brought a new level has no fixed set
_IN_ORDER = 0.98  # a column whose ranks go this well with the rows' order counts upwards
_AHEAD, _YEAR = 20, 31_557_600  # such a clock may run ahead by so many ranges, or years
_UNITS = (10, 12, 24, 60, 100, 365, 1000, 3600, 86_400, 10**6, 10**9)  # factors between units
_NEAR_UNIT, _ALIKE = 1.15, 1.6  # ratios within these factors count as the same


@dataclass(frozen=True)
class Habit:
    """How one column varied in history."""

    sizes: Ints  # of the runs
    lows: Floats  # for each size, the least of each measure in `_measures`
    highs: Floats
    summary: Floats  # quantiles of a number; for a category, the share of each of `levels`
    levels: Floats  # a category's commonest
    gaps: float  # the share of the rows with no value
    novelty: float  # the share of the later rows whose level the earlier ones lacked
    is_clock: bool  # it grows with time, so new rows lie past the old ones


@dataclass(frozen=True)
class Shift:
    """What changed in one column."""

    feature: int
    kind: str  # "gone", "empty", "new", "mix", "moved", "width" or "misfit"
    before: float = math.nan  # the figure that changed
    after: float = math.nan
    ratio: float = math.nan  # by which all values seem to be multiplied
    levels: tuple[float, ...] = ()
    share: float = 1.0  # of the rows

    def reason(self, words: Words) -> str:
        """One sentence that says how it changed."""
        j, name = self.feature, words.name(self.feature)
        if self.kind == "gone":
            return f"{name} is gone."
        if self.kind == "empty":
            return f"{name} is empty in {self.after:.0%} of the rows, and was in {self.before:.0%}."
        if self.levels:
            shown = [words.value(j, level) for level in self.levels[:3]]
            shown += [f"{len(self.levels) - 3:,} others"] * (len(self.levels) > 3)
            if self.kind == "new":
                noun = "a new value" if len(self.levels) == 1 else "new values"
                return f"{name} has {noun}, {listed(shown)}, in {self.after:,.0f} rows."
            shares = f"{self.after:.0%} of the rows, and was in {self.before:.0%}"
            return f"{name} is {shown[0]} in {shares}."
        was, now = (
            words.estimate(j, self.before, self.after),
            words.estimate(j, self.after, self.before),
        )
        figures = f"its median is {now}, and was {was}"
        if self.kind == "misfit":
            where = f"in {self.share:.0%} of the rows"
            lead = f"is {_times(self.ratio)}" if self.ratio > 0 else "does not fit what was learnt"
            example = "" if math.isnan(self.before) else f", where {was} was expected"
            return f"{name} {lead} {where}, such as {words.value(j, self.after)}{example}."
        if self.kind == "width" and not self.ratio:
            return f"{name} has stopped varying: {figures}."
        if self.kind == "width":
            return f"the spread of {name} is {_times(self.ratio)}."
        return f"{name} {f'is {_times(self.ratio)}' if self.ratio > 0 else 'has moved'}: {figures}."


def learn_habits(sheet: Sheet) -> dict[int, Habit]:
    """The habit of each own column. The sheet's rows are in the order in which they were added."""
    if len(sheet) > _MOST_ROWS:
        rows = np.flatnonzero(np.arange(len(sheet)) // RUN % -(-len(sheet) // _MOST_ROWS) == 0)
        sheet = replace(sheet, stated={j: v[rows] for j, v in sheet.stated.items()}, ids=rows)
    clocks = [j for j in sheet.stated if _is_a_time(sheet.fields[Key(j)])]
    times = [j for j in clocks if sheet.fields[Key(j)].unit == "time"][:1]
    orders = [np.arange(len(sheet))]
    orders += [np.lexsort([sheet.stated[j] for j in (times or clocks)[::-1]])] if clocks else []
    runs = {size: np.vstack([_runs(order, size) for order in orders]) for size in _SIZES}
    runs = {size: rows for size, rows in runs.items() if len(sheet) >= _FEWEST_RUNS * size}
    habits = in_threads(lambda j: _habit(sheet, j, runs, orders[-1]), sheet.stated, len(sheet))
    return dict(zip(sheet.stated, habits, strict=True))


def shift_of(feature: int, habit: Habit, values: Floats, field: Field) -> Shift | None:
    """How a batch's column has changed, if it has. `field.known` tells its new levels."""
    fitting = np.flatnonzero(habit.sizes <= len(values) / 2)
    if not len(fitting):
        return None
    low, high = habit.lows[fitting[-1]], habit.highs[fitting[-1]]
    middle, width, gaps = _measures(values[None], habit.levels, habit.summary)[0]
    is_emptied = gaps >= _EMPTY and habit.gaps <= _SELDOM_EMPTY and len(fitting) > 2
    if gaps > high[2] + _MORE_GAPS or is_emptied:
        return Shift(feature, "empty", habit.gaps, gaps)
    known = values[~np.isnan(values)]
    if 2 * len(known) < habit.sizes[fitting[-1]] or not len(habit.summary):
        return None
    if field.is_category:
        return _new_levels(feature, habit, known, field) or (
            _other_mix(feature, habit, known) if middle > high[0] + _OTHER_MIX else None
        )
    if field.is_label:
        return None
    least, median, most = np.quantile(habit.summary, (0.1, 0.5, 0.9))
    stretch = width / (most - least) if most > least and width else math.nan
    below = above = max(_MARGIN * (high[0] - low[0]), _LEAST_MOVE * (most - least))
    if habit.is_clock:
        above = _AHEAD * max(np.ptp(habit.summary), _YEAR if field.unit == "time" else 1)
    if middle < low[0] - below or middle > high[0] + above:
        is_amount = field.unit != "time" and median + field.origin
        ratio = (middle + field.origin) / (median + field.origin) if is_amount else math.nan
        is_scaled = ratio > 0 and not abs(math.log(ratio / stretch)) > math.log(_ALIKE)
        return Shift(feature, "moved", median, middle, ratio if is_scaled else math.nan)
    is_telling = habit.sizes[fitting[-1]] >= _FEWEST_FOR_WIDTH and not habit.is_clock
    if is_telling and most > least and not low[1] / _WIDER <= width <= high[1] * _WIDER:
        return Shift(feature, "width", median, middle, stretch if width else 0.0)
    return None


def summary_of(values: Floats, levels: Floats, is_category: bool) -> Floats:
    """A column in a few numbers: its quantiles, or the share of each of these levels."""
    known = values[~np.isnan(values)]
    if not len(known):
        return known
    if is_category:
        return np.array([np.mean(known == level) for level in levels])
    return np.asarray(np.quantile(known, _SUMMARY, method="lower"))


def _is_a_time(field: Field) -> bool:
    return field.unit == "time" or field.is_calendar


def _runs(order: Ints, size: int) -> Ints:
    runs = order[: len(order) // size * size].reshape(-1, size)
    return runs[some_rows(np.arange(len(runs)), _MOST_RUNS)]


def _habit(sheet: Sheet, feature: int, runs: dict[int, Ints], order: Ints) -> Habit:
    values, field = sheet.stated[feature], sheet.fields[Key(feature)]
    known, levels, novelty = values[order][~np.isnan(values[order])], np.empty(0), 1.0
    if field.is_category and len(known):
        distinct, firsts, counts = np.unique(known, return_index=True, return_counts=True)
        levels = np.sort(distinct[np.argsort(-counts, kind="stable")[:_LEVELS]])
        late = counts[firsts >= len(known) / 2]
        # A table that is sorted by the column brings its common levels late too.
        novelty = (np.minimum(late, _FEWEST_NEW).sum() + 0.5) / (len(known) / 2)
    summary = summary_of(values, levels, field.is_category)
    measured = [_measures(values[rows], levels, summary) for rows in runs.values()]
    lows, highs = (
        np.array([extreme.reduce(some) for some in measured]).reshape(-1, 3)
        for extreme in (np.fmin, np.fmax)
    )
    is_clock = _is_a_time(field) or (not field.is_category and _counts_upwards(values))
    sizes, gaps = np.array(list(runs), np.int64), float(np.isnan(values).mean())
    return Habit(sizes, lows, highs, summary, levels, gaps, float(novelty), is_clock)


def _counts_upwards(values: Floats) -> bool:
    some = values[some_rows(np.flatnonzero(~np.isnan(values)), RUN)]
    if len(some) < 2 or not np.ptp(some):
        return False
    return bool(
        np.corrcoef(np.unique(some, return_inverse=True)[1], np.arange(len(some)))[0, 1] > _IN_ORDER
    )


def _measures(runs: Floats, levels: Floats, shares: Floats) -> Floats:
    """For each run: its median, its width, and the share of its rows that are empty.

    A category has, in place of the first two, the share of its rows that would have to change
    their level to give the usual mix.
    """
    filled = np.count_nonzero(~np.isnan(runs), axis=1)
    gaps = 1 - filled / runs.shape[1]
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        if len(levels):
            theirs = np.array([(runs == level).sum(axis=1) for level in levels]).T / filled[:, None]
            rest = np.abs(theirs.sum(axis=1) - shares.sum())
            mix = (np.abs(theirs - shares).sum(axis=1) + rest) / 2
            return np.column_stack([mix, mix, gaps])
        spots = np.round(np.maximum(filled - 1, 0)[:, None] * (0.1, 0.5, 0.9)).astype(np.int64)
        low, middle, high = np.take_along_axis(np.sort(runs, axis=1), spots, axis=1).T
        return np.column_stack([middle, high - low, gaps])


def _new_levels(feature: int, habit: Habit, known: Floats, field: Field) -> Shift | None:
    levels, counts = np.unique(known[known >= field.known], return_counts=True)
    rows = int(counts.sum())
    if habit.novelty > _OPEN or rows < _FEWEST_NEW:
        return None
    # Rows of one new level come together, so only the first few of each are evidence.
    events = np.minimum(counts, _FEWEST_NEW * (1 + np.log2(np.maximum(counts / _FEWEST_NEW, 1))))
    if pdtrc(events.sum() - 1, habit.novelty * len(known)) > _NEW_BY_CHANCE:
        return None
    return Shift(feature, "new", after=rows, levels=tuple(levels[np.argsort(-counts)].tolist()))


def _other_mix(feature: int, habit: Habit, known: Floats) -> Shift:
    shares = summary_of(known, habit.levels, True)
    most = int(np.abs(shares - habit.summary).argmax())
    return Shift(feature, "mix", habit.summary[most], shares[most], levels=(habit.levels[most],))


def _times(ratio: float) -> str:
    """Such as "about 1/60 of what it was". A factor near one between units is given as that."""
    factor = max(ratio, 1 / ratio)
    near = [unit for unit in _UNITS if 1 / _NEAR_UNIT < factor / unit < _NEAR_UNIT]
    factor = min(near, key=lambda unit: abs(unit - factor)) if near else float(f"{factor:.2g}")
    shown = f"{factor:,.0f}" if 10 <= factor < 1e15 else f"{factor:g}"
    if ratio > 1:
        return f"about {shown} times what it was"
    return f"about {f'1/{shown}' if factor >= 2 else f'{ratio:.0%}'} of what it was"
