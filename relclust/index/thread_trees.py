"""Run the kernels that search by boxes, and grow their arrays when they are full.

A search splits tree nodes as it goes, which two threads could not do to the same trees. So threads
share the rows of an index, and each has trees of its own.
"""

from __future__ import annotations

import time
from collections.abc import Callable

import numpy as np

from relclust.base.arrays import Array, Floats
from relclust.index import layout as at
from relclust.index.layout import Index, Question, Walk
from relclust.index.product_trees import NODES, ProductTrees, product_trees
from relclust.index.product_walk import begin_on_product, state_width, walk_product
from relclust.index.walk import begin, spread_in_rows, walk
from relclust.space.oracle import Count, Limits, Search

_SLICE = 2e7  # work between two looks at the clock and at Ctrl-C
_FIRST_STACK = 128  # states; the stack doubles when it is full
_FIRST_LISTS = 32  # room for so many lists of all the points, which doubles likewise


class Walking:
    """A search by boxes that can be stopped and taken up again."""

    def __init__(self, trees: ThreadTrees, step: Callable[[Walk, float], int], state: Walk) -> None:
        self._trees, self._step, self.state = trees, step, state

    @property
    def work(self) -> float:
        return float(self.state.totals[at.WORK])

    @property
    def open_bound(self) -> float:
        """The best score that the states on the stack might still hold."""
        left = self.state.numbers[: self.state.counts[at.TOP], at.BOUND]
        return float(left[left > self.state.totals[at.CUT]].max(initial=-np.inf))

    def found(self) -> tuple[Array, Floats, Floats]:
        """Return the rows, coordinates and scores of the best results so far, best first."""
        state = self.state
        best = np.argsort(-state.scores[: state.counts[at.KEPT]], kind="stable")
        return state.rows[state.slots[best]], state.coords[state.slots[best]], state.scores[best]

    def go_on(self, limits: Limits) -> bool:
        """Search until the end or a limit, and return True if it was the end.

        The kernel runs in short slices, so that the clock and Ctrl-C are heeded. `limits.effort`
        includes the work of earlier calls.
        """
        deadline = time.monotonic() + limits.seconds
        while True:
            status = self._step(self.state, min(float(limits.effort), self.work + _SLICE))
            self.state = self._trees.with_room(status, self.state)
            out_of_time = self.work >= limits.grace and time.monotonic() >= deadline
            if status == at.DONE or self.work >= limits.effort or out_of_time:
                return status == at.DONE


class ThreadTrees:
    """The trees that one thread splits and searches."""

    _product: ProductTrees

    def __init__(self, unsplit: Index) -> None:
        order = np.ones(int(unsplit.bags[:, at.SIZE].sum()), np.int32)
        for first, size in unsplit.bags[:, [at.ROW_AT, at.SIZE]]:
            rows = order[first : first + size]
            rows[0] = 0
            np.cumsum(rows, dtype=np.int32, out=rows)  # 0, 1, 2 and so on, with no second array
        nodes, corners = unsplit.used
        self.index = unsplit._replace(
            order=order,
            nodes=_copy(unsplit.nodes, nodes),
            node_mass=_copy(unsplit.node_mass, nodes),
            boxes=_copy(unsplit.boxes, corners),
            used=unsplit.used.copy(),
        )

    def start(
        self,
        search: Search,
        question: Question,
        floor: float,
        on_product: bool,
        with_coords: bool = True,
    ) -> Walking:
        """Set up a search, on the product trees if `on_product`, and do no work on it yet."""
        if on_product and not hasattr(self, "_product"):
            self._product = product_trees(self.index)
        width = state_width(self._product) if on_product else len(self.index.bags)
        n = 1 if isinstance(search, Count) else search.n
        state = _new_walk(self.index, question, n, width, with_coords)
        draws, seed = (search.sample.size, search.sample.seed) if search.sample else (-1, 0)
        begin(self.index, state, len(question.points), -1, floor, float(draws), seed)
        if on_product:
            begin_on_product(self._product, state)
        state.counts[at.TOP] = draws != 0

        def step(state: Walk, budget: float) -> int:
            if on_product:
                return walk_product(self.index, self._product, question, state, budget)
            return walk(self.index, question, state, budget)

        return Walking(self, step, state)

    def spread_in_rows(self, question: Question, limits: Limits) -> tuple[Array, Floats]:
        """Run the kernel `walk.spread_in_rows`, and return its `rows` and `coords`."""
        bags, (size, dims) = self.index.bags, question.points.shape
        rows = np.full((bags[0, at.SIZE], size, len(bags)), -1, np.int32)
        coords, progress = np.empty((len(rows), size, dims)), np.zeros(3, np.int64)

        def step(state: Walk, budget: float) -> int:
            return spread_in_rows(self.index, question, state, budget, progress, rows, coords)

        Walking(self, step, _new_walk(self.index, question, 1, len(bags), True)).go_on(limits)
        return rows, coords

    def with_room(self, status: int, state: Walk) -> Walk:
        """If `status` says that an array is full, double it. Return the state to go on with."""
        if status == at.FULL:
            self.index, state = _with_room(self.index, state)
        elif status == at.PRODUCT_FULL:
            self._product = _larger_product(self._product)
        return state


def _new_walk(index: Index, question: Question, n: int, width: int, with_coords: bool) -> Walk:
    bags, dims, m = len(index.bags), len(index.weight), len(question.points) + 1
    return Walk(
        states=np.empty((_FIRST_STACK, width), np.int64),
        boxes=np.empty((_FIRST_STACK, 2 * dims)),
        marks=np.empty((_FIRST_STACK, 4), np.int64),
        numbers=np.empty((_FIRST_STACK, 3)),
        lists=np.empty(_FIRST_LISTS * m, np.int32),
        counts=np.zeros(2, np.int64),
        totals=np.zeros(3),
        scores=np.empty(n),
        slots=np.empty(n, np.int64),
        rows=np.empty((n, bags), np.int32),
        coords=np.empty((n, dims if with_coords else 0)),
        per_point=np.zeros((6, m)),
        across=np.empty((dims, m)),
        children=np.empty((at.LEAF_ROWS, 2 * dims + 3)),
        random=np.zeros(1, np.uint64),
    )


def _copy(array: Array, used: int) -> Array:
    """Copy the used part of an array. The rest is not touched, and so takes no memory yet."""
    copy = np.empty_like(array)
    copy[:used] = array[:used]
    return copy


def _doubled(array: Array) -> Array:
    larger = np.empty((2 * len(array), *array.shape[1:]), array.dtype)
    larger[: len(array)] = array
    return larger


def _larger_product(product: ProductTrees) -> ProductTrees:
    if product.used[NODES] + 2 > len(product.nodes):
        return product._replace(nodes=_doubled(product.nodes), boxes=_doubled(product.boxes))
    return product._replace(rows=_doubled(product.rows))


def _with_room(index: Index, state: Walk) -> tuple[Index, Walk]:
    if index.used[0] + 2 > len(index.nodes):
        nodes, masses = _doubled(index.nodes), _doubled(index.node_mass)
        return index._replace(nodes=nodes, node_mass=masses), state
    if index.used[1] + 4 * len(index.weight) > len(index.boxes):
        return index._replace(boxes=_doubled(index.boxes)), state
    if state.counts[at.TOP] + at.LEAF_ROWS <= len(state.states):
        return index, state._replace(lists=_doubled(state.lists))
    stacks = {
        name: _doubled(getattr(state, name)) for name in ("states", "boxes", "marks", "numbers")
    }
    return index, state._replace(**stacks)
