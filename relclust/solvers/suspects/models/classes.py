"""Where the rows of each level of a category lie, among the columns that tell the levels apart.

A row is odd if it is much farther from the rows of its own level, its peers, than from other rows.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import pdtr

from relclust.base.arrays import Floats, Ints
from relclust.solvers.suspects.check import Opinion
from relclust.solvers.suspects.models.neighbours import Neighbours
from relclust.solvers.suspects.models.predictors import Levels, Number, Predictor, fit_levels
from relclust.solvers.suspects.models.screening import screened
from relclust.solvers.suspects.models.tails import Tail, fit_tail
from relclust.solvers.suspects.sheet import Key, Sheet, highest

_AXES = 6  # predictors among which neighbours are sought; in more, none would be near
_CHANCE = 4.0  # a predictor must explain this many times what it would by chance
_LEAST_EXPLAINED = 0.02  # and this share of its variance must lie between the levels
_VOTERS = 15  # the nearest rows, whose commonest level is the expected one
_PEERS_SHARE, _FEWEST_PEERS, _MOST_PEERS = 0.1, 2, 20  # so many of its level must be near a row
_USUAL = 0.85  # the quantile of a level's distances to its peers that is its yardstick
_LEAST_YARDSTICK = 0.1  # in spreads of the main predictor, for a level whose rows all coincide
_CHECKED, _CHECKED_SURPRISE = 2000, 3  # the farthest rows, around which other levels are counted
_FURTHER = 4  # times as many peers, which show how fast their level thins out
_BULK = (0.05, 0.5, 0.95)  # quantiles
_BLOCK = 30_000  # rows whose neighbours are held at a time


@dataclass(frozen=True)
class Examples:
    """The sample's rows with their levels, as points."""

    levels: Levels
    values: Floats
    sizes: Ints  # of each level, and last of all rare values together
    everyone: Neighbours
    peers: tuple[Neighbours, ...]  # by level

    def peers_needed(self, numbers: Ints) -> Ints:
        wanted = (_PEERS_SHARE * self.sizes[numbers]).astype(np.int64)
        return np.clip(wanted, _FEWEST_PEERS, _MOST_PEERS)

    def distances(self, places: Floats, ids: Ints, numbers: Ints) -> tuple[Floats, Floats, Ints]:
        """To enough rows of its own level and to as many of any, and the nearest rows of all."""
        k = min(_MOST_PEERS, len(self.values) - 1)
        distances, spots = self.everyone.nearest(places, ids, k)
        needed = self.peers_needed(numbers)
        to_any = distances[np.arange(len(ids)), np.minimum(needed, k) - 1]
        to_peers = to_any.copy()
        for n, peers in enumerate(self.peers):
            if len(ours := np.flatnonzero(numbers == n)):
                to_peers[ours] = peers.nearest(places[ours], ids[ours], needed[ours[0]])[0][:, -1]
        return to_peers, to_any, spots[:, :_VOTERS]

    def due_beyond(self, places: Floats, ids: Ints, numbers: Ints, depths: Floats) -> Floats:
        """The share of all rows that would lie as far out, if a level thins out at a steady rate.

        One that fades slowly, as on a logistic curve, has many stragglers.
        """
        due, needed = np.zeros(len(ids)), self.peers_needed(numbers)
        for n, peers in enumerate(self.peers):
            ours = np.flatnonzero(numbers == n)
            if len(ours) and (k := needed[ours[0]]) == _MOST_PEERS:
                distances = peers.nearest(places[ours], ids[ours], _FURTHER * k)[0]
                rate = math.log(_FURTHER) / np.maximum(distances[:, -1] - distances[:, k - 1], 1e-9)
                due[ours] = k * np.exp(-rate * depths[ours]) / len(self.values)
        return due


