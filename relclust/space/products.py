"""Find the nearest centers of many points at once, by matrix products.

A squared distance is |x|^2 - 2xc + |c|^2, and BLAS computes the middle term for all pairs far
faster than differences can be taken. The terms cancel when x is near c, so those few distances are
computed again from differences.
"""

from __future__ import annotations

import numpy as np

from relclust.base.arrays import Floats, Ints
from relclust.space.distance import Distance

_BLOCK = 1 << 16  # distances at a time, which then stay in the cache
# BLAS spreads more multiplications than this over threads, which slows a thin product down.
_ONE_THREAD, _FEW_FEATURES = 250_000, 32
_ORIGIN_ROWS = 999  # their median is near enough to the middle
# |x|^2 - 2xc + |c|^2 cancels. Below this share of |x|^2, it is computed again from differences.
_TRUSTED = 1e-7


class Products:
    """Points that are shifted and scaled once, so that any centers cost one matrix product."""

    def __init__(self, distance: Distance, coords: Floats) -> None:
        self.distance, self.coords = distance, coords
        self._categories = np.flatnonzero(distance.is_category)
        self._weights = np.where(distance.is_category, 0.0, distance.weights)
        self._origin = np.median(coords[:: 1 + len(coords) // _ORIGIN_ROWS], axis=0)
        self._scaled = np.ones((len(coords), coords.shape[1] + 1))
        np.multiply(coords - self._origin, self._weights, out=self._scaled[:, :-1])
        self._norms = np.einsum("ij,ij->i", self._scaled[:, :-1], self._scaled[:, :-1])

    def nearest(self, centers: Floats) -> tuple[Ints, Floats]:
        """Return each point's nearest center, and its squared distance, good to about 8 digits."""
        return self._nearest(centers, None)

    def squares(self, centers: Floats) -> Floats:
        """Return the squared distances as (points, centers). Small ones keep few correct digits."""
        squares = self._partial(slice(None), centers, self._right(centers)) + self._norms[:, None]
        return np.maximum(squares, 0.0, out=squares)

    def first_nearest(self, centers: Floats) -> Ints:
        """Return exactly the centers that `Distance.nearest` would. Only near ties go to it."""
        nearest, least, second = self.two_nearest(centers)
        close = np.flatnonzero(second - least <= _TRUSTED * (least + self._norms))
        nearest[close] = self.distance.nearest(self.coords[close], centers)[0]
        return nearest

    def two_nearest(self, centers: Floats) -> tuple[Ints, Floats, Floats]:
        """Return what `nearest` does, and roughly the squared distance to the second nearest."""
        second = np.empty(len(self.coords))
        nearest, least = self._nearest(centers, second)
        return nearest, least, np.maximum(second + self._norms, least)

    def _right(self, centers: Floats) -> Floats:
        """Return the right factor of the product, whose column for a center c is (-2c, |c|^2)."""
        scaled = (centers - self._origin) * self._weights
        return np.vstack([-2 * scaled.T, np.einsum("ij,ij->i", scaled, scaled)])

    def _partial(self, rows: slice, centers: Floats, right: Floats) -> Floats:
        """Return squared distances without the term |x|^2, which is the same for every center."""
        squares = self._scaled[rows] @ right
        for j in self._categories:
            squares += (self.coords[rows, j, None] != centers[:, j]) * self.distance.weights[j] ** 2
        return squares

    def _nearest(self, centers: Floats, second: Floats | None) -> tuple[Ints, Floats]:
        right = self._right(centers)
        nearest, least = np.empty(len(self.coords), np.int64), np.empty(len(self.coords))
        most = _ONE_THREAD // len(right) if len(right) <= _FEW_FEATURES else _BLOCK
        step = max(64, min(most, _BLOCK) // len(centers))
        firsts = np.arange(step) * len(centers)
        for start in range(0, len(nearest), step):
            rows = slice(start, start + step)
            squares = self._partial(rows, centers, right)
            cells = firsts[: len(squares)] + squares.argmin(axis=1, out=nearest[rows])
            least[rows] = squares.ravel()[cells]
            if second is not None:
                squares.ravel()[cells] = np.inf
                second[rows] = squares.ravel()[firsts[: len(squares)] + squares.argmin(axis=1)]
        least += self._norms
        blurred = np.flatnonzero(least <= _TRUSTED * self._norms)
        least[blurred] = self.distance.squares(self.coords[blurred], centers[nearest[blurred]])
        blurred = blurred[least[blurred] > 0]
        if len(blurred):
            nearest[blurred], least[blurred] = self.distance.nearest(self.coords[blurred], centers)
        return nearest, least
