"""The rows of a sample that are most like a given row, other than itself."""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from relclust.base.arrays import Array, Floats, Ints
from relclust.base.threads import threads

_SLACK = 0.5  # a neighbour may be this share farther than the true one, which is much faster
_JITTER = 1e-4  # sets equal rows apart, which a k-d tree could not split
_WORTH_THREADS = 500  # rows; for fewer, starting threads costs more than it saves
_PLACE_BITS = 11  # in a sample that so many bits can number, measuring all pairs beats a tree
_WIDEST = 1e3  # in a wider sample, a product of matrices would blur small distances
_PAIRS = 24_000  # that are measured at a time; for more, BLAS would start threads, and be slower


@dataclass(frozen=True)
class Neighbours:
    """The sample's rows as points. A large one gets a k-d tree, when that is first needed."""

    places: Floats
    ids: Ints

    def nearest(self, places: Floats, ids: Ints, k: int) -> tuple[Floats, Ints]:
        """For each row, the distances to k others and their positions in the sample."""
        if len(self.ids) <= 1 << _PLACE_BITS and np.ptp(self.places, axis=0).max() < _WIDEST:
            distances, spots = _among_all(self.places, places, ids, k + 1)
        else:
            workers = threads() if len(ids) >= _WORTH_THREADS else 1
            jittered = _jittered(places, ids)
            distances, spots = self._tree.query(jittered, k + 1, eps=_SLACK, workers=workers)
        is_other = self.ids[spots] != ids[:, None]
        is_other[is_other.all(axis=1), -1] = False
        return distances[is_other].reshape(-1, k), spots[is_other].reshape(-1, k)

    def count_within(self, places: Floats, distances: Floats) -> Ints:
        return np.asarray(self._tree.query_ball_point(places, distances, return_length=True))

    @functools.cached_property
    def _tree(self) -> KDTree:
        return KDTree(_jittered(self.places, self.ids), balanced_tree=False)


def _among_all(sample: Floats, places: Floats, ids: Ints, k: int) -> tuple[Floats, Ints]:
    """Measure each row against the whole sample, and return the k nearest as the tree would.

    NumPy selects values much faster than their positions. So each squared distance is a 32-bit
    float whose last bits hold the position, shuffled by a hash of the row to break ties.
    """
    sample, places = sample - sample[0], places - sample[0]
    theirs = np.vstack([-2 * sample.T, np.square(sample).sum(axis=1), np.ones(len(sample))])
    ours = np.c_[places, np.ones(len(ids)), np.square(places).sum(axis=1) + _JITTER**2]
    last_bits, positions = (1 << _PLACE_BITS) - 1, np.arange(len(sample), dtype=np.int32)
    shuffles = (_hashed(ids) >> np.uint64(64 - _PLACE_BITS)).astype(np.int32)[:, None]
    found, step = np.empty((len(ids), k), np.int32), _PAIRS // len(sample)
    for start in range(0, len(ids), step):
        block = slice(start, start + step)
        packed = (ours[block] @ theirs).astype(np.float32).view(np.int32)
        packed &= ~last_bits
        packed |= positions
        packed ^= shuffles[block]
        packed.partition(k - 1, axis=1)
        found[block] = packed[:, :k]
    found.sort(axis=1)
    squares = np.maximum((found & ~last_bits).view(np.float32), 0, dtype=np.float64)
    return np.sqrt(squares), ((found ^ shuffles) & last_bits).astype(np.int64)


def _jittered(places: Floats, ids: Ints) -> Floats:
    """Move each row a little, by a hash, so that it has one place whichever rows come with it."""
    moved = places.copy()
    moved[:, 0] += (_hashed(ids) >> np.uint64(11)) * (_JITTER * 2.0**-53)
    return moved


def _hashed(ids: Ints) -> Array:
    mixed = (ids.astype(np.uint64) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    return (mixed ^ (mixed >> np.uint64(31))) * np.uint64(0xBF58476D1CE4E5B9)
