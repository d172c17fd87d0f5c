"""Each row's part of the squared distance to a point, kept for the points that were asked last.

Parts are sums of true differences, so nothing cancels, and a part is the same to the last bit
whether it was kept or is new.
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

MOST_CELLS = 1 << 26  # points times rows in one search: 537 MB
_SPARE_CELLS = 1 << 23  # kept besides those of the largest search so far: 67 MB
_MOST_SPARE = 1024  # points; a solver seldom returns to older ones
_ROWS, _POINTS = 512, 8  # at a time, so that their sums stay in the first cache
_SLICE = 1 << 26  # differences between two looks at the clock


class Parts:
    """One thread's parts. Row `slot` of `values` has those of one point, for every row."""

    def __init__(self, ix: Index) -> None:
        self._ix, self._columns = ix, own_columns(ix)
        self.values = np.empty((0, int(ix.bags[:, at.SIZE].sum())))
        self._slots: dict[bytes, int] = {}  # the least recently used come first

    def slots(self, points: Floats) -> Ints:
        """Where the parts of these points are, once `fill` has ended."""
        return np.array([self._slots[point.tobytes()] for point in points], np.int64)

    def fill(self, points: Floats) -> Iterator[None]:
        """Compute what is missing. It pauses often, and may be abandoned at any pause."""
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
            spare = min(_MOST_SPARE, _SPARE_CELLS // rows)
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
    """Write out[slots[p], shift + row] for the rows from first to last of (features, rows)."""
    for start in range(first, last, _ROWS):
        stop = min(start + _ROWS, last)
        for batch in range(0, len(points), _POINTS):
            some = range(batch, min(batch + _POINTS, len(points)))
            for p in some:
                out[slots[p], shift + start : shift + stop] = 0.0
            j = 0
            while j < len(columns):
                # Four plain features at once load and store the sums a quarter as often.
                is_four = j + 4 <= len(columns) and (
                    min(caps[j], caps[j + 1], caps[j + 2], caps[j + 3]) == np.inf
                )
                for p in some:
                    sums, x0 = out[slots[p], shift + start : shift + stop], columns[j, start:stop]
                    c0, w0, cap = points[p, j], weights[j], caps[j]
                    if not is_four:
                        for i in range(len(sums)):
                            sums[i] += square(x0[i] - c0, w0, cap)
                        continue
                    x1, c1, w1 = columns[j + 1, start:stop], points[p, j + 1], weights[j + 1]
                    x2, c2, w2 = columns[j + 2, start:stop], points[p, j + 2], weights[j + 2]
                    x3, c3, w3 = columns[j + 3, start:stop], points[p, j + 3], weights[j + 3]
                    for i in range(len(sums)):
                        g0, g1 = (x0[i] - c0) * w0, (x1[i] - c1) * w1
                        g2, g3 = (x2[i] - c2) * w2, (x3[i] - c3) * w3
                        sums[i] = sums[i] + g0 * g0 + g1 * g1 + g2 * g2 + g3 * g3
                j += 4 if is_four else 1
