"""Judge a category: is the row far from others of its level, and among rows of another?"""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np
from scipy.special import pdtr

from relclust.base.arrays import Floats, Ints
from relclust.solvers.suspects.evidence import Evidence, Levels, Predictor, fit_levels
from relclust.solvers.suspects.neighbours import Neighbours
from relclust.solvers.suspects.problem import Key, Opinion, highest
from relclust.solvers.suspects.tails import fit_tail

_AXES = 6
_CHANCE = 4.0  # a predictor must explain this many times what it would by chance
_LEAST_EXPLAINED = 0.02
_VOTERS = 15
_PEERS_SHARE, _FEWEST_PEERS, _MOST_PEERS = 0.1, 2, 20  # so many of its level must be near a row
_USUAL = 0.85  # the quantile of a level's distances to its peers that is its yardstick
_LEAST_YARDSTICK = 0.1
_CHECKED = 2000  # the farthest rows, around which the rows of other levels are counted


class Classes:
    """Where the rows of each level lie, among the predictors that tell the levels apart."""

    def __init__(
        self,
        predictors: Mapping[Key, Predictor],
        evidence: Evidence,
        values: Floats,
        sample: Ints,
        table_rows: int,
    ) -> None:
        self._predictors, self._levels = predictors, fit_levels(values[sample])
        self._numbers, self._values = self._levels.numbers(values[sample]), values[sample]
        self._sizes = np.bincount(self._numbers, minlength=self._levels.size + 1)
        explained = {key: self._explained(key, evidence[key][sample]) for key in predictors}
        best = sorted(filter(explained.__getitem__, explained), key=lambda key: -explained[key])
        self.weights = {key: math.sqrt(explained[key] / explained[best[0]]) for key in best[:_AXES]}
        self.is_useful = bool(self.weights) and self._levels.size > 1
        if not self.is_useful:
            return
        places = self._places(evidence, sample)
        self._all = Neighbours(places, sample)
        self._peers = [
            Neighbours(places[self._numbers == n], sample[self._numbers == n])
            for n in range(self._levels.size)
        ]
        to_peers, to_any, _ = self._distances(places, sample, self._numbers)
        usual = [np.quantile(to_peers[self._numbers == n], _USUAL) for n in range(len(self._peers))]
        self._yardsticks = np.append(usual, 0) + _LEAST_YARDSTICK
        self._tail = fit_tail((to_peers - to_any) / self._yardsticks[self._numbers], table_rows)

    def opinion(self, evidence: Evidence, values: Floats, rows: Ints) -> Opinion:
        numbers, places = self._levels.numbers(values[rows]), self._places(evidence, rows)
        to_peers, to_any, voters = self._distances(places, rows, numbers)
        spreads = np.maximum(to_peers - to_any, 0) / self._yardsticks[numbers]
        surprise, expected = self._tail.surprise(spreads), values[rows]
        far = highest(spreads, max(_CHECKED, int(np.count_nonzero(surprise > 3))))
        far = far[spreads[far] > 0]
        # A rare level is far from its peers anywhere. Far is odd only past many other rows.
        passed = self._all.count_within(places[far], to_peers[far])
        due = passed * self._sizes[numbers[far]] / len(self._numbers)
        chance = pdtr(self._peers_needed(numbers[far]), due)
        checked = np.zeros(len(rows))
        checked[far] = np.minimum(surprise[far], -np.log10(np.maximum(chance, 1e-300)))
        votes = self._values[voters[far]]
        agree = (votes[:, :, None] == votes[:, None, :]).sum(axis=2)
        winners = np.where(votes == expected[far, None], 0, agree).argmax(axis=1)
        expected[far] = votes[np.arange(len(far)), winners]
        checked[expected == values[rows]] = 0
        return Opinion(checked, np.minimum(spreads, 2 * checked), expected)

    def _explained(self, key: Key, column: Floats) -> float:
        """The share of a predictor's variance that lies between the levels; 0 if by chance."""
        places = self._predictors[key].places(column)
        places = places - places.mean(axis=0)
        sums = np.array([np.bincount(self._numbers, axis, len(self._sizes)) for axis in places.T])
        between = (sums**2 / np.maximum(self._sizes, 1)).sum() / max((places**2).sum(), 1e-300)
        by_chance = (self._levels.size + 2) / len(places)
        return float(between) if between > max(_CHANCE * by_chance, _LEAST_EXPLAINED) else 0.0

    def _places(self, evidence: Evidence, rows: Ints) -> Floats:
        """Ranks would close the gaps between the levels, so numbers stay on their own scale."""
        axes = []
        for key, weight in self.weights.items():
            found, values = self._predictors[key], evidence[key][rows]
            if isinstance(found, Levels):
                axes.append(weight * found.places(values))
            else:
                spread = np.std(found.scale.of(found.knots))
                axes.append(weight / spread * found.scale.of(found.known(values))[:, None])
        return np.hstack(axes)

    def _peers_needed(self, numbers: Ints) -> Ints:
        wanted = (_PEERS_SHARE * self._sizes[numbers]).astype(np.int64)
        return np.clip(wanted, _FEWEST_PEERS, _MOST_PEERS)

    def _distances(self, places: Floats, rows: Ints, numbers: Ints) -> tuple[Floats, Floats, Ints]:
        """To enough rows of its own level and to as many of any, and the nearest rows of all."""
        k = min(_MOST_PEERS, len(self._numbers) - 1)
        distances, spots = self._all.nearest(places, rows, k)
        needed = self._peers_needed(numbers)
        to_any = distances[np.arange(len(rows)), np.minimum(needed, k) - 1]
        to_peers = to_any.copy()
        for n, peers in enumerate(self._peers):
            if len(ours := np.flatnonzero(numbers == n)):
                to_peers[ours] = peers.nearest(places[ours], rows[ours], needed[ours[0]])[0][:, -1]
        return to_peers, to_any, spots[:, :_VOTERS]
