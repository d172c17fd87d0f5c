"""The swap search of `swaps.py` in NumPy, so that a fit on a small join needs no compiler.

It takes the same steps as the kernel, and has the same outcome to the last bit: weights are whole
numbers, so their sums are exact in any order.
"""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np

from relclust.base.arrays import Array, Floats, Ints

FACTOR, STEP, MODULUS = 1103515245, 12345, 2**31  # a linear congruential generator
STEP_WORK, OPTION_WORK = 400, 40  # the fixed work of a step, and of weighing one swap
_EXACT_IN_SINGLE = 2**24  # a 32-bit float holds every whole number up to here


class State(NamedTuple):
    """The arrays of a swap search, which both versions change in place.

    A *column* is something that can be chosen: the balls come first, then the sets. A *slot* holds
    a chosen column, or -1: there are k slots for balls, then z for sets.
    """

    holds: Array  # (balls, witnesses) bool
    starts: Ints  # (columns + 1,) into members
    members: Array  # int32
    sets: Ints  # (witnesses, f) columns, or -1
    center_sets: Ints  # (balls, f) columns, or -1
    slots: Ints
    best: Ints  # the slots with the fewest uncovered witnesses so far
    times: Ints  # (witnesses,) how many slots cover it
    owner: Ints  # (witnesses,) the sum of those slots
    weight: Floats
    loss: Floats  # (slots,) the weight that only this slot covers
    saved: Floats  # (slots,) scratch
    moved: Ints  # (columns,) the step at which it last came or went


def search_in_numpy(s: State, k: int, effort: float, random: int) -> tuple[int, float]:
    """Swap until all is covered or the effort is spent. Give the fewest uncovered, and the work."""
    (balls, witnesses), slots, moved = s.holds.shape, s.slots, s.moved
    covers = np.zeros((len(moved), witnesses), bool)
    covers[:balls] = s.holds
    covers[s.sets[s.sets >= 0], np.nonzero(s.sets >= 0)[0]] = True
    times, owner, weight = s.times, s.owner, s.weight
    costs = OPTION_WORK + 4 * (np.diff(s.starts) + len(slots))
    factors, steps = _jumps(1 << witnesses.bit_length())
    numbers = np.arange(1, witnesses + 1)

    def toggle(slot: int, sign: int) -> None:
        members = covers[slots[slot]].nonzero()[0]
        times[members] += sign
        owner[members] += sign * slot

    for slot in np.flatnonzero(slots >= 0).tolist():
        toggle(slot, 1)
    fewest, work, step = witnesses + 1, 0.0, 2
    while True:
        uncovered = (times == 0).nonzero()[0]
        count = len(uncovered)
        weight[uncovered] += 1
        if count < fewest:
            fewest, s.best[:] = count, slots
        if count == 0 or work > effort:
            return fewest, work
        randoms = (factors[:count] * random + steps[:count]) % MODULUS
        target = uncovered[((randoms >> 8) % numbers[:count] == 0).nonzero()[0][-1]]
        random, step = int(randoms[-1]), step + 1
        sets = s.sets[target]
        options = np.concatenate([s.holds[:, target].nonzero()[0], sets[sets >= 0]])
        options = options[moved[options] < step - 1 - random % 2]
        work += STEP_WORK + 6 * (witnesses + balls) + int(costs[options].sum())
        if not len(options):
            continue
        gains, outs, clashes = _swaps(s, covers, options, k, step)
        if (most := gains.max()) == -np.inf:
            continue
        tied = (gains == most).nonzero()[0]
        chosen = tied[moved[options[tied]].argmin()]
        column, out = options[chosen], int(outs[chosen])
        for slot in {out, *([] if clashes is None else clashes[chosen].nonzero()[0].tolist())}:
            if slots[slot] >= 0:
                toggle(slot, -1)
                moved[slots[slot]], slots[slot] = step, -1
        slots[out], moved[column] = column, step
        toggle(out, 1)


def _swaps(
    s: State, covers: Array, options: Ints, k: int, step: int
) -> tuple[Array, Ints, Array | None]:
    """Give for each option its best gain, the slot for that gain, and the slots it would evict."""
    slots, balls = s.slots, len(s.holds)
    at_stake = (s.times < 2).nonzero()[0]
    weights = s.weight[at_stake]
    places = np.where(s.times[at_stake], s.owner[at_stake], len(slots))
    kind = np.float32 if weights.sum() < _EXACT_IN_SINGLE else np.float64
    by_slot = np.zeros((len(s.times), len(slots) + 1), kind)
    by_slot[at_stake, places] = weights
    covered = covers[options].astype(kind) @ by_slot
    gained = covered[:, -1].astype(np.float64)
    lost = np.bincount(places, weights, len(slots) + 1)[:-1] - covered[:, :-1]
    is_ball, clashes = options < balls, None
    if s.center_sets.shape[1] and len(slots) > k:
        clashes = _clashes(s, options, is_ball, k)
        gained -= (lost * clashes).sum(axis=1)
    is_fresh = (slots >= 0) & (s.moved[slots] == step - 1)
    is_fresh[:k] &= k > 1
    is_fresh[k:] &= len(slots) - k > 1
    first_set = np.count_nonzero(is_ball)
    lost[:, is_fresh] = lost[:first_set, k:] = lost[first_set:, :k] = np.inf
    return gained - lost.min(axis=1), lost.argmin(axis=1), clashes


def _clashes(s: State, options: Ints, is_ball: Array, k: int) -> Array:
    """For each option and slot: is one of them a set that holds the center of the other?"""
    centers, removed = s.slots[:k], s.slots[k:]
    clashes = np.zeros((len(options), len(s.slots)), bool)
    clashes[is_ball, k:] = (s.center_sets[options[is_ball], :, None] == removed).any(axis=1)
    clashes[~is_ball, :k] = (s.center_sets[centers] == options[~is_ball, None, None]).any(axis=2)
    return clashes & (s.slots >= 0)


@functools.cache
def _jumps(count: int) -> tuple[Ints, Ints]:
    """Give arrays by which the i-th random number after r is factors[i] * r + steps[i]."""
    factors, steps = [FACTOR], [STEP]
    while len(factors) < count:
        factors.append(factors[-1] * FACTOR % MODULUS)
        steps.append((steps[-1] * FACTOR + STEP) % MODULUS)
    return np.array(factors, np.int64), np.array(steps, np.int64)
