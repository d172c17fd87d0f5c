"""Sources that report on the same things, and disagree: web sites that list one flight's times.

So many reports may be wrong that no dependency shows. But the wrong ones are heaped on some of the
sources, while others are nearly always right. Each source's vote is weighted by its record, and
sources that copy each other share one vote (after Dong, Berti-Equille and Srivastava, 2009). A
source that is wrong again and again is one problem. Sources are the paper's own motive for
outliers that come in sets.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array

from relclust.base.arrays import Floats, Ints
from relclust.options.suspects import THRESHOLD
from relclust.solvers.suspects.check import Case, Check, Ground, Opinion, Words
from relclust.solvers.suspects.models.groups import Agreement, agreements, majorities
from relclust.solvers.suspects.sheet import Key, Sheet
from relclust.solvers.suspects.steps.dependency import (
    Lookup,
    group_in_words,
    worth_keeping,
)

_LEAST_AGREEMENT, _LIFT = 0.25, 5  # between two reports on one thing; and times that by chance
_FEWEST_SOURCES, _MOST_SOURCES = 3, 500
_FEWEST_REPORTS, _FEWEST_OF_A_SOURCE = 3, 10  # in the mean: on one thing, and by one source
_ONCE = 0.95  # the share of the reports that must be their source's only one on that thing
_RELIABLE, _RELIABLE_SHARE = 0.95, 0.15  # sources this often right give this share of the reports
_HEAPING = 5.0  # the sources' records must vary this many times as much as chance would make them
_COPIED = 0.98  # the share of their common things on which a source and its copy agree
_ROUNDS = 5
_TRIED = 3  # columns that may name the things, for one feature


@dataclass(frozen=True, eq=False)
class Consensus(Check):
    ground, kind, is_exact = Ground.RULE, "dependency", True
    lookup: Lookup
    source: int  # the feature that names a report's source

    @classmethod
    def learn(cls, sheet: Sheet, earlier: Sequence[Check]) -> Iterator[Consensus]:
        likely = [
            a
            for a in sheet.once(agreements)
            if a.in_groups >= max(_LEAST_AGREEMENT, _LIFT * a.by_chance)
            if a.given.feature in sheet.stated and sheet.fields[a.given].is_category
        ]

        def fit_as_things(pair: Agreement) -> tuple[float, float]:
            return np.isnan(sheet.values[pair.given]).mean().round(2), -pair.in_groups

        sample = replace(sheet, counter=None)
        sources: dict[Key, list[int]] = {}
        found: dict[int, Consensus] = {}
        for j in dict.fromkeys(a.feature for a in likely):
            for pair in sorted((a for a in likely if a.feature == j), key=fit_as_things)[:_TRIED]:
                if pair.given not in sources:
                    sources[pair.given] = _sources_of(sheet, sample, pair.given)
                for source in sources[pair.given]:
                    if j not in found and source != j and (lookup := _fit(sheet, pair, source)):
                        found[j] = cls(j, lookup, source)
        # What the sources agree on also tells which thing is meant, but that is no report.
        things = [check.lookup.given.feature for check in found.values()]
        yield from (
            c for j, c in found.items() if things.count(j) < things.count(c.lookup.given.feature)
        )

    def judge(self, sheet: Sheet, rows: Ints) -> Opinion:
        rows, spots, is_wrong = self.lookup.contradicts(sheet, self.feature, rows)
        rows, theirs = rows[is_wrong], self.lookup.table[spots[is_wrong]]
        scores = THRESHOLD + np.clip(np.log10(theirs.votes / np.maximum(theirs.seconds, 1)), 0, 2)
        found = Opinion.exact(rows, scores, sheet.values[Key(self.feature)][rows], theirs.values)
        given = np.array([theirs.groups, sheet.stated[self.source][rows]])
        return replace(found, support=theirs.votes, given=given)

    def reason(self, case: Case, words: Words) -> str:
        value, right = (words.value(self.feature, v) for v in (case.value, case.expected))
        group = group_in_words(self.lookup, case, words)
        return (
            f"{words.name(self.feature)} is {value}, but {group} say {right}, and are more reliable"
        )

    def fault(self, case: Case, words: Words) -> str:
        source = f"{words.name(self.source)} {words.value(self.source, case.given[1])}"
        thing = words.name(self.lookup.given.feature)
        return f"values from {source} that the other reports on the same {thing} contradict"

    def cause(self, given: Floats) -> Hashable:
        return Consensus, self.source, given[1]

    def company(self) -> tuple[int, ...]:
        return self.source, self.lookup.given.feature

    def trimmed(self, known: Mapping[int, int]) -> Consensus:
        return replace(self, lookup=self.lookup.trimmed(self.feature, known))

    def rule(self, words: Words) -> str:
        name, given = words.name(self.feature), words.name(self.lookup.given.feature)
        return f"every {words.name(self.source)} gives the same {name} for one {given}"


def _sources_of(sheet: Sheet, sample: Sheet, thing: Key) -> list[int]:
    """The categories of which each level reports on many things, and on each thing once."""
    pairs = [a for a in sheet.once(agreements) if a.given == thing and a.in_groups <= 1 - _ONCE]
    found = []
    for j in (a.feature for a in pairs if sheet.fields[Key(a.feature)].is_category):
        (things, sources), counts = sample.counts(thing, Key(j))
        levels, reports = len(np.unique(sources)), counts.sum()
        most = min(_MOST_SOURCES, reports / _FEWEST_OF_A_SOURCE)
        if _FEWEST_SOURCES <= levels <= most and len(counts) >= _ONCE * reports:
            found += [j] * bool(reports >= _FEWEST_REPORTS * len(np.unique(things)))
    return found


def _fit(sheet: Sheet, pair: Agreement, source: int) -> Lookup | None:
    (things, values, sources), counts = sheet.counts(pair.given, Key(pair.feature), Key(source))
    is_first = np.r_[True, (things[1:] != things[:-1]) | (values[1:] != values[:-1])]
    claims, by = np.cumsum(is_first) - 1, np.unique(sources, return_inverse=True)[1]
    counted = np.array([things[is_first], values[is_first]]), np.bincount(claims, counts)
    reports, weights = np.bincount(by, counts), np.ones(by.max() + 1)
    voices = _own_voices(np.unique(things, return_inverse=True)[1], claims, by)
    for _ in range(_ROUNDS):
        table = majorities(
            counted, np.bincount(claims, counts * (voices * weights)[by]).astype(float)
        )
        right = np.bincount(by, counts * (table.values[table.find(things)[1]] == values))
        weights = _weights((right + 1) / (reports + 2))
    share = right.sum() / reports.sum()
    heaping = np.mean((right - share * reports) ** 2 / reports) / max(share * (1 - share), 1e-9)
    reliable = reports[right >= _RELIABLE * reports].sum()
    if heaping < _HEAPING or reliable < _RELIABLE_SHARE * reports.sum():
        return None
    table = table[table.votes >= 2]
    return Lookup(
        pair.given, worth_keeping(sheet, pair.given, pair.feature, table), 1 - share, share
    )


def _own_voices(things: Ints, claims: Ints, sources: Ints) -> Floats:
    """For each source, its share of one vote: sources that always agree copy from each other."""
    ones = np.ones(len(sources))
    on, said = (csr_array((ones, (sources, what))).sign() for what in (things, claims))
    shared, same = ((matrix @ matrix.T).toarray() for matrix in (on, said))
    is_copy = (same >= _COPIED * shared) & (2 * shared > shared.diagonal()[:, None])
    return np.asarray(1 / np.maximum(is_copy.sum(axis=1), 1))


def _weights(accuracy: Floats) -> Floats:
    """The weight of a vote, by how seldom its source is wrong."""
    return np.asarray(-np.log(1 - accuracy))
