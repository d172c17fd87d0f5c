"""A row's part is what its own features add to the squared distance from a result to a point.

Solvers ask about the same points again and again, so the parts of the latest points are kept. They
are computed from differences, since a matrix product would lose digits by cancellation.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from relclust.base.arrays import Floats, Ints
from relclust.base.compiling import kernel
from relclust.index import layout as at
from relclust.index.layout import Index
from relclust.index.sums import own_columns
from relclust.space.distance import square

MOST_PARTS = 1 << 26  # points times rows in one search: 537 MB
_SPARE_PARTS = 1 << 23  # kept besides those of the largest search so far: 67 MB
_MOST_SPARE = 1024  # points; a solver seldom returns to older ones
_ROWS, _POINTS = 512, 8  # at a time, so that their sums stay in the first cache
_SLICE = 1 << 26  # differences between two looks at the clock


class Parts:
    """One thread's cache of parts. Each point has a slot, which is its row in `values`."""

    def __init__(self, ix: Index) -> None:
        self._ix, self._columns = ix, own_columns(ix)
        self.values = np.empty((0, int(ix.bags[:, at.SIZE].sum())))
        self._slots: dict[bytes, int] = {}  # the least recently used come first

    def slots(self, points: Floats) -> Ints:
        """Return the slot of each of these points. `fill` must have ended for them."""
        return np.array([self._slots[point.tobytes()] for point in points], np.int64)

    def fill(self, points: Floats) -> Iterator[None]:
        """Compute the parts of the points that are new. It may be abandoned at any pause."""
        self._make_room(len(points))
        missing = {}
        for point in points:
            if (key := point.tobytes()) in self._slots:
                self._slots[key] = self._slots.pop(key)
            else:
                missing[key] = point
        while len(self._slots) + len(missing) > len(self.values):
            del self._slots[next(iter(self._slots))]
        free = np.delete(np.arange(len(self.values)), list(self._slots.values()))
        keys = list(missing)
        for first in range(0, len(keys), 4 * _POINTS):
            batch = keys[first : first + 4 * _POINTS]
            slots = free[first : first + len(batch)]
            yield from self._compute(np.array([missing[key] for key in batch]), slots)
            self._slots.update(zip(batch, slots.tolist(), strict=True))

    def _make_room(self, points: int) -> None:
        if points > len(self.values):
            rows = self.values.shape[1]
            spare = min(_MOST_SPARE, _SPARE_PARTS // rows)
            larger = np.empty((points + max(spare, points // 2), rows))
            for slot in self._slots.values():
                larger[slot] = self.values[slot]
            self.values = larger

    def _compute(self, points: Floats, slots: Ints) -> Iterator[None]:
        ix = self._ix
        for bag, columns in zip(ix.bags, self._columns, strict=True):
            own = slice(bag[at.DIM], bag[at.DIM] + len(columns))
            measure = np.ascontiguousarray(points[:, own]), ix.weight[own], ix.cap[own]
            step = max(_ROWS, _SLICE // (len(points) * max(1, len(columns))))
            for first in range(0, bag[at.SIZE], step):
                last = min(first + step, bag[at.SIZE])
                add_parts(columns, first, last, *measure, self.values, slots, bag[at.ROW_AT])
                yield


@kernel
def add_parts(
    columns: Floats,
    first: int,
    last: int,
    points: Floats,
    weights: Floats,
    caps: Floats,
    out: Floats,
    slots: Ints,
    shift: int,
) -> None:
    """Compute the parts of the rows from `first` to `last`, whose features are in `columns`.

    `columns` is (features, rows). A row's part for point p goes to out[slots[p], shift + row].
    """
    for start in range(first, last, _ROWS):
        stop = min(start + _ROWS, last)
        for batch in range(0, len(points), _POINTS):
            some = range(batch, min(batch + _POINTS, len(points)))
            for p in some:
                out[slots[p], shift + start : shift + stop] = 0.0
            for j in range(len(columns)):
                values, weight, cap = columns[j, start:stop], weights[j], caps[j]
                for p in some:
                    sums, x = out[slots[p], shift + start : shift + stop], points[p, j]
                    for i in range(len(sums)):
                        sums[i] += square(values[i] - x, weight, cap)
