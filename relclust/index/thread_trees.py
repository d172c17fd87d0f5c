"""One thread's trees over the rows of an index, and the loop that drives a kernel on them.

A search splits tree nodes as it goes. Threads share the rows, and each splits trees of its own.
"""

from __future__ import annotations

import time
from collections.abc import Callable

import numpy as np

from relclust.base.arrays import Array, Floats
from relclust.index import layout as at
from relclust.index.layout import Index, Question, Walk
from relclust.index.mesh import NODES, Mesh, weave
from relclust.index.mesh_walk import begin_on_mesh, state_width, walk_mesh
from relclust.index.walk import begin, spread_in_rows, walk
from relclust.space.oracle import Goal, Search

_SLICE = 2e7  # work between two looks at the clock and at Ctrl-C


class Lane:
    _mesh: Mesh

    def __init__(self, unsplit: Index) -> None:
        order = [np.arange(size, dtype=np.int32) for size in unsplit.bags[:, at.SIZE]]
        trees = {n: getattr(unsplit, n).copy() for n in ("nodes", "node_mass", "boxes", "used")}
        self.index = unsplit._replace(order=np.concatenate(order), **trees)

    def search(self, search: Search, question: Question, floor: float, on_mesh: bool) -> Walk:
        """The state in which the search ended."""
        if on_mesh and not hasattr(self, "_mesh"):
            self._mesh = weave(self.index)
        width = state_width(self._mesh) if on_mesh else len(self.index.bags)
        state = _new_walk(self.index, question, 1 if search.goal == Goal.COUNT else search.n, width)
        darts, seed = (search.sample.size, search.sample.seed) if search.sample else (-1, 0)
        begin(self.index, state, len(question.points), -1, floor, float(darts), seed)
        if on_mesh:
            begin_on_mesh(self._mesh, state)
        state.counts[at.TOP] = darts != 0

        def step(state: Walk, budget: float) -> int:
            if on_mesh:
                return walk_mesh(self.index, self._mesh, question, state, budget)
            return walk(self.index, question, state, budget)

        return self._drive(step, state, search)

    def spread_in_rows(self, search: Search, question: Question) -> tuple[Array, Floats]:
        """The `rows` and `coords` of the kernel of that name."""
        bags, (size, dims) = self.index.bags, question.points.shape
        rows = np.full((bags[0, at.SIZE], size, len(bags)), -1, np.int32)
        coords, progress = np.empty((len(rows), size, dims)), np.zeros(3, np.int64)

        def step(state: Walk, budget: float) -> int:
            return spread_in_rows(self.index, question, state, budget, progress, rows, coords)

        self._drive(step, _new_walk(self.index, question, 1, len(bags)), search)
        return rows, coords

    def _drive(self, step: Callable[[Walk, float], int], state: Walk, search: Search) -> Walk:
        """Run a kernel in slices, so that it can be stopped and its arrays can grow."""
        deadline = time.monotonic() + search.seconds
        while True:
            status = step(state, min(float(search.effort), state.totals[at.WORK] + _SLICE))
            if status == at.FULL:
                self.index, state = _with_room(self.index, state)
            elif status == at.MESH_FULL:
                self._mesh = _larger_mesh(self._mesh)
            out_of_time = state.totals[at.WORK] >= search.grace and time.monotonic() >= deadline
            if status == at.DONE or state.totals[at.WORK] >= search.effort or out_of_time:
                return state


def _new_walk(index: Index, question: Question, n: int, width: int) -> Walk:
    bags, dims, m, stack = len(index.bags), len(index.weight), len(question.points) + 1, 128
    return Walk(
        states=np.empty((stack, width), np.int64),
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
