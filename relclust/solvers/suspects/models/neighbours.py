"""The rows of a sample that are most like a given row, other than itself."""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from relclust.base.arrays import Floats, Ints
from relclust.base.threads import threads

_SLACK = 0.5  # a neighbour may be this share farther than the true one, which is much faster
_JITTER = 1e-4  # sets equal rows apart, which a k-d tree could not split
_WORTH_THREADS = 500  # rows; for fewer, starting threads costs more than it saves


@dataclass(frozen=True)
class Neighbours:
    """The sample's rows as points. Their k-d tree is built when it is first needed."""

    places: Floats
    ids: Ints

    def nearest(self, places: Floats, ids: Ints, k: int) -> tuple[Floats, Ints]:
        """For each row, the distances to k others and their positions in the sample."""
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


def _jittered(places: Floats, ids: Ints) -> Floats:
    """Move each row a little, by a hash, so that it has one place whichever rows come with it."""
    mixed = (ids.astype(np.uint64) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    mixed = (mixed ^ (mixed >> np.uint64(31))) * np.uint64(0xBF58476D1CE4E5B9)
    moved = places.copy()
    moved[:, 0] += (mixed >> np.uint64(11)) * (_JITTER * 2.0**-53)
    return moved
