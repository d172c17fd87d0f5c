"""Cover the witnesses with k balls and z sets, by a swap search with growing weights.

For a fixed radius, k-center is a set cover problem, and this is a weighting local search for it.
Each step takes an uncovered witness and makes the best swap that covers it. Witnesses that stay
uncovered gain weight, which drives the search out of local optima. It has no guarantee.

A ball is only swapped for a ball and a set for a set. No chosen center may lie in a chosen set, so
each evicts the other.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from relclust.base.arrays import Bools, Floats, Ints
from relclust.base.compiling import helper, kernel, or_in_numpy
from relclust.solvers.center.certified.finding.swaps_in_numpy import (
    FACTOR,
    MODULUS,
    OPTION_WORK,
    STEP,
    STEP_WORK,
    State,
    search_in_numpy,
)

_SETUP_WORK = 4e5  # of building the arrays, however small


@dataclass(frozen=True)
class Swapped:
    """The best cover that the swaps found, and the weights that the witnesses ended with."""

    centers: Ints
    sets: tuple[int, ...]
    uncovered: int
    weights: Floats
    work: float


def swap_search(
    holds: Bools,
    witness_sets: Ints,
    center_sets: Ints,
    start: tuple[Ints, tuple[int, ...]],
    budget: tuple[int, int],
    effort: float,
    seed: int,
) -> Swapped:
    """Search for a cover from `start`, a pair of candidates and sets, for up to `effort` work.

    holds[c, w] says whether the ball of candidate c holds witness w. `witness_sets` and
    `center_sets` have the set keys of the witnesses and the candidates. `budget` is (k, z).
    """
    (k, z), (balls, witnesses) = budget, holds.shape
    keys = np.unique(witness_sets[witness_sets >= 0]) if z else np.empty(0, np.int64)

    def columns(sets: Ints) -> Ints:
        spots = np.searchsorted(keys, sets)
        return np.where((np.append(keys, -2)[spots] == sets), balls + spots, -1)

    sets = columns(witness_sets)
    in_set, spots = np.nonzero(sets >= 0)
    order = np.argsort(sets[in_set, spots], kind="stable")
    sizes = np.bincount(sets[in_set, spots] - balls, minlength=len(keys))
    starts = np.cumsum(np.concatenate([[0], np.count_nonzero(holds, axis=1), sizes]))
    members = np.empty(starts[-1] + 1, np.int32)
    members[starts[balls] : -1] = in_set[order]
    taken = columns(np.array(start[1], np.int64))
    slots = np.full(k + z, -1, np.int64)
    slots[: len(start[0])] = start[0]
    slots[k : k + len(taken)] = taken
    state = State(
        *(holds, starts, members, sets, columns(center_sets), slots, slots.copy()),
        times=np.zeros(witnesses, np.int64),
        owner=np.zeros(witnesses, np.int64),
        weight=np.ones(witnesses),
        loss=np.zeros(k + z),
        saved=np.zeros(k + z),
        moved=np.zeros(balls + len(keys), np.int64),
    )
    uncovered, work = _search(state, k, float(effort), seed % MODULUS)
    centers, removed = state.best[:k], state.best[k:]
    chosen = tuple(keys[removed[removed >= 0] - balls].tolist())
    return Swapped(
        centers[centers >= 0], chosen, uncovered, state.weight, work + 4 * holds.size + _SETUP_WORK
    )


@or_in_numpy(search_in_numpy)
@kernel
def _search(s: State, k: int, effort: float, random: int) -> tuple[int, float]:
    """Swap until all is covered or the effort is spent. Give the fewest uncovered, and the work."""
    balls, witnesses = s.holds.shape
    for ball in range(balls):
        at, spare = s.starts[ball], s.members[s.starts[ball + 1]]
        for w in range(witnesses):  # no branch: one entry too many is written, and then restored
            s.members[at] = w
            at += s.holds[ball, w]
        s.members[at] = spare
    for slot in range(len(s.slots)):
        _toggle(s, slot, 1)
    fewest, work, step = witnesses + 1, 0.0, 2
    while True:
        uncovered, target = 0, -1
        for w in range(witnesses):
            if s.times[w] == 0:
                uncovered += 1
                s.weight[w] += 1
                random = (random * FACTOR + STEP) % MODULUS
                target = w if (random >> 8) % uncovered == 0 else target
        if uncovered < fewest:
            fewest = uncovered
            for slot in range(len(s.slots)):
                s.best[slot] = s.slots[slot]
        if uncovered == 0 or work > effort:
            return fewest, work
        step += 1
        most, column_in, slot_out = -np.inf, -1, -1
        for option in range(balls + s.sets.shape[1]):
            column = option if option < balls else s.sets[target, option - balls]
            if column < 0 or (option < balls and not s.holds[option, target]):
                continue
            if s.moved[column] < step - 1 - random % 2:
                first, last = (0, k) if option < balls else (k, len(s.slots))
                gain, slot = _best_slot(s, column, first, last, step)
                work += OPTION_WORK + 4 * (s.starts[column + 1] - s.starts[column] + len(s.slots))
                if slot >= 0 and (
                    gain > most or (gain == most and s.moved[column] < s.moved[column_in])
                ):
                    most, column_in, slot_out = gain, column, slot
        work += STEP_WORK + 6 * (witnesses + balls)
        if column_in >= 0:
            for slot in range(len(s.slots)):
                if s.slots[slot] >= 0 and (slot == slot_out or _clash(s, column_in, s.slots[slot])):
                    _toggle(s, slot, -1)
                    s.moved[s.slots[slot]], s.slots[slot] = step, -1
            s.slots[slot_out], s.moved[column_in] = column_in, step
            _toggle(s, slot_out, 1)


@helper
def _clash(s: State, first: int, second: int) -> bool:
    """Is one column a set that holds the center of the other?"""
    ball, other, clash = min(first, second), max(first, second), False
    if 0 <= ball < len(s.holds):
        for column in s.center_sets[ball]:
            clash |= column == other
    return clash


@helper
def _best_slot(s: State, column: int, first: int, last: int, step: int) -> tuple[float, int]:
    """Choose the slot in [first, last) that the column should take. Give the gain, and the slot."""
    for slot in range(len(s.slots)):
        s.saved[slot] = 0.0
    gained = 0.0
    for w in s.members[s.starts[column] : s.starts[column + 1]]:
        if s.times[w] == 0:
            gained += s.weight[w]
        elif s.times[w] == 1:
            s.saved[s.owner[w]] += s.weight[w]
    for slot in range(len(s.slots) if s.center_sets.shape[1] else 0):
        if _clash(s, column, s.slots[slot]):
            gained -= s.loss[slot] - s.saved[slot]
    least, best = np.inf, -1
    for slot in range(first, last):
        is_fresh = s.slots[slot] >= 0 and s.moved[s.slots[slot]] == step - 1 and last - first > 1
        if not is_fresh and s.loss[slot] - s.saved[slot] < least:
            least, best = s.loss[slot] - s.saved[slot], slot
    return gained - least, best


@helper
def _toggle(s: State, slot: int, sign: int) -> None:
    """Update the coverage counts as the slot's column comes in (+1) or goes out (-1)."""
    column = s.slots[slot]
    if column < 0:
        return
    for w in s.members[s.starts[column] : s.starts[column + 1]]:
        if s.times[w] == 1:
            s.loss[s.owner[w]] -= s.weight[w]
        s.times[w] += sign
        s.owner[w] += sign * slot
        if s.times[w] == 1:
            s.loss[s.owner[w]] += s.weight[w]
