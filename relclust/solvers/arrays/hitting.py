"""Choose few sets that together hold some given points: the hitting set problem.

The input has a row for each point, which lists the keys of its sets and is padded with -1.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable

import numpy as np

from relclust.base.arrays import Bools, Ints

_MAJORITY = 0.75  # a set is taken once it is the largest set of this share of its points
_CAREFUL_ROUNDS = 12  # a long chain of sets would else take a round for each


def numbered(sets: Ints) -> tuple[Ints, Ints]:
    """The distinct keys, of which the first is -1, and the sets as positions among them."""
    keys, numbers = np.unique(np.append(-1, sets), return_inverse=True)
    return keys, numbers[1:].reshape(sets.shape)


def hitting_set(
    numbers: Ints, most: float = np.inf, passes: list[int] | None = None
) -> Ints | None:
    """Few sets that hold all the points, chosen greedily and many at a time.

    The input is `numbered`. Where the sets are disjoint, the answer is the smallest. It is None if
    it takes more than `most` sets, or if a point is in no set. The size of each pass is appended to
    `passes`, for callers that count their work.
    """
    if not numbers.any(axis=1).all():
        return None
    taken = np.zeros(numbers.max(initial=0) + 1, bool)
    rounds = 0
    while len(numbers):
        sizes = np.bincount(numbers.ravel(), minlength=len(taken))
        sizes[0] = 0
        largest = numbers[np.arange(len(numbers)), sizes[numbers].argmax(axis=1)]
        # Where a point's other sets hold nothing else, its largest is surely the best choice.
        is_sure = np.count_nonzero(sizes[numbers] > 1, axis=1) <= 1
        rounds += 1
        if passes is not None:
            passes.append(numbers.size + len(taken) // 4)
        if is_sure.any() and rounds <= _CAREFUL_ROUNDS:
            new = np.bincount(largest[is_sure], minlength=len(taken)) > 0
        else:
            votes = np.bincount(largest, minlength=len(taken))
            new = (votes > 0) & (votes >= _MAJORITY * sizes)
            if rounds > _CAREFUL_ROUNDS:
                new |= 2 * votes >= votes.max()
        taken |= new
        if np.count_nonzero(taken) > most:
            return None
        numbers = numbers[~new[numbers].any(axis=1)]
    return np.flatnonzero(taken)


def longest_prefix(
    sets: Ints, most: int, is_late: Callable[[int], bool] = lambda size: False
) -> tuple[int, tuple[int, ...]]:
    """The longest run of points from the start that `most` sets can hold: its length and sets.

    It bisects the length. `is_late` is told how many entries each try read. Once it says yes, the
    search ends with the first run that it has found.
    """
    keys, numbers = numbered(sets)
    low, high, best = 0, len(sets) + 1, np.empty(0, np.int64)
    while high - low > 1:
        middle = len(sets) if high > len(sets) else (low + high) // 2
        passes: list[int] = []
        chosen = hitting_set(numbers[:middle], most, passes)
        if chosen is None:
            high = middle
        else:
            low, best = middle, chosen
        if is_late(sum(passes)) and low:
            break
    return low, tuple(keys[best].tolist())


def rows_by_set(numbers: Ints, count: int) -> list[Ints]:
    """For each of the `count` numbered sets, the points that it holds."""
    order = np.argsort(numbers.ravel(), kind="stable")
    ends = np.cumsum(np.bincount(numbers.ravel(), minlength=count))
    return np.split(order // max(1, numbers.shape[1]), ends[:-1])


def needed_sets(sets: Ints, removed: Iterable[int]) -> list[int]:
    """Those of the `removed` sets that are needed to hold the same points. None is redundant."""
    keys, numbers = numbered(sets)
    taken: Bools = np.isin(keys, list(removed))
    times, rows = taken[numbers].sum(axis=1), rows_by_set(numbers, len(keys))
    for number in np.flatnonzero(taken):
        if not np.any(times[rows[number]] == 1):
            taken[number] = False
            times[rows[number]] -= 1
    return list(keys[taken].tolist())
