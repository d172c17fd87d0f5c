"""Small joins with their index, and the score of every result under each kind of search."""

from dataclasses import dataclass

import numpy as np

from relclust.array_oracles.forest import Forest
from relclust.index.box_index import BoxIndex
from relclust.space.distance import Distance
from relclust.space.oracle import (
    SOURCES,
    BestCenter,
    Farthest,
    HeaviestBall,
    LeastCovered,
    Members,
    Points,
)
from relclust.space.tables import Table

KINDS = ("normal", "ties", "categories", "far from zero")


@dataclass
class Listed:
    index: BoxIndex
    distance: Distance
    results: Points


def listed_join(rng, kind, parents, widths, rows, keys):
    """Table t + 1 joins table parents[t] on a key of its own. Every row is a removable set."""
    tables, features = len(widths), np.split(np.arange(sum(widths)), np.cumsum(widths)[:-1])
    values, distance = _features(rng, kind, sum(widths), rows)
    edges = [{} for _ in range(tables)]
    ids = np.arange(rows)[:, None]
    for e, parent in enumerate(parents):
        above, below = rng.integers(keys, size=(2, rows))
        above[0] = below[0] = 0  # so that there is a result
        edges[parent][e], edges[e + 1][e] = above, below
        left, right = np.nonzero(above[ids[:, parent], None] == below)
        ids = np.column_stack([ids[left], right])
    arrays = [
        Table(rows, {t: np.arange(rows)}, edges[t], {int(j): values[j].copy() for j in features[t]})
        for t in range(tables)
    ]
    forest = Forest.of(arrays)
    forest.settle()
    index = BoxIndex(forest, arrays, (values.min(axis=1), values.max(axis=1)), distance)
    index.tag([(t, np.arange(rows) * SOURCES + t) for t in range(tables)])
    coords = np.hstack([values[features[t]][:, ids[:, t]].T for t in range(tables)])
    return Listed(index, distance, Points(coords, ids, ids * SOURCES + np.arange(tables)))


def _features(rng, kind, features, rows):
    """With ties and categories, every square is a short binary fraction, so no sum is rounded."""
    is_category = (np.arange(features) % 3 == 1) & (kind == "categories")
    if kind in ("ties", "categories"):
        values = rng.integers(2 if kind == "ties" else 4, size=(features, rows)).astype(float)
        return values, Distance(rng.choice([0.5, 1.0], features), is_category)
    values = rng.normal(size=(features, rows)) + 1e12 * (kind == "far from zero")
    return values, Distance(rng.uniform(0.5, 2, features), is_category)


def scores(search, results, distance):
    """By the definitions. Results that the search may not see get -inf."""
    gaps = np.abs(results.coords[:, None] - search.points)
    gaps = np.where(distance.is_category, gaps > 0, gaps) * distance.weights
    squares = (gaps**2).sum(axis=2)
    is_seen = ~np.isin(results.sets, search.removal.sets).any(axis=1)
    is_seen &= ~search.removal.tossed(results.sets).any(axis=1)
    if isinstance(search, Farthest):
        values = np.sqrt(squares.min(axis=1))
    elif isinstance(search, BestCenter):
        values = -np.sqrt(squares.max(axis=1))
    elif isinstance(search, HeaviestBall | LeastCovered):
        values = (squares <= np.square(search.reach)) @ search.weights
        values = values if isinstance(search, HeaviestBall) else -values
    else:
        own = squares[:, :1]
        is_seen &= ~((squares < own) | ((squares == own) & search.wins_ties)).any(axis=1)
        is_seen &= own[:, 0] <= search.reach**2
        axis = search.axis if isinstance(search, Members) else 0
        values = np.sign(axis) * results.coords[:, abs(axis) - 1] if axis else np.sqrt(own[:, 0])
    return np.where(is_seen, values, -np.inf)
