"""Judge the rows of one relation: the models of its features, and what each finds."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from relclust.base.arrays import Floats, Ints
from relclust.options.suspects import THRESHOLD
from relclust.solvers.suspects.alone import Column
from relclust.solvers.suspects.categories import Classes
from relclust.solvers.suspects.context import Context, Target, fit_guess
from relclust.solvers.suspects.evidence import (
    RESULTS,
    Evidence,
    Predictor,
    are_known,
    fit_predictor,
)
from relclust.solvers.suspects.problem import (
    FEWEST_ROWS,
    Findings,
    Ground,
    Key,
    Opinion,
    Rows,
    highest,
    some_rows,
)
from relclust.solvers.suspects.scales import PLAIN, logarithm
from relclust.solvers.suspects.siblings import Siblings

_SAMPLE = 8000  # rows that the models are fitted on
_SAMPLE_VALUES, _LEAST_SAMPLE = 100_000, 1000  # with many features, fewer rows
_PREDICTORS = 16  # of a feature; of more, those that go with it most are used
_CLOSELY_JUDGED, _CLOSE_SHARE = 30_000, 0.02  # in a larger table, the rows farthest from the trend
_CLASSED = 30_000  # rows whose category is judged at a time
_HALF_WAY = 12.0  # spreads at which a row that does not stand out is moved half way to doing so
_GROUP = 2.0  # a surprise below this is that of a whole group, and counts for less
_LINEAR_SCORES = 10.0  # higher ones grow as a logarithm, as such odds mean little
_WIDE_MISS = 3.0  # spreads past which a miss counts as its logarithm, in the mean of a source


@dataclass(frozen=True)
class Listing:
    """Which findings are kept: all from a score up, and the worst few in any case."""

    score: float
    rows: int


@dataclass(frozen=True)
class Misses:
    """How far each row is from the trend of a feature. NaN where it was not measured."""

    damped: Floats  # in spreads, and so that one wild row does not carry a mean
    expected: Floats


def findings_of(
    opinion: Opinion,
    rows: Ints,
    values: Floats,
    about: tuple[int, Ground],
    tests: int,
    listing: Listing,
) -> Findings:
    """The worst of these rows. A row that takes many `tests` fails one by chance more often."""
    surprise = np.maximum(opinion.surprise - math.log10(tests), 0)
    spreads = np.minimum(opinion.spreads, 1e100)
    # Below the threshold a far row still ranks high, though it may have much company.
    nearness = spreads**2 / (spreads**2 + _HALF_WAY**2)
    nearness *= np.minimum(opinion.surprise / _GROUP, 1) ** 2
    scores = surprise + np.maximum(THRESHOLD - surprise, 0) * np.minimum(nearness, 0.99)
    kept = highest(scores, max(listing.rows, int(np.count_nonzero(scores >= listing.score))))
    scores = scores[kept]
    high = scores > _LINEAR_SCORES
    scores[high] = _LINEAR_SCORES * (1 + np.log(scores[high] / _LINEAR_SCORES))
    feature, ground = (np.full(len(kept), int(number)) for number in about)
    rows = rows[kept]
    return Findings(
        rows, scores, spreads[kept], feature, ground, values[rows], opinion.expected[kept]
    )


class Judge:
    """The models of one relation. They are fitted once, and can judge its rows on new evidence."""

    def __init__(
        self,
        rows: Rows,
        columns: Mapping[int, Column],
        evidence: Evidence,
        categories: frozenset[Key],
    ) -> None:
        self._rows, self._columns, self._all = rows, columns, np.arange(len(rows))
        self._size = max(min(_SAMPLE, _SAMPLE_VALUES // max(len(rows.values), 1)), _LEAST_SAMPLE)
        sample = some_rows(self._all, self._size)
        fitted = {k: fit_predictor(v[sample], k in categories) for k, v in evidence.items()}
        self._predictors = {key: found for key, found in fitted.items() if found and found.size}
        self._contexts: dict[int, tuple[Context, Target]] = {}
        self._classes: dict[int, tuple[Classes, Floats]] = {}
        self._sources: dict[int, Context] = {}
        self._likeness = self._correlations(evidence, sample)
        for j, values in rows.values.items():
            if j in columns:
                self._fit_number(j, evidence)
            if (classes := self._as_classes(j, values, Key(j) in categories)) is not None:
                self._fit_classes(j, classes, evidence)

    def fit_source(self, feature: int, target: Target, evidence: Evidence) -> None:
        """`target` has, for each row, the mean miss of the rows that belong to it."""
        sample = some_rows(np.flatnonzero(~np.isnan(target.values)), self._size)
        if len(sample) >= FEWEST_ROWS:
            guess = fit_guess(self._others(feature), evidence, target, sample)
            self._sources[feature] = Context(guess, evidence, target, len(self._rows))

    def misses(self, feature: int, evidence: Evidence) -> Misses:
        column, values = self._columns[feature], self._rows.values[feature]
        if feature in self._contexts:
            context, target = self._contexts[feature]
            first, scale = context.guess.at(evidence, self._all), context.guess.scale
            spreads = (scale.of(target.values) - first) / context.guess.spread
            spreads[~are_known(evidence, list(context.guess.trend.terms), self._all)] = np.nan
            expected = scale.back(first)
        else:
            spreads = column.spreads(values)
            expected = np.full(len(values), column.median)
        return Misses(_WIDE_MISS * np.arcsinh(spreads / _WIDE_MISS), expected)

    def findings(
        self,
        evidence: Evidence,
        sources: Mapping[int, Target],
        listing: Listing,
        rows: Ints | None = None,
    ) -> Iterator[Findings]:
        """On every ground but ALONE, of these rows or of all."""
        rows = self._all if rows is None else rows
        tests = max(len(self._rows.values) + len(self._sources), 1)
        numbers = [(j, *pair, Ground.CONTEXT) for j, pair in self._contexts.items()]
        numbers += [(j, context, sources[j], Ground.SOURCE) for j, context in self._sources.items()]
        siblings = Siblings(evidence, [k for k in evidence if k.feature not in self._rows.values])
        for j, context, target, ground in numbers:
            judged = rows[~np.isnan(target.values[rows])]
            if ground is Ground.CONTEXT:
                judged = judged[are_known(evidence, list(context.guess.trend.terms), judged)]
            if len(judged):
                judged = _farthest(context, evidence, target, judged, listing.rows)
                opinion = context.opinion(evidence, target, judged)
                if ground is Ground.CONTEXT and len(self._rows) > self._size:
                    far = np.flatnonzero(opinion.surprise > _GROUP)
                    shared = far[siblings.miss_alike(context.guess, target, judged[far])]
                    context.as_one_miss(opinion, target, judged, shared)
                found = findings_of(opinion, judged, target.values, (j, ground), tests, listing)
                if ground is Ground.CONTEXT and len(self._rows.values) > 1:
                    found.spreads[:] *= self._doubt(j, found, evidence)
                yield found
        for j, (classes, values) in self._classes.items():
            known = are_known(evidence, list(classes.weights), rows) & ~np.isnan(values[rows])
            for start in range(0, np.count_nonzero(known), _CLASSED):
                judged = rows[known][start : start + _CLASSED]
                opinion = classes.opinion(evidence, values, judged)
                about = j, Ground.CATEGORY
                found = findings_of(opinion, judged, self._rows.values[j], about, tests, listing)
                yield self._with_amounts(j, found, evidence)

    def companions(self) -> dict[int, int]:
        """For each feature that has a model, the other feature that says most about it."""
        weights = {j: classes.weights for j, (classes, _) in self._classes.items()}
        weights |= {j: context.guess.trend.effects for j, (context, _) in self._contexts.items()}
        found = {}
        for j, effects in weights.items():
            if keys := [key for key in effects if key != RESULTS and key.level < 0]:
                found[j] = max(keys, key=effects.__getitem__).feature
        return found

    def _doubt(self, feature: int, found: Findings, evidence: Evidence) -> Floats:
        """Of two values at odds, the wrong one is rarer, and the other tables disagree with it."""
        context, target = self._contexts[feature]
        doubt, guess = np.cbrt(self._columns[feature].rarity(found.values)), context.guess
        theirs = {k: p for k, p in guess.predictors.items() if k.feature not in self._rows.values}
        sample = some_rows(guess.sample, _LEAST_SAMPLE)
        outside = fit_guess(theirs, evidence, replace(target, scales=(guess.scale,)), sample)
        misses = np.abs(guess.scale.of(found.values) - outside.at(evidence, found.rows))
        return np.asarray(doubt * np.sqrt(np.clip(misses / outside.spread, 1, _HALF_WAY)))

    def _fit_number(self, feature: int, evidence: Evidence) -> None:
        column, others = self._columns[feature], self._others(feature)
        values = column.measured(self._rows.values[feature])
        sound = np.flatnonzero(~np.isnan(values) & ~np.isnan(evidence[Key(feature)]))
        sample = some_rows(sound, self._size)
        complete = sample[are_known(evidence, list(others), sample)]
        sample = complete if 2 * len(complete) > len(sample) else sample
        if others and len(sample) >= 2 * FEWEST_ROWS and np.ptp(values[sample]) > 0:
            scales = column.scale, PLAIN, logarithm(values[sample], column.step) or PLAIN
            target = Target(values, tuple(dict.fromkeys(scales)), column.step)
            guess = fit_guess(others, evidence, target, sample)
            context = Context(guess, evidence, target, len(sound))
            if context.is_useful:
                self._contexts[feature] = context, target

    def _as_classes(self, feature: int, values: Floats, is_category: bool) -> Floats | None:
        """A number is a category too where it has two values, or a usual one and the rest."""
        column = self._columns.get(feature)
        if is_category:
            return values
        if column is None:
            return None
        if not np.isnan(column.usual):
            other = column.median
            return np.where(np.isnan(values) | (values == column.usual), values, other)
        return values if len(np.unique(values[some_rows(self._all, self._size)])) == 2 else None

    def _fit_classes(self, feature: int, values: Floats, evidence: Evidence) -> None:
        sample = some_rows(np.flatnonzero(~np.isnan(values)), self._size)
        if len(sample) >= 2 * FEWEST_ROWS:
            classes = Classes(self._others(feature), evidence, values, sample, len(values))
            if classes.is_useful:
                self._classes[feature] = classes, values

    def _with_amounts(self, feature: int, found: Findings, evidence: Evidence) -> Findings:
        """Where a row has the usual value and should not, say what its trend expects."""
        if feature in self._contexts and len(found):
            guess = self._contexts[feature][0].guess
            is_usual = found.values == self._columns[feature].usual
            found.expected[is_usual] = guess.scale.back(guess.at(evidence, found.rows))[is_usual]
        return found

    def _others(self, feature: int) -> dict[Key, Predictor]:
        keys = [key for key in self._predictors if key.feature != feature]
        likeness = self._likeness.get(Key(feature), {})
        keys.sort(key=lambda key: -likeness.get(key, 0.0))
        return {key: self._predictors[key] for key in keys[:_PREDICTORS]}

    def _correlations(self, evidence: Evidence, sample: Ints) -> dict[Key, dict[Key, float]]:
        """For each column, the others whose ranks go with its own most, and how much."""
        keys = list(self._predictors)
        if len(keys) < 3:
            return {}
        places = np.array([self._predictors[k].places(evidence[k][sample])[:, 0] for k in keys])
        places -= places.mean(axis=1, keepdims=True)
        places /= np.maximum(np.linalg.norm(places, axis=1, keepdims=True), 1e-300)
        likeness = np.abs(places @ places.T)
        return {
            key: {keys[i]: float(row[i]) for i in highest(row, _PREDICTORS + 1)}
            for key, row in zip(keys, likeness, strict=True)
        }


def _farthest(context: Context, evidence: Evidence, target: Target, rows: Ints, least: int) -> Ints:
    """The rows that are worth a search for their neighbours."""
    most = max(_CLOSELY_JUDGED, int(_CLOSE_SHARE * len(rows)), least)
    if len(rows) <= most:
        return rows
    misses = np.abs(context.guess.scale.of(target.values[rows]) - context.guess.at(evidence, rows))
    return rows[highest(misses if target.noise is None else misses / target.noise[rows], most)]