@dataclass(frozen=True)
class Classes:
    predictors: Mapping[Key, Predictor]
    weights: dict[Key, float]  # of the predictors that are used
    examples: Examples
    yardsticks: Floats  # by level, how far its rows usually are from their peers
    tail: Tail

    def opinion(self, sheet: Sheet, values: Floats, rows: Ints) -> Opinion:
        """Judge some rows. Of many, those near the middle of their level are left out."""
        unlike = functools.partial(self._unlike_their_level, sheet, values, rows)
        return screened(
            sheet, len(rows), unlike, lambda far: self._closely(sheet, values, rows[far])
        )

    def _unlike_their_level(self, sheet: Sheet, values: Floats, rows: Ints) -> Floats:
        """Each row's farthest coordinate from its level's middle, in that level's spreads."""
        numbers, peers = self.examples.levels.numbers(values[rows]), self.examples.peers
        low, middle, high = np.stack([np.quantile(p.places, _BULK, axis=0) for p in peers], axis=1)
        widths = np.vstack([high - low + _LEAST_YARDSTICK, np.full(low.shape[1], np.inf)])
        middle, farthest, axis = np.vstack([middle, middle[:1]]), np.zeros(len(rows)), 0
        for key, weight in self.weights.items():
            found, theirs = self.predictors[key], sheet.values[key][rows]
            if isinstance(found, Levels):  # each pair of levels is measured once
                corners = weight * found.corners
                ours = slice(axis, axis := axis + corners.shape[1])
                far = (np.abs(corners - middle[:, None, ours]) / widths[:, None, ours]).max(axis=2)
                far = far[numbers, found.numbers(theirs)]
            else:
                far = np.abs(_axis(found, weight, theirs) - middle[:, axis][numbers])
                far, axis = far / widths[:, axis][numbers], axis + 1
            np.maximum(farthest, far, out=farthest)
        return farthest

    def _closely(self, sheet: Sheet, values: Floats, rows: Ints) -> Opinion:
        parts = [
            self._judge(sheet, values, rows[start : start + _BLOCK])
            for start in range(0, len(rows), _BLOCK)
        ]
        surprise, spreads, expected = np.hstack([np.empty((3, 0)), *parts])
        return Opinion(rows, surprise, spreads, values[rows], expected)

    def _judge(self, sheet: Sheet, values: Floats, rows: Ints) -> Floats:
        examples, places = self.examples, _places(self.predictors, self.weights, sheet, rows)
        numbers = examples.levels.numbers(values[rows])
        to_peers, to_any, voters = examples.distances(places, sheet.ids[rows], numbers)
        spreads = np.maximum(to_peers - to_any, 0) / self.yardsticks[numbers]
        surprise, expected = self.tail.surprise(spreads), values[rows]
        far = highest(spreads, max(_CHECKED, int(np.count_nonzero(surprise > _CHECKED_SURPRISE))))
        far = far[spreads[far] > 0]
        # A rare level is far from its peers anywhere. Far is odd only past many other rows.
        passed = examples.everyone.count_within(places[far], to_peers[far])
        due = passed * examples.sizes[numbers[far]] / len(examples.values)
        chance = pdtr(examples.peers_needed(numbers[far]), due)
        checked = np.zeros(len(rows))
        checked[far] = np.minimum(surprise[far], -np.log10(np.maximum(chance, 1e-300)))
        ids = sheet.ids[rows[far]]
        due = examples.due_beyond(places[far], ids, numbers[far], to_peers[far] - to_any[far])
        checked[far] = np.minimum(checked[far], -np.log10(np.maximum(due, 1e-300)))
        votes = examples.values[voters[far]]
        agree = (votes[:, :, None] == votes[:, None, :]).sum(axis=2)
        winners = np.where(votes == expected[far, None], 0, agree).argmax(axis=1)
        expected[far] = votes[np.arange(len(far)), winners]
        checked[expected == values[rows]] = 0
        return np.array([checked, np.minimum(spreads, 2 * checked), expected])


def fit_classes(
    predictors: Mapping[Key, Predictor], sheet: Sheet, values: Floats, sample: Ints
) -> Classes | None:
    """None where no predictor tells the levels apart."""
    levels, ids = fit_levels(values[sample]), sheet.ids[sample]
    numbers = levels.numbers(values[sample])
    sizes = np.bincount(numbers, minlength=levels.size + 1)
    explained = {
        key: _explained(found.places(sheet.values[key][sample]), numbers, sizes)
        for key, found in predictors.items()
    }
    best = sorted(filter(explained.__getitem__, explained), key=lambda key: -explained[key])
    if not best or levels.size < 2:
        return None
    weights = {key: math.sqrt(explained[key] / explained[best[0]]) for key in best[:_AXES]}
    places, of_level = _places(predictors, weights, sheet, sample), numbers == np.c_[: levels.size]
    peers = tuple(Neighbours(places[ours], ids[ours]) for ours in of_level)
    examples = Examples(levels, values[sample], sizes, Neighbours(places, ids), peers)
    to_peers, to_any, _ = examples.distances(places, ids, numbers)
    usual = [np.quantile(to_peers[ours], _USUAL) for ours in of_level]
    yardsticks = np.append(usual, 0) + _LEAST_YARDSTICK
    tail = fit_tail((to_peers - to_any) / yardsticks[numbers], sheet.table_rows)
    return Classes({key: predictors[key] for key in weights}, weights, examples, yardsticks, tail)


def _explained(places: Floats, numbers: Ints, sizes: Ints) -> float:
    """The share of a predictor's variance that lies between the levels; 0 if by chance."""
    places = places - places.mean(axis=0)
    sums = np.array([np.bincount(numbers, axis, len(sizes)) for axis in places.T])
    between = (sums**2 / np.maximum(sizes, 1)).sum() / max((places**2).sum(), 1e-300)
    by_chance = (len(sizes) + 1) / len(places)
    return float(between) if between > max(_CHANCE * by_chance, _LEAST_EXPLAINED) else 0.0


def _places(
    predictors: Mapping[Key, Predictor], weights: Mapping[Key, float], sheet: Sheet, rows: Ints
) -> Floats:
    """Ranks would close the gaps between the levels, so numbers stay on their own scale."""
    axes = []
    for key, weight in weights.items():
        found, values = predictors[key], sheet.values[key][rows]
        if isinstance(found, Levels):
            axes.append(weight * found.places(values))
        else:
            axes.append(_axis(found, weight, values)[:, None])
    return np.hstack(axes)


def _axis(number: Number, weight: float, values: Floats) -> Floats:
    spread = float(np.std(number.scale.of(number.knots)))
    return weight / spread * number.scale.of(number.known(values))
