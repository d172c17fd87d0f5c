"""The Python face of the search kernel."""

from __future__ import annotations

import numpy as np

from relclust.array_oracles.forest import Bag, Forest
from relclust.base.arrays import Array, Floats, Ints
from relclust.index import layout as at
from relclust.index import shape
from relclust.index.build import build
from relclust.index.enclosing_ball import enclosing_ball
from relclust.index.layout import Question
from relclust.index.thread_trees import Lane
from relclust.space.distance import Distance
from relclust.space.oracle import Found, Goal, Points, Removal, Search
from relclust.space.tables import Table

ROUNDING = 1e-13  # relative; scores closer than this are a tie
_CALL = 2e5  # the work of one call from Python
_MANY_CENTERS = 32


class BoxIndex:
    """Searches over the results of a settled forest that is not empty."""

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
            root = shape.add_cells(forest, tables, *corners, distance)
        root = root or shape.choose_root(forest)
        built = build(forest, root, tables, distance, memory)
        self._index, self._bags, self._origins = built.index, built.bags, built.origins
        self._lanes: dict[int, Lane] = {}
        self._features = np.array(built.features)
        self._dimensions = np.argsort(self._features)
        self._relations = sorted((r, t) for t, table in enumerate(tables) for r in table.ids)
        self._bag_of = {t: b for b, bag in enumerate(self._bags) for t in bag.rows}

    def tag(self, sources: list[tuple[int, Ints]]) -> None:
        """Name the removable sets: for each source, a table and a key for each of its rows."""
        columns = [self._column(t, keys, None) for t, keys in sources]
        starts = np.cumsum([0, *map(len, columns)])[:-1]
        holders = np.array([self._bag_of[t] for t, _ in sources], np.int64)
        self._index.bags[:, at.TAGGED] = np.isin(np.arange(len(self._bags)), holders)
        self._index = self._index._replace(
            tags=np.concatenate([np.empty(0, np.int64), *columns]),
            tag_at=np.column_stack([holders, starts]).astype(np.int64),
        )
        for lane in self._lanes.values():
            lane.index = lane.index._replace(tags=self._index.tags, tag_at=self._index.tag_at)

    def search(self, search: Search) -> Found:
        squared = search.goal <= Goal.BEST_CENTER or (
            search.goal == Goal.MEMBER and not search.axis
        )
        question = self._question(search, squared)
        floor = search.floor * abs(search.floor) if squared else search.floor
        lane = self._lane(search.lane)
        state = lane.search(search, question, float(floor), self._suits_mesh(search))
        best = np.argsort(-state.scores[: state.counts[at.KEPT]], kind="stable")
        left = state.numbers[: state.counts[at.TOP], at.BOUND]
        scores = np.append(
            state.scores[best], left[left > state.totals[at.CUT]].max(initial=-np.inf)
        )
        scores = np.copysign(np.sqrt(np.abs(scores)), scores) if squared else scores
        points = self._points(state.rows[state.slots[best]], state.coords[state.slots[best]])
        work, total = state.totals[at.WORK] + _CALL, state.totals[at.TOTAL]
        return Found(points, scores[:-1], float(scores[-1]), float(work), float(total))

    def spread_in_root_rows(self, size: int, seconds: float) -> tuple[Ints, Points]:
        """Farthest-first results under each row of the root, and the row that each is under."""
        search = Search(
            Goal.FARTHEST, np.zeros((size, len(self.distance.weights))), seconds=seconds
        )
        rows, coords = self._lane(0).spread_in_rows(search, self._question(search, True))
        found = rows[:, :, 0] >= 0
        return self._origins[0][rows[found][:, 0]], self._points(rows[found], coords[found])

    def _lane(self, number: int) -> Lane:
        if number not in self._lanes:
            self._lanes[number] = Lane(self._index)
        return self._lanes[number]

    def _suits_mesh(self, search: Search) -> bool:
        """The choice depends on the question alone, so that earlier ones never change an answer."""
        if not self._has_edges or search.sample or search.goal == Goal.COUNT:
            return False
        is_broad = search.goal == Goal.FARTHEST and len(search.points) >= _MANY_CENTERS
        is_whole = search.removal == Removal()
        return self._is_tangled or search.goal == Goal.HEAVIEST_BALL or (is_broad and is_whole)

    def _question(self, search: Search, squared: bool) -> Question:
        points, m = search.points, len(search.points)
        weights = np.zeros(m) if search.weights is None else search.weights.astype(np.float64)
        if search.goal == Goal.BEST_CENTER and m > 1 and not self.distance.is_category.any():
            # The best center lies near the middle of the enclosing ball, which bounds far better.
            middle, spread = enclosing_ball(points, self.distance.weights)
            points, weights = np.vstack([points, middle]), np.append(weights, spread * (1 - 1e-9))
        axis = int(np.sign(search.axis) * (self._dimensions[abs(search.axis) - 1] + 1))
        ties = 0.0 if search.axis else ROUNDING
        removed, sieve = np.array(sorted(search.removal.sets), np.int64), np.zeros(at.SIEVE, bool)
        sieve[removed % at.SIEVE] = True
        return Question(
            int(search.goal),
            np.ascontiguousarray(
                points.reshape(-1, len(self.distance.weights))[:, self._features], np.float64
            ),
            weights,
            np.zeros(len(points)) + np.square(search.reach),
            float(search.n),
            search.climb,
            search.slack * (1 + squared) + ties,
            axis,
            float(search.grain),
            removed,
            sieve,
            float(search.removal.chance),
            search.removal.seed,
        )

    def _column(self, table: int, values: Array, rows: Array | None) -> Array:
        b = self._bag_of[table]
        origins = self._origins[b]
        return self._bags[b].column(table, values, origins if rows is None else origins[rows[:, b]])

    def _points(self, rows: Array, coords: Floats) -> Points:
        ids = np.empty((len(rows), len(self._relations)), np.int64)
        for r, t in self._relations:
            ids[:, r] = self._column(t, self.tables[t].ids[r], rows)
        holders, starts = self._index.tag_at.T
        return Points(coords[:, self._dimensions], ids, self._index.tags[starts + rows[:, holders]])
