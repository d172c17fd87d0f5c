"""The way into the index: it turns a `Search` into arrays, and the kernels' rows into results."""

from __future__ import annotations

import numpy as np

from relclust.array_oracles.forest import Bag, Forest
from relclust.base.arrays import Array, Floats, Ints
from relclust.index import bounds, shape
from relclust.index import layout as at
from relclust.index.build import build
from relclust.index.layout import Question
from relclust.index.searcher import Searcher
from relclust.index.uniform import uniform_rows
from relclust.space.distance import Distance
from relclust.space.oracle import (
    BestCenter,
    Count,
    Farthest,
    Found,
    HeaviestBall,
    LeastCovered,
    Limits,
    Members,
    Points,
    Ranking,
    Removal,
    Search,
)
from relclust.space.tables import Table

ROUNDING = 1e-13  # relative; scores closer than this are a tie
_CALL_WORK = 2e5  # the work of one call from Python
_MANY_CENTERS = 32  # from here a farthest search is broad, and the trees of groups prune little
_MANY_WITNESSES = 100  # the same for a heaviest ball; with fewer, the trees of groups do as well
_GOALS = {
    Farthest: bounds.FARTHEST,
    BestCenter: bounds.BEST_CENTER,
    HeaviestBall: bounds.HEAVIEST_BALL,
    LeastCovered: bounds.LEAST_COVERED,
    Members: bounds.MEMBER,
    Count: bounds.COUNT,
}


