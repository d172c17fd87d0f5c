"""Points under a metric, addressed by position."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from relclust.base.arrays import Floats, Ints
from relclust.base.errors import RelclustError
from relclust.space.distance import Distance


class Space(Protocol):
    """Points that are known by their distances alone."""

    def __len__(self) -> int: ...

    def take(self, positions: Ints) -> Space: ...

    def between(self, first: Ints, second: Ints | None = None) -> Floats:
        """The matrix of distances from `first` to `second`, or to all points."""

    def paired(self, others: Ints) -> Floats:
        """The distance from each point i to point others[i]. Equal entries come in runs."""


@dataclass(frozen=True)
class Euclidean:
    """Points with coordinates."""

    coords: Floats  # in column order, which the distance kernel reads without a copy
    distance: Distance

    @classmethod
    def of(cls, coords: Floats, distance: Distance) -> Euclidean:
        return cls(np.asfortranarray(coords), distance)

    def __len__(self) -> int:
        return len(self.coords)

    def take(self, positions: Ints) -> Euclidean:
        return Euclidean(np.take(self.coords.T, positions, axis=1).T, self.distance)

    def between(self, first: Ints, second: Ints | None = None) -> Floats:
        targets = self.coords if second is None else self.coords[second]
        return self.distance.between(self.coords[first], targets)

    def paired(self, others: Ints) -> Floats:
        return np.sqrt(self.distance.squares(self.coords, self.take(others).coords))


@dataclass(frozen=True)
class Matrix:
    """Points whose distances are given, not computed from coordinates."""

    matrix: Floats
    positions: Ints

    def __len__(self) -> int:
        return len(self.positions)

    def take(self, positions: Ints) -> Matrix:
        return Matrix(self.matrix, self.positions[positions])

    def between(self, first: Ints, second: Ints | None = None) -> Floats:
        targets = self.positions if second is None else self.positions[second]
        return self.matrix[np.ix_(self.positions[first], targets)]

    def paired(self, others: Ints) -> Floats:
        return self.matrix[self.positions, self.positions[others]]


@dataclass(frozen=True)
class Computed:
    """A SciPy metric or a callable, evaluated on demand."""

    coords: Floats
    metric: Any
    options: dict[str, Any]

    def __len__(self) -> int:
        return len(self.coords)

    def take(self, positions: Ints) -> Computed:
        return Computed(self.coords[positions], self.metric, self.options)

    def between(self, first: Ints, second: Ints | None = None) -> Floats:
        from scipy.spatial.distance import cdist

        second = np.arange(len(self)) if second is None else second
        try:
            found = cdist(self.coords[first], self.coords[second], self.metric, **self.options)
        except (ValueError, TypeError) as error:
            raise RelclustError(f"The metric {self.metric!r} failed: {error}") from error
        if not np.all(np.isfinite(found) & (found >= 0)):
            raise RelclustError(f"The metric {self.metric!r} gave a negative or missing distance.")
        found[first[:, None] == second] = 0.0
        return found

    def paired(self, others: Ints) -> Floats:
        runs = np.split(np.arange(len(self)), np.flatnonzero(np.diff(others)) + 1)
        return np.concatenate([self.between(others[run[:1]], run)[0] for run in runs])


def farthest_first(
    space: Space, most: int, until: float, start: list[int] | None = None
) -> tuple[list[int], float]:
    """Add the farthest point until all are within `until` or there are `most`. Gives the radius."""
    chosen, nearest = list(start or []), np.full(len(space), np.inf)
    for center in chosen:
        np.minimum(nearest, space.between(np.array([center]))[0], out=nearest)
    while len(chosen) < most and nearest.max(initial=0.0) > until:
        chosen.append(int(nearest.argmax()))
        np.minimum(nearest, space.between(np.array(chosen[-1:]))[0], out=nearest)
        nearest[chosen[-1]] = 0.0
    return chosen, float(nearest.max(initial=0.0))
