"""A value that contradicts its group: one postcode in two cities.

One column determines another where the rows that share the first nearly all agree on the second.
Slips fall on all groups alike. Where the disagreement is heaped on some groups instead, as it is on
towns of one name in several states, those are true exceptions and nothing is accused.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import bdtrc

from relclust.base.arrays import Bools, Floats, Ints
from relclust.options.suspects import THRESHOLD
from relclust.solvers.suspects.check import Case, Check, Ground, Opinion, Words, or_else
from relclust.solvers.suspects.models.groups import (
    REMEMBERED,
    Agreement,
    Majorities,
    agreements,
    majorities,
)
from relclust.solvers.suspects.sheet import Counts, Field, Key, Sheet, highest

_MOST_LEFT = (
    0.5  # of the disagreement between any two rows may be left within groups, at first look
)
_MOST_BREAKS = 0.02  # the share of the rows that may contradict their group
_MOST_MUTUAL_BREAKS = 0.3  # or this, where each column determines the other, as code and name do
_LIFT = 0.2  # the breaks may be this share of those against the whole column's commonest value
_FEWEST_ROWS = 20  # in groups of two or more
_FEWEST_AGREEING = 2  # and they must be twice as many as the rows with any other value
_HEAPED = 1e-3  # rows that disagree in one way are a heap if so many have less than this chance
_MOST_HEAPED = 0.5  # the share of the breaks that may lie in heaps
_NEAR, _MOST_NEAR = 0.1, 0.5  # a share of all values, in their order; and the breaks that near
_FEWEST_HEAPED, _HEAPED_SHARE = 3, 0.2  # rows, or else two that are this share of their group
_FEWEST_KINDS = 8  # values that a measure must tell apart; it parts fewer by their size alone
_SELDOM = 0.005  # the share of breaks up to which it does not matter how near they are
_MOST_IN_COMPANY = 0.25  # the share of the breaks that may share a group with another, past chance
_DETERMINANTS = 4  # the most that are kept for one feature
_TRIED = 6  # and that are counted in full


@dataclass(frozen=True)
class Lookup:
    """The value of a feature in each group of another column."""

    given: Key
    table: Majorities
    breaks: float  # the share of the rows in groups that contradict theirs, or a little more
    kept: float  # the share of the rows in groups that agree with theirs

    def contradicts(self, sheet: Sheet, feature: int, rows: Ints) -> tuple[Ints, Ints, Bools]:
        """The rows that it can judge, the places of their groups, and which of them disagree."""
        values = sheet.values[Key(feature)]
        found, spots = self.table.find(sheet.values[self.given][rows])
        known = ~np.isnan(values[rows[found]])
        rows, spots = rows[found][known], spots[known]
        return rows, spots, values[rows] != self.table.values[spots]

    def trimmed(self, feature: int, known: Mapping[int, int]) -> Lookup:
        table = self.table[self.table.groups < known.get(self.given.feature, np.inf)]
        table = table[table.values < known.get(feature, np.inf)]
        return replace(self, table=table[highest(table.sizes, REMEMBERED)])


@dataclass(frozen=True, eq=False)
class Dependency(Check):
    ground, kind, is_exact = Ground.RULE, "dependency", True
    lookup: Lookup
    vetoes: tuple[Lookup, ...]  # a value that one of them confirms is not accused
    key: int  # the own feature that puts a row in its group, or -1
    is_sole: bool = False  # nothing else speaks for the key, which may as well be the wrong cell

    @property
    def others(self) -> tuple[int, ...]:
        return (self.key,) if self.key >= 0 else ()

    @classmethod
    def learn(cls, sheet: Sheet, earlier: Sequence[Check]) -> Iterator[Dependency]:
        found = list(cls._candidates(sheet, earlier))
        determined = Counter(key for key, _ in {(check.key, check.feature) for check in found})
        return (replace(c, is_sole=c.key >= 0 and determined[c.key] == 1) for c in found)

    @classmethod
    def _candidates(cls, sheet: Sheet, earlier: Sequence[Check]) -> Iterator[Dependency]:
        likely = {(a.given, a.feature): a for a in sheet.once(agreements) if _left(a) <= _MOST_LEFT}
        taken = {check.feature for check in earlier if check.kind == cls.kind}
        for j in (j for j in sheet.stated if j not in taken):
            ours = sorted((a for a in likely.values() if a.feature == j), key=_left)[:_TRIED]
            mutual = [(Key(j), a.given.feature) in likely for a in ours]
            fitted = (_fit(sheet, a, m) for a, m in zip(ours, mutual, strict=True))
            lookups = sorted(filter(None, fitted), key=lambda found: found.breaks)[:_DETERMINANTS]
            for lookup in lookups:
                given = lookup.given.feature
                is_measure = not (
                    sheet.fields[lookup.given].is_category or (Key(j), given) in likely
                )
                if is_measure and len(np.unique(lookup.table.values)) < _FEWEST_KINDS:
                    continue
                key = given if given in sheet.stated else sheet.fields[lookup.given].via
                most = 2 * lookup.breaks if (Key(j), given) in likely else 1
                vetoes = [o for o in lookups if o is not lookup and o.breaks <= most]
                yield cls(j, lookup, tuple(vetoes), key)

    def judge(self, sheet: Sheet, rows: Ints) -> Opinion:
        rows, spots, is_wrong = self.lookup.contradicts(sheet, self.feature, rows)
        for veto in self.vetoes:
            heard, _, disagrees = veto.contradicts(sheet, self.feature, rows[is_wrong])
            is_wrong[np.searchsorted(rows, heard[~disagrees])] = False
        rows, theirs = rows[is_wrong], self.lookup.table[spots[is_wrong]]
        clean = min(-math.log10(self.lookup.breaks) - 1, 2)
        scores = THRESHOLD + np.clip(np.log10(theirs.votes / 2) + clean, 0, 4)
        found = Opinion.exact(rows, scores, sheet.values[Key(self.feature)][rows], theirs.values)
        return replace(found, support=theirs.votes, given=theirs.groups[None])

    def reason(self, case: Case, words: Words) -> str:
        value, right = (words.value(self.feature, v) for v in (case.value, case.expected))
        group = group_in_words(self.lookup, case, words)
        claim = f"{words.name(self.feature)} is {value}, but {group} say {right}"
        return claim + or_else(words.name(self.key)) if self.is_sole else claim

    def fault(self, case: Case, words: Words) -> str:
        name, given = words.name(self.feature), words.name(self.lookup.given.feature)
        return f"a value of {name} that other rows with the same {given} contradict"

    def company(self) -> tuple[int, ...]:
        return (self.lookup.given.feature,)

    def trimmed(self, known: Mapping[int, int]) -> Dependency:
        lookup, *vetoes = (one.trimmed(self.feature, known) for one in (self.lookup, *self.vetoes))
        return replace(self, lookup=lookup, vetoes=tuple(vetoes))

    def rule(self, words: Words) -> str:
        return f"{words.name(self.lookup.given.feature)} determines {words.name(self.feature)}"


def group_in_words(lookup: Lookup, case: Case, words: Words) -> str:
    name, value = words.name(lookup.given.feature), words.value(lookup.given.feature, case.given[0])
    return f"{case.support:,.0f} other rows with {name} {value}"


def worth_keeping(sheet: Sheet, given: Key, feature: int, table: Majorities) -> Majorities:
    """The groups to remember. In a sample, any may have an empty cell that it does not show."""
    is_gap = np.isnan(sheet.stated[feature])
    if sheet.counter and is_gap.any():
        return table
    return table.worth_keeping(sheet.values[given][is_gap])


def _left(found: Agreement) -> float:
    return (1 - found.in_groups) / (1 - found.by_chance) if found.by_chance < 1 else 1.0


def _are_near(counted: Counts, table: Majorities, field: Field) -> bool:
    """Do the values that disagree lie next to their groups'? Then the columns only go together, as
    the day of an order and that of its delivery do."""
    (groups, values), counts = counted
    levels, ranks = np.unique(values, return_inverse=True)
    order = (
        np.argsort(np.argsort([field.texts[int(n)] for n in levels]))
        if field.texts
        else np.arange(len(levels))
    )
    theirs = np.searchsorted(levels, table.values[table.find(groups)[1]])
    gaps = np.abs(order[ranks] - order[theirs])
    return bool(
        counts[(gaps > 0) & (gaps < _NEAR * len(levels))].sum()
        > _MOST_NEAR * counts[gaps > 0].sum()
    )


def _heaped(counted: Counts, table: Majorities, share: float) -> Floats:
    """For each group, its rows that disagree in one way more often than slips would."""
    (groups, values), counts = counted
    found, spots = table.find(groups)
    values, counts, sizes = values[found], counts[found], table.sizes[spots]
    numbers = np.unique(values, return_inverse=True)[1]
    chances = np.minimum(2 * share * np.bincount(numbers, counts)[numbers] / counts.sum(), 1)
    is_many = (counts >= _FEWEST_HEAPED) | ((counts > 1) & (counts >= _HEAPED_SHARE * sizes))
    is_many &= values != table.values[spots]
    is_many[is_many] = (
        bdtrc(counts[is_many] - 1, sizes[is_many].astype(np.int64), chances[is_many]) < _HEAPED
    )
    return np.bincount(spots, counts * is_many, len(table.groups)).astype(float)


def _fit(sheet: Sheet, pair: Agreement, is_mutual: bool) -> Lookup | None:
    """Count a pair of columns in full, and give the groups' values if one determines the other.

    It does not if the rows that disagree are many, have values next to their groups', or come in
    heaps. `is_mutual` says that each column seems to determine the other.
    """
    most = _MOST_MUTUAL_BREAKS if is_mutual else _MOST_BREAKS
    if 1 - pair.in_groups > 4 * most:  # a break spoils two pairs of rows, and few were looked at
        return None
    counted, field = sheet.counts(pair.given, Key(pair.feature)), sheet.fields[Key(pair.feature)]
    whole = majorities(counted)
    table = whole[whole.sizes > 1]
    rows, breaks = table.sizes.sum(), table.sizes - table.votes
    if rows < _FEWEST_ROWS:
        return None
    # A group's first row agrees with itself, so only its others can show a break.
    tries, by_value = (
        rows - len(breaks),
        np.bincount(np.unique(table.values, return_inverse=True)[1], table.votes),
    )
    if breaks.sum() > most * tries or breaks.sum() >= _LIFT * (rows - by_value.max()):
        return None
    if breaks.sum() > _SELDOM * tries and _are_near(counted, whole, field):
        return None
    share = float((breaks.sum() + 0.5) / (tries + 1))
    heaped = _heaped(counted, table, share)
    # The breaks that share their group with another, less those that chance would put there.
    in_company = breaks[breaks > 1].sum() - breaks @ (1 - (1 - share) ** (table.sizes - 1))
    if heaped.sum() > _MOST_HEAPED * breaks.sum() or in_company > max(
        _MOST_IN_COMPANY * breaks.sum(), _FEWEST_ROWS
    ):
        return None
    is_clear = (
        (table.votes >= _FEWEST_AGREEING) & (table.votes >= 2 * table.seconds) & (heaped == 0)
    )
    table = worth_keeping(sheet, pair.given, pair.feature, table[is_clear])
    return Lookup(pair.given, table, share, float(1 - breaks.sum() / rows))
