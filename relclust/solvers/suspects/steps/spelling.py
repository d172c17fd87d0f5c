"""A rare text that is a slip of the hand away from a common one: 'Nwe York' beside 'New York'.

In some columns true values are that close too, as first names and airport codes are. The column's
own common values show how often that happens by chance, for each kind of slip. A rare value is
accused only where such near misses are far more frequent than chance would make them.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from relclust.base.arrays import Ints
from relclust.options.suspects import THRESHOLD
from relclust.solvers.suspects.check import Case, Check, Ground, Opinion, Words, rows_say
from relclust.solvers.suspects.models.slips import Slip, near_pairs, shape, slip_of
from relclust.solvers.suspects.models.true_groups import are_a_group, are_namesakes
from relclust.solvers.suspects.sheet import Key, Sheet, highest

_LEAD = 3  # the right spelling is at least this many times as common as the wrong one
_OVERSHADOWED = 8  # a value with a neighbour this much commoner is no sure example of a true one
_MOST_COMMON, _MOST_PAIRS = 1000, 10**7  # limit the work: common values, and pairs with rare ones
_MOST_SHAPED = 5000  # values, the commonest, that show which shapes are usual
_MOST_BY_CHANCE = 0.1  # the share of the accused values that may be expected to be true ones
# How often a true value has such a neighbour, before the column has shown it.
_SELDOM, _OFTEN = 0.02, 0.5
_MOST_VOUCHED = 100  # of the accused values, the commonest, for which other columns are heard
_OPEN = 3  # a column is open if it has this many rare values far from all for each near one
_OPEN_LEAD, _LONG = 20, 8  # there the lead must be this, and the text this long
_VERY_LONG = 12  # unless it is this long, where a space counts as three characters
_OPEN_BY_CHANCE = 0.1  # and other columns are believed that set the rare value apart this surely
_DOMINANT = 0.25  # the share of the rows from which a value fills much of its column
_CODE_LEAD, _FEW_CODES = 10, 60  # the lead between codes of one shape, if there are so few
_SUREST = 4.0  # above the threshold


@dataclass(frozen=True, eq=False)
class Spelling(Check):
    ground, kind, is_exact = Ground.ALONE, "spelling", True
    common: Ints  # the levels that others may be misspellings of, commonest first
    counts: Ints  # of their rows
    limits: dict[Slip, tuple[int, float]]  # by slip: the least count of a right value, and a score
    wrong: dict[int, tuple[int, float]]  # by level: its right value's place in `common`, its score
    levels: int  # how many the column had; later ones are new, and are judged when they come
    is_open: bool  # most of its rare values are near no common one, as names are

    @classmethod
    def learn(cls, sheet: Sheet, earlier: Sequence[Check]) -> Iterator[Spelling]:
        for j in sheet.stated:
            if (texts := sheet.fields[Key(j)].texts) and not sheet.fields[Key(j)].is_reference:
                (levels,), counts = sheet.counts(Key(j))
                order = np.argsort(-counts, kind="stable")
                order = order[levels[order] >= 0]
                if len(order) and counts[order[0]] >= _LEAD:
                    check = cls._fit(j, texts, levels[order].astype(np.int64), counts[order])
                    yield check._without_true_groups(sheet)

    def _without_true_groups(self, sheet: Sheet) -> Spelling:
        values, wrong = sheet.values[Key(self.feature)], dict(self.wrong)
        levels, counts = np.unique(values[np.isin(values, list(wrong))], return_counts=True)
        for place in highest(counts.astype(np.float64), _MOST_VOUCHED):
            level, texts = int(levels[place]), sheet.fields[Key(self.feature)].texts
            right = self.common[wrong[level][0]]
            odd, others = (np.flatnonzero(values == one) for one in (level, right))
            if self.is_open:  # two names may well differ by a space alone, as two towns' do
                is_true = are_a_group(sheet, self.feature, odd, others, _OPEN_BY_CHANCE)
                is_true = is_true or are_namesakes(sheet, self.feature, odd, others)
            else:
                is_form = slip_of(texts[level], texts[right], False).edit == "form"
                is_true = not is_form and are_a_group(sheet, self.feature, odd, others)
            if is_true:
                del wrong[level]
        return replace(self, wrong=wrong)

    @classmethod
    def _fit(cls, feature: int, texts: Sequence[str], levels: Ints, counts: Ints) -> Spelling:
        """Given the levels with their counts, commonest first. Below, `a` and `b` are their places.

        The common values that are near no far commoner one are taken to be true. They show how
        often a true value has each kind of near miss, and so which of the rare ones to believe.
        """
        words = [texts[level] for level in levels]
        most = min(_MOST_COMMON, _MOST_PAIRS // len(words), int((counts >= _LEAD).sum()))
        pairs = near_pairs(words, words[:most], _dominant(counts))
        shadowed = {a for a, b in pairs if counts[b] >= _OVERSHADOWED * counts[a]}
        true = {a for a in range(most) if a not in shadowed}
        near = {a for a, b in pairs if counts[b] >= _LEAD * counts[a] and b in true} - true
        far = len(words) - len(true | near)  # rare values that are near no true one
        is_open = far > _OPEN * (len(near) + 1)
        hits, by_chance = _slips(words, counts, pairs, true, near)
        limits = {}
        for slip in Slip.all():
            prior = _OFTEN if slip.is_often_true else _SELDOM
            chance = (len(by_chance.get(slip, ())) + prior) / (len(true) + 1)
            true_but_near = (far + 1) * chance / (1 - chance)  # as many rare values are expected
            ranks = np.sort([b for b, kind in hits.values() if kind == slip])
            limits[slip] = _limit(ranks, counts[:most], true_but_near)
        wrong = {}
        for a, (b, slip) in hits.items():
            least_count, score = limits[slip]
            if counts[b] >= max(
                least_count, _lead(slip, words[b], is_open, len(true) + far) * counts[a]
            ):
                wrong[int(levels[a])] = b, score
        kept = np.array(sorted(true), np.int64)
        wrong = {level: (int(np.searchsorted(kept, b)), s) for level, (b, s) in wrong.items()}
        return cls(feature, levels[kept], counts[kept], limits, wrong, len(texts), is_open)

    def judge(self, sheet: Sheet, rows: Ints) -> Opinion:
        values, texts = sheet.values[Key(self.feature)], sheet.fields[Key(self.feature)].texts
        wrong = {**self.wrong, **self._among_new(texts)}
        rows = rows[np.isin(values[rows], list(wrong))]
        places, scores = np.array([wrong[int(v)] for v in values[rows]]).reshape(-1, 2).T
        right = places.astype(np.int64)
        found = Opinion.exact(rows, scores, values[rows], self.common[right] * 1.0)
        return replace(found, support=self.counts[right] * 1.0)

    def _among_new(self, texts: Sequence[str]) -> dict[int, tuple[int, float]]:
        new, common = texts[self.levels :], [texts[level] for level in self.common]
        shapes, wrong = set(map(shape, common)) if new else set(), {}
        for a, b in reversed(near_pairs(new, common, _dominant(self.counts))):
            slip = slip_of(new[a], common[b], shape(new[a]) not in shapes)
            least, score = self.limits[slip]
            if self.counts[b] >= max(least, _lead(slip, common[b], self.is_open, len(common))):
                wrong[self.levels + a] = b, score
        return wrong

    def reason(self, case: Case, words: Words) -> str:
        value, right = (words.value(self.feature, v) for v in (case.value, case.expected))
        return f"{words.name(self.feature)} is {value}, where {rows_say(case.support)} {right}"

    def fault(self, case: Case, words: Words) -> str:
        return f"a misspelt {words.name(self.feature)}"

    def trimmed(self, known: Mapping[int, int]) -> Spelling:
        levels = known[self.feature]
        wrong = {level: found for level, found in self.wrong.items() if level < levels}
        return replace(self, wrong=wrong, levels=levels)


def _slips(
    words: Sequence[str], counts: Ints, pairs: list[tuple[int, int]], true: set[int], near: set[int]
) -> tuple[dict[int, tuple[int, Slip]], dict[Slip, set[int]]]:
    """For each rare value, the true one that it may be a slip of, and the kind of slip. And for
    each kind, the true values that are as near to another true one."""
    hits: dict[int, tuple[int, Slip]] = {}
    by_chance: dict[Slip, set[int]] = {}
    if not pairs:
        return hits, by_chance
    shapes = Counter(shape(word) for a, word in enumerate(words[:_MOST_SHAPED]) if a not in near)
    for a, b in pairs:  # the commonest neighbour comes first
        is_hit = counts[b] >= _LEAD * counts[a] and a not in hits and b in true
        if is_hit or (a in true and b in true):
            others_so_shaped = shapes[shape(words[a])] - (a in true)
            slip = slip_of(words[a], words[b], is_misshapen=others_so_shaped <= 0)
            if is_hit:
                hits[a] = b, slip
            else:
                by_chance.setdefault(slip, set()).add(a)
    return hits, by_chance


def _dominant(counts: Ints) -> int:
    return int(np.count_nonzero(counts >= _DOMINANT * counts.sum()))


def _lead(slip: Slip, right: str, is_open: bool, kinds: int) -> float:
    """How many times as common the right text must be, where a true one could well be that near."""
    if slip.edit == "form":
        return _LEAD
    if is_open and (slip.edit not in ("swap", "letter") or len(right) < _LONG):
        return math.inf
    if is_open:
        return _LEAD if len(right) + 2 * right.count(" ") >= _VERY_LONG else _OPEN_LEAD
    if slip.is_often_true and (kinds > _FEW_CODES or slip.edit == "digits" or len(right) == 1):
        return math.inf
    return _CODE_LEAD if slip.is_often_true and slip.edit != "swap" else _LEAD


def _limit(ranks: Ints, counts: Ints, by_chance: float) -> tuple[int, float]:
    """The least count of a value whose neighbours by this slip are accused, and their score.

    `ranks` has the common value of each near miss. Slips fall on a value as often as it is typed,
    and chance falls on all values alike. So the commonest values are the first to be believed.
    """
    upto = np.flatnonzero(np.diff(counts, append=0)) + 1
    seen = np.searchsorted(ranks, upto)
    shares = by_chance * upto / len(counts) / np.maximum(seen, 1)
    believed = np.flatnonzero(shares <= _MOST_BY_CHANCE)
    if not len(believed):
        return int(counts[0]) + 1, 0.0
    last = believed[-1]
    odds = _MOST_BY_CHANCE / shares[last]
    return int(counts[upto[last] - 1]), THRESHOLD + min(1 + math.log10(odds), _SUREST)