class BoxIndex:
    """Answers searches over a join. Its forest must be folded, and have at least one result.

    The index takes the forest and the tables' values over. `corners` are the least and greatest
    value of each feature, and `memory` is a limit in bytes.
    """

    def __init__(
        self,
        forest: Forest,
        tables: list[Table],
        corners: tuple[Floats, Floats],
        distance: Distance,
        memory: int | None = None,
        root: Bag | None = None,
    ) -> None:
        self.forest, self.tables, self.distance = forest, tables, distance
        shape.add_hubs(forest, root)
        self._has_edges, self._is_tangled = len(forest.bags) > 1, shape.is_tangled(forest)
        if not self._has_edges:
            root = shape.add_tiles(forest, tables, *corners, distance)
        root = root or shape.choose_root(forest)
        built = build(forest, root, tables, distance, memory)
        self._index, self._bags, self._origins = built.index, built.bags, built.origins
        self._searchers: dict[int, Searcher] = {}
        self._features = np.array(built.features)
        self._dimensions = np.argsort(self._features)
        self._relations = sorted((r, t) for t, table in enumerate(tables) for r in table.ids)
        self._bag_of = {t: b for b, bag in enumerate(self._bags) for t in bag.rows}

    def tag(self, sources: list[tuple[int, Ints]]) -> None:
        """Put rows into removable sets. Each source is a table, and a set's key for each row."""
        columns = [self._column(t, keys, None) for t, keys in sources]
        starts = np.cumsum([0, *map(len, columns)])[:-1]
        holders = np.array([self._bag_of[t] for t, _ in sources], np.int64)
        self._index.bags[:, at.TAGGED] = np.isin(np.arange(len(self._bags)), holders)
        self._index = self._index._replace(
            tags=np.concatenate([np.empty(0, np.int64), *columns]),
            tag_at=np.column_stack([holders, starts]).astype(np.int64),
        )
        for trees in (searcher.trees for searcher in self._searchers.values()):
            trees.index = trees.index._replace(tags=self._index.tags, tag_at=self._index.tag_at)

    def search(self, search: Search) -> Found:
        """Answer by branch and bound, exactly unless the search has slack or limits."""
        squared = isinstance(search, Farthest | BestCenter) or (
            isinstance(search, Members) and not search.axis
        )
        question = self._question(search, squared)
        floor = search.floor if isinstance(search, Ranking) else -np.inf
        floor = float(floor * abs(floor) if squared else floor)
        searcher = self._searcher(search.thread)
        outcome = searcher.search(search, question, floor, self._suits_product(search))
        scores = np.append(outcome.scores, outcome.open_bound)
        scores = np.copysign(np.sqrt(np.abs(scores)), scores) if squared else scores
        points = self._points(outcome.rows, outcome.coords)
        return Found(
            points, scores[:-1], float(scores[-1]), outcome.work + _CALL_WORK, outcome.total
        )

    def uniform(self, size: int, seed: int) -> Points:
        """Draw results uniformly. Unlike a search of a sample, this splits no tree."""
        return self._points(*uniform_rows(self._index, size, np.random.default_rng(seed)))

    def spread_in_root_rows(self, size: int, seconds: float) -> tuple[Ints, Points]:
        """Run farthest-first under each root row. Return each result's row, and the results."""
        question = self._question(Farthest(np.zeros((size, len(self.distance.weights)))), True)
        rows, coords = self._searcher(0).trees.spread_in_rows(question, Limits(seconds=seconds))
        found = rows[:, :, 0] >= 0
        return self._origins[0][rows[found][:, 0]], self._points(rows[found], coords[found])

    def _searcher(self, thread: int) -> Searcher:
        if thread not in self._searchers:
            self._searchers[thread] = Searcher(self._index, self._is_tangled)
        return self._searchers[thread]

    def _suits_product(self, search: Search) -> bool:
        """Should boxes come from the product trees, and not from the trees of key groups?

        Earlier searches play no part in the choice, so they cannot change an answer.
        """
        if not self._has_edges or search.sample or isinstance(search, Count):
            return False
        if isinstance(search, HeaviestBall):
            has_sets = len(self._index.tag_at) > 0
            return self._is_tangled or has_sets or len(search.points) >= _MANY_WITNESSES
        is_broad = isinstance(search, Farthest) and len(search.points) >= _MANY_CENTERS
        return self._is_tangled or (is_broad and search.removal == Removal())

    def _question(self, search: Search, squared: bool) -> Question:
        points = search.points.reshape(-1, len(self.distance.weights))[:, self._features]
        weights, reach = _weights_and_reach(search)
        axis = search.axis if isinstance(search, Members) else 0
        axis = int(np.sign(axis) * (self._dimensions[abs(axis) - 1] + 1))
        slack = search.slack if isinstance(search, Ranking) else 0.0
        ties = 0.0 if axis else ROUNDING
        removed = np.array(sorted(search.removal.sets), np.int64)
        maybe_removed = np.zeros(at.REMOVAL_SLOTS, bool)
        maybe_removed[removed % at.REMOVAL_SLOTS] = True
        return Question(
            _GOALS[type(search)],
            np.ascontiguousarray(points, np.float64),
            weights,
            np.zeros(len(points)) + np.square(reach),
            float(search.n),
            isinstance(search, HeaviestBall) and search.climb,
            slack * (1 + squared) + ties,
            axis,
            float(search.grain) if isinstance(search, Count) else 0.0,
            removed,
            maybe_removed,
            float(search.removal.chance),
            search.removal.seed,
        )

    def _column(self, table: int, values: Array, rows: Array | None) -> Array:
        """Read a column of a table for all rows of its bag, in the index's order, or for `rows`."""
        b = self._bag_of[table]
        origins = self._origins[b]
        return self._bags[b].column(table, values, origins if rows is None else origins[rows[:, b]])

    def _points(self, rows: Array, coords: Floats) -> Points:
        ids = np.empty((len(rows), len(self._relations)), np.int64)
        for r, t in self._relations:
            ids[:, r] = self._column(t, self.tables[t].ids[r], rows)
        holders, starts = self._index.tag_at.T
        return Points(coords[:, self._dimensions], ids, self._index.tags[starts + rows[:, holders]])


def _weights_and_reach(search: Search) -> tuple[Floats, float | Floats]:
    """Return the points' weights and reach. Among members, a point with a weight wins ties."""
    weights = np.zeros(len(search.points))
    if isinstance(search, HeaviestBall | LeastCovered):
        return search.weights.astype(np.float64), search.reach
    if isinstance(search, Members | Count):
        if search.wins_ties is not None:
            weights[search.wins_ties] = 1.0
        return weights, search.reach
    return weights, np.inf
