"""Recognize rows by their contents, to find them again in a later reading of the data.

A saved model names rows by id, and ids change when a table is rewritten or read in another order.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from relclust.base.arrays import Floats, Ints

# Floating numbers this close, for their size, may be one value summed in another order. The
# nearest row is taken and then checked in full, so the tolerance can be generous.
_NEAR = 1e-6


@dataclass(frozen=True)
class Signatures:
    """The contents of some rows of one relation, by ascending id.

    Two rows with the same signature are interchangeable in the join.
    """

    ids: Ints
    hashes: Ints  # of the row's keys and outputs, except those that are floating-point numbers
    floats: Floats  # (rows, floating-point columns); not hashed, as their last digits may vary

    @classmethod
    def merged(cls, parts: Sequence[Signatures]) -> Signatures:
        """Combine the signatures from several shards. A row that several hold is kept once."""
        ids, first = np.unique(np.concatenate([part.ids for part in parts]), return_index=True)
        hashes = np.concatenate([part.hashes for part in parts])
        return cls(ids, hashes[first], np.concatenate([part.floats for part in parts])[first])

    def of(self, ids: Ints) -> Signatures:
        """Return the signatures of only these rows."""
        kept = np.isin(self.ids, ids)
        return Signatures(self.ids[kept], self.hashes[kept], self.floats[kept])

    def are_at(self, now: Signatures) -> bool:
        """Do the same ids still hold the same rows?"""
        return (
            np.array_equal(self.ids, now.ids)
            and np.array_equal(self.hashes, now.hashes)
            and np.array_equal(self.floats, now.floats)
        )

    def found_among(self, now: Signatures) -> Ints | None:
        """For each row, return the id of a row in `now` with the same contents, using none twice.

        Hashes must be equal, and floating-point numbers close. If any row has no match, return
        None. To find candidates quickly, `now` is sorted by hash and then by the most varied
        column.
        """
        if self.floats.shape[1] != now.floats.shape[1]:
            return None
        ours, theirs = (np.column_stack([s.floats, np.zeros(len(s.ids))]) for s in (self, now))
        slack = _NEAR * np.maximum(np.abs(ours), np.median(np.abs(ours), axis=0)) + 1e-300
        lead = int(np.argmax([len(np.unique(column)) for column in ours.T]))
        order = np.lexsort((theirs[:, lead], now.hashes))
        hashes, theirs, ids = now.hashes[order], theirs[order], now.ids[order]
        leading, free = theirs[:, lead].copy(), np.ones(len(ids), bool)
        found = np.empty(len(self.ids), np.int64)
        twins: dict[tuple[int, bytes], list[int]] = {}
        for i, key in enumerate(self.hashes.tolist()):
            twins.setdefault((key, ours[i].tobytes()), []).append(i)
        for (key, _), rows in twins.items():
            values, width = ours[rows[0]], slack[rows[0]]
            start, stop = np.searchsorted(hashes, key), np.searchsorted(hashes, key, "right")
            low = np.searchsorted(leading[start:stop], values[lead] - width[lead])
            high = np.searchsorted(leading[start:stop], values[lead] + width[lead], "right")
            near = start + low + np.flatnonzero(free[start + low : start + high])
            with np.errstate(over="ignore"):
                gaps = (np.abs(theirs[near] - values) / width).max(axis=1, initial=0.0)
            best = np.argsort(gaps, kind="stable")[: len(rows)]
            if len(best) < len(rows) or gaps[best[-1]] > 1:
                return None
            found[rows], free[near[best]] = ids[near[best]], False
        return found
