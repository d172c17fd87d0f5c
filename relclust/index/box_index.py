"""The Python face of the search kernel."""

from __future__ import annotations

import time
from collections.abc import Callable

import numpy as np

from relclust import geometry
from relclust.arrays import Array, Floats, Ints
from relclust.index import layout as at
from relclust.index import shape
from relclust.index.build import build
from relclust.index.columns import group_sums
from relclust.index.fold import Bag, Forest
from relclust.index.layout import Index, Question, Walk
from relclust.index.mesh import NODES, Mesh, weave
from relclust.index.mesh_walk import begin_on_mesh, state_width, walk_mesh
from relclust.index.walk import begin, spread_in_rows, walk
from relclust.oracle import Found, Goal, Points, Removal, Search
from relclust.tables import Table

ROUNDING = 1e-13  # relative; scores closer than this are a tie
_SLICE = 2e7  # work between two looks at the clock and at Ctrl-C
_CALL = 2e5  # the work of one call from Python
_MANY_CENTERS = 32


class BoxIndex:
    """Searches over the results of a settled forest that is not empty."""

    def __init__(
        self,
        forest: Forest,
        tables: list[Table],
        corners: tuple[Floats, Floats],
        weights: Floats,
        memory: int | None = None,
        root: Bag | None = None,
    ) -> None:
        self.forest, self.tables, self.weights = forest, tables, weights
        shape.add_hubs(forest, root)
        self._has_edges, self._is_tangled = len(forest.bags) > 1, shape.is_tangled(forest)
        if not self._has_edges:
            root = shape.add_cells(forest, tables, *corners, weights)
        root = root or shape.choose_root(forest)
        built = build(forest, root, tables, weights, memory)
        self._index, self._bags, self._origins = built.index, built.bags, built.origins
        self._mesh: Mesh | None = None
        self._features = np.array(built.features)
        self._dimensions = np.argsort(self._features)
        self._tagged: list[tuple[int, Ints]] = []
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
        self._tagged = sources

    def search(self, search: Search) -> Found:
        squared = search.goal <= Goal.BEST_CENTER or (
            search.goal == Goal.MEMBER and not search.axis
        )
        question = self._question(search, squared)
        is_count = search.goal == Goal.COUNT
        mesh = None
        if self._suits_mesh(search):
            mesh = self._mesh = self._mesh or weave(self._index)
        state = _new_walk(self._index, question, 1 if is_count else search.n, mesh)
        floor = search.floor * abs(search.floor) if squared else search.floor
        darts, seed = (search.sample.size, search.sample.seed) if search.sample else (-1, 0)
        begin(self._index, state, len(question.points), -1, float(floor), float(darts), seed)
        if mesh:
            begin_on_mesh(mesh, state)
        state.counts[at.TOP] = darts != 0

        def step(state: Walk, budget: float) -> int:
            if mesh and self._mesh:
                return walk_mesh(self._index, self._mesh, question, state, budget)
            return walk(self._index, question, state, budget)

        state = self._drive(step, state, search)
        best = np.argsort(-state.scores[: state.counts[at.KEPT]], kind="stable")
        left = state.numbers[: state.counts[at.TOP], at.BOUND]
        scores = np.append(
            state.scores[best], left[left > state.totals[at.CUT]].max(initial=-np.inf)
        )
        scores = np.copysign(np.sqrt(np.abs(scores)), scores) if squared else scores
        points = self._points(state.rows[state.slots[best]], state.coords[state.slots[best]])
        work, total = state.totals[at.WORK] + _CALL, state.totals[at.TOTAL]
        return Found(points, scores[:-1], float(scores[-1]), float(work), float(total))

    def spread_in_root_rows(self, size: int) -> tuple[Ints, Points]:
        """Farthest-first results under each row of the root, and the row that each is under."""
        search = Search(Goal.FARTHEST, np.zeros((size, len(self.weights))))
        question = self._question(search, True)
        count = self._bags[0].size
        rows = np.full((count, size, len(self._bags)), -1, np.int32)
        coords, progress = np.empty((count, size, len(self.weights))), np.zeros(3, np.int64)

        def step(state: Walk, budget: float) -> int:
            return spread_in_rows(self._index, question, state, budget, progress, rows, coords)

        self._drive(step, _new_walk(self._index, question, 1), search)
        found = rows[:, :, 0] >= 0
        return self._origins[0][rows[found][:, 0]], self._points(rows[found], coords[found])

    def set_sizes(self, sets: tuple[int, ...]) -> Floats:
        weights, sizes = self.forest.weights(), np.zeros(len(sets))
        for t, keys in self._tagged:
            bag = self.forest.holder(t)
            rows, counts = np.flatnonzero(bag.column(t, np.isin(keys, sets))), weights[bag]
            spots = np.searchsorted(sets, bag.column(t, keys, rows))
            np.add.at(sizes, spots, 1.0 if counts is None else counts[rows])
        return sizes

    def tally(
        self, sets: tuple[int, ...], relations: list[int]
    ) -> tuple[list[tuple[Ints, Array]], int]:
        """For each source, the rows in these sets with their results; and how many are left."""
        forest = self.forest
        weights = forest.weights()
        if forest.total(weights) >= 2.0**53:
            weights = forest.weights(exact=True)
        tallies = []
        alive: dict[Bag, Array] = {}
        for (t, keys), relation in zip(self._tagged, relations, strict=True):
            bag = forest.holder(t)
            gone, counts = bag.column(t, np.isin(keys, sets)), weights[bag]
            alive[bag] = alive.get(bag, True) & ~gone
            ids = bag.column(t, self.tables[t].ids[relation], np.flatnonzero(gone))
            rows, groups = np.unique(ids, return_inverse=True)
            counts = None if counts is None else counts[gone]
            tallies.append((rows, group_sums(groups.astype(np.int32), len(rows), counts)))
        return tallies, forest.count(forest.weights(alive), alive)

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
        if search.goal == Goal.BEST_CENTER and m > 1:
            # The best center lies near the middle of the enclosing ball, which bounds far better.
            middle, spread = geometry.enclosing_ball(points, self.weights)
            points, weights = np.vstack([points, middle]), np.append(weights, spread * (1 - 1e-9))
        axis = int(np.sign(search.axis) * (self._dimensions[abs(search.axis) - 1] + 1))
        ties = 0.0 if search.axis else ROUNDING
        removed, sieve = np.array(sorted(search.removal.sets), np.int64), np.zeros(at.SIEVE, bool)
        sieve[removed % at.SIEVE] = True
        return Question(
            int(search.goal),
            np.ascontiguousarray(
                points.reshape(-1, len(self.weights))[:, self._features], np.float64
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

    def _drive(self, step: Callable[[Walk, float], int], state: Walk, search: Search) -> Walk:
        """Run a kernel in slices, so that it can be stopped and its arrays can grow."""
        deadline = time.monotonic() + search.seconds
        while True:
            work = state.totals[at.WORK]
            status = step(state, min(float(search.effort), work + _SLICE))
            if status == at.FULL:
                self._index, state = _with_room(self._index, state)
            elif status == at.MESH_FULL and self._mesh:
                self._mesh = _larger_mesh(self._mesh)
            out_of_time = state.totals[at.WORK] >= search.grace and time.monotonic() >= deadline
            if status == at.DONE or state.totals[at.WORK] >= search.effort or out_of_time:
                return state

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


def _new_walk(index: Index, question: Question, n: int, mesh: Mesh | None = None) -> Walk:
    bags, dims, m, stack = len(index.bags), len(index.weight), len(question.points) + 1, 128
    return Walk(
        states=np.empty((stack, state_width(mesh) if mesh else bags), np.int64),
        boxes=np.empty((stack, 2 * dims)),
        marks=np.empty((stack, 4), np.int64),
        numbers=np.empty((stack, 3)),
        lists=np.empty(32 * m, np.int32),
        counts=np.zeros(2, np.int64),
        totals=np.zeros(3),
        scores=np.empty(n),
        slots=np.empty(n, np.int64),
        rows=np.empty((n, bags), np.int32),
        coords=np.empty((n, dims)),
        sums=np.zeros((6, m)),
        across=np.empty((dims, m)),
        parts=np.empty((at.LEAF_ROWS, 2 * dims + 3)),
        random=np.zeros(1, np.uint64),
    )


def _doubled(array: Array) -> Array:
    larger = np.empty((2 * len(array), *array.shape[1:]), array.dtype)
    larger[: len(array)] = array
    return larger


def _larger_mesh(mesh: Mesh) -> Mesh:
    if mesh.used[NODES] + 2 > len(mesh.nodes):
        return mesh._replace(nodes=_doubled(mesh.nodes), boxes=_doubled(mesh.boxes))
    return mesh._replace(rows=_doubled(mesh.rows))


def _with_room(index: Index, state: Walk) -> tuple[Index, Walk]:
    if index.used[0] + 2 > len(index.nodes):
        return index._replace(
            nodes=_doubled(index.nodes), node_mass=_doubled(index.node_mass)
        ), state
    if index.used[1] + 4 * len(index.weight) > len(index.boxes):
        return index._replace(boxes=_doubled(index.boxes)), state
    if state.counts[at.TOP] + at.LEAF_ROWS <= len(state.states):
        return index, state._replace(lists=_doubled(state.lists))
    stacks = {
        name: _doubled(getattr(state, name)) for name in ("states", "boxes", "marks", "numbers")
    }
    return index, state._replace(**stacks)
