"""What each kind of search scores a listed result, and the most that it can score in a leaf.

Distances are squared here, and a result that a search does not see scores minus infinity.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from relclust.array_oracles.leaves import Leaves
from relclust.base.arrays import Bools, Floats, Ints
from relclust.space.distance import Distance
from relclust.space.oracle import (
    BestCenter,
    Count,
    Farthest,
    HeaviestBall,
    LeastCovered,
    Members,
    Search,
)


@dataclass(frozen=True)
class Bounds:
    """What is known of each leaf before its results are measured."""

    best: Floats  # (leaves,)
    matters: Bools  # (points, leaves): false where the point changes no score in the leaf


def is_squared(search: Search) -> bool:
    """Are the scores squares of those that the search asks for?"""
    return isinstance(search, Farthest | BestCenter) or (
        isinstance(search, Members) and not search.axis
    )


def bounds(search: Search, leaves: Leaves, distance: Distance) -> Bounds:
    """The highest score that each leaf could hold, and the points that can affect it."""
    points, count = search.points, len(leaves.members)
    if not len(points) or count == 1:
        best = np.full(count, np.inf if len(points) else 0.0)
        return Bounds(best, np.ones((len(points), count), bool))
    near = leaves.nearest(points, distance)
    if isinstance(search, HeaviestBall):
        maybe = near <= _reaches(search)
        return Bounds(_weighed(search.weights, maybe), maybe)
    if isinstance(search, BestCenter):
        return Bounds(-near.max(axis=0), np.ones(near.shape, bool))
    far = leaves.farthest(points, distance)
    if isinstance(search, LeastCovered):
        return Bounds(-_weighed(search.weights, far <= _reaches(search)), near <= _reaches(search))
    least = far.min(axis=0)
    if isinstance(search, Farthest):
        return Bounds(least, near <= least)
    assert isinstance(search, Members | Count)
    best = least = np.minimum(least, np.square(search.reach))
    if isinstance(search, Members) and search.axis:
        best = leaves.high[search.axis - 1] if search.axis > 0 else -leaves.low[-search.axis - 1]
    return Bounds(np.where(near[0] <= least, best, -np.inf), near <= far[0])


def scores(search: Search, used: Ints, coords: Floats, distance: Distance) -> Floats:
    """The scores of the results at these coordinates.

    `used` lists, in ascending order, those of the search's points that can affect them.
    """
    if not len(used):
        return np.zeros(len(coords))
    squares = distance.squares_between(search.points[used], coords)
    if isinstance(search, Farthest):
        return squares.min(axis=0)
    if isinstance(search, BestCenter):
        return -squares.max(axis=0)
    if isinstance(search, HeaviestBall | LeastCovered):
        weight = _weighed(search.weights[used], squares <= _reaches(search)[used])
        return weight if isinstance(search, HeaviestBall) else -weight
    assert isinstance(search, Members | Count)
    own = squares[0]
    is_member = (own <= np.square(search.reach)) & (own <= squares.min(axis=0))
    if search.wins_ties is not None:
        is_member &= ~(squares[1:][search.wins_ties[used[1:]]] == own).any(axis=0)
    if isinstance(search, Members) and search.axis:
        own = np.sign(search.axis) * coords[:, abs(search.axis) - 1]
    return np.where(is_member, own, -np.inf)


def _reaches(search: HeaviestBall | LeastCovered) -> Floats:
    return (np.zeros(len(search.points)) + np.square(search.reach))[:, None]


def _weighed(weights: Floats, is_within: Bools) -> Floats:
    """The weight of the points within reach of each result.

    It avoids a matrix product, whose rounding could depend on the number of threads.
    """
    return np.einsum("i,ij->j", weights.astype(np.float64), is_within)
