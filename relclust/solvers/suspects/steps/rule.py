"""A row that breaks a rule that nearly all others keep: born after death, or a total that is not
the sum of its items.

Many comparisons hold in nearly all rows by accident, as a player has fewer triples than hits. So a
rule must fail often on shuffled rows, and an order must be a wall that rows crowd up against, not a
tail that merely thins out before it.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from relclust.base.arrays import Floats, Ints
from relclust.options.suspects import THRESHOLD
from relclust.solvers.suspects.check import Case, Check, Ground, Opinion, Words, or_else
from relclust.solvers.suspects.models.laws import Law, proposals
from relclust.solvers.suspects.sheet import Key, Sheet, some_rows

_TESTED = 20_000  # rows
_FEWEST_ROWS = 30
_MOST_BREAKS, _MOST_OF_A_SUM = 0.01, 0.05  # as a share of the rows; one is always allowed
_LEAST_SHUFFLED = 0.05  # the share of shuffled rows that must break it
_LIFT = {"=": 15, ">=": 30, "<=": 30}  # and how many times as many they must be as true rows
_WALL_ROWS, _WALL_LIFT = 20, 30  # the rows nearest to a wall: so many, or so many for each break
_SPILL_LIFT = 100  # and so many for each break but one that is just as near on its other side
_WALL_DENSITY = 0.5  # they must lie at least this densely, beside those just behind them
_MOST_RULES = 3  # in which one column is the whole


@dataclass(frozen=True, eq=False)
class Rule(Check):
    """One law from the side of one of its columns. Any of them may be the wrong one."""

    ground, kind, is_exact = Ground.RULE, "rule", True
    stated: Law
    partners: tuple[int, ...]  # the row's other features in it, and its keys to parents in it
    kept: float  # the share of the rows that keep it
    score: float

    @property
    def others(self) -> tuple[int, ...]:
        return self.partners

    @property
    def law(self) -> Hashable:
        return self.stated

    @classmethod
    def learn(cls, sheet: Sheet, earlier: Sequence[Check]) -> Iterator[Rule]:
        rows, held = some_rows(np.arange(len(sheet)), _TESTED), dict[Law, tuple[float, float]]()
        for laws in proposals(sheet):
            tested = ((law, _test(law, sheet, rows)) for law in laws)
            law, result = next((pair for pair in tested if pair[1]), (laws[0], None))
            if result and not any(_implies(other, law) for other in held):
                held[law] = result
        for whole in dict.fromkeys(law.whole for law in held):
            ours = [law for law in held if law.whole == whole]
            ours.sort(key=lambda law: (law.comparison != "=", -held[law][1]))
            for law in ours[:_MOST_RULES]:
                own = [key.feature for key in law.keys if key.feature in sheet.stated]
                links = {sheet.fields[key].via for key in law.keys} - {-1}
                for j in own:
                    yield cls(j, law, tuple(sorted({*own, *links} - {j})), *held[law])

    def judge(self, sheet: Sheet, rows: Ints) -> Opinion:
        law, key = self.stated, Key(self.feature)
        whole, parts = law.sides(sheet, rows)
        broken = np.flatnonzero(law.is_broken(whole, parts))
        rows, whole, parts = rows[broken], whole[broken], parts[broken]
        values, origin = sheet.values[key][rows], sheet.fields[key].origin
        if key == law.whole:
            expected = parts - origin
        elif law.operator == "+":
            expected = values + (whole - parts)
        else:
            expected = (values + origin) * whole / np.where(parts == 0, np.nan, parts) - origin
        given = np.array([sheet.values[other][rows] for other in law.keys if other != key])
        return replace(Opinion.exact(rows, self.score, values, expected), given=given)

    def reason(self, case: Case, words: Words) -> str:
        others = [key for key in self.stated.keys if key != Key(self.feature)]
        pairs = [(Key(self.feature), case.value), *zip(others, case.given, strict=False)]
        *firsts, last = (
            f"{words.name(k.feature)} is {words.value(k.feature, v)}" for k, v in pairs
        )
        share = math.floor(1000 * self.kept) / 10
        claim = f"{', '.join(firsts)} and {last}, but {self.rule(words)} in {share:g}% of the rows"
        keys = [words.name(j) for j in self.partners if j not in self.company()]
        return claim + "".join(map(or_else, keys))

    def company(self) -> tuple[int, ...]:
        return tuple(key.feature for key in self.stated.keys if key.feature != self.feature)

    def cause(self, given: Floats) -> Hashable:
        return self.stated

    def fault(self, case: Case, words: Words) -> str:
        return f"values that break the rule {self.rule(words)}"

    def rule(self, words: Words) -> str:
        return self.stated.text(lambda key: words.name(key.feature))


def _implies(held: Law, law: Law) -> bool:
    """Is the second law the first one rearranged, or the first with a column more?"""
    return set(held.keys) <= set(law.keys) and (held.comparison == "=" or held.keys == law.keys)


def _test(law: Law, sheet: Sheet, rows: Ints) -> tuple[float, float] | None:
    """If a law is a rule: the share of the rows that keep it, and the score of one that fails."""
    whole, parts = law.sides(sheet, rows)
    known = np.isfinite(whole) & np.isfinite(parts)
    whole, parts = whole[known], parts[known]
    is_broken = law.is_broken(whole, parts)
    breaks = int(np.count_nonzero(is_broken))
    most = _MOST_OF_A_SUM if law.comparison == "=" and law.slack else _MOST_BREAKS
    if len(whole) < _FEWEST_ROWS or breaks > max(1, most * len(whole)):
        return None
    shuffled = np.count_nonzero(law.is_broken(whole[_shuffled(len(whole))], parts))
    lift = shuffled / max(breaks, 1) / _LIFT[law.comparison]
    if shuffled < _LEAST_SHUFFLED * len(whole) or lift < 1:
        return None
    if law.comparison != "=" and sheet.fields[law.whole].unit != "time":
        gaps = (whole - parts) * (1 if law.comparison == ">=" else -1)
        is_telling = (whole != 0) | (parts != 0)  # any two counts are often both 0
        if not _is_a_wall(np.where(is_broken, gaps, np.maximum(gaps, 0))[is_telling]):
            return None
    return 1 - breaks / len(whole), THRESHOLD + min(1 + 1.5 * math.log10(lift), 4)


@functools.lru_cache(maxsize=1)
def _shuffled(rows: int) -> Ints:
    return np.random.default_rng(0).permutation(rows)


def _is_a_wall(gaps: Floats) -> bool:
    """Do the rows that keep an order come right up to it, as densely as they lie further back?

    Rows that are only just past it suggest that true values spill over, and so weigh more.
    """
    kept, past = np.sort(gaps[gaps >= 0]), -gaps[gaps < 0]
    needed = max(_WALL_ROWS, _WALL_LIFT * len(past))
    if len(kept) < needed:
        return False
    width = kept[needed - 1] or kept[min(int(np.count_nonzero(kept == 0)), len(kept) - 1)]
    near, behind = np.searchsorted(kept, [width, 2 * width])
    spilt = np.count_nonzero(past <= width)
    return bool(near >= max(_WALL_DENSITY * (behind - near), needed / 2, _SPILL_LIFT * (spilt - 1)))
