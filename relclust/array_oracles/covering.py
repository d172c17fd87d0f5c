"""Find few results of a join that together have every mark.

A *mark* is something that a subset must show, such as one level of a category or the greatest value
of a feature. Rows carry marks, and a result has those of its rows. Covering them with the fewest
results is set cover, so this is the greedy method (Johnson, Lovász, Chvátal), which is within a
logarithmic factor. Its step, the result with the most new marks, is one pass up the join tree.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from relclust.array_oracles.arrays import JoinArrays, Picks
from relclust.array_oracles.forest import Bag
from relclust.base.arrays import Array, Floats, Ints

_STEP_ROWS = 3e8  # rows that all greedy steps may read; marks that are then left get a result each
_RARITY = 0.5  # the most by which a rare mark is worth more, so that it goes first in a tie


@dataclass(frozen=True)
class Marked:
    """Some rows of one table, each with the number of a mark."""

    table: int
    rows: Array | slice
    marks: Array  # -1 for none


def covering_results(
    arrays: JoinArrays, marked: list[Marked], count: int, most_steps: int
) -> tuple[Picks, Ints]:
    """Results that have all of the `count` marks, and for each its marks, padded with -1."""
    forest, worth = arrays.forest, np.zeros(count + 1)  # the last stands for no mark
    for part in marked:
        worth += np.bincount(part.marks % (count + 1), minlength=count + 1)
    worth = np.where(worth > 0, 1 + _RARITY / np.sqrt(np.maximum(worth, 1)), 0)
    worth[-1], found = 0, []

    def take(root: Bag, rows: Array | None) -> None:
        picks = _best_through(arrays, marked, worth, root, rows)
        found.append((picks, _marks_of(arrays, marked, picks)))
        worth[found[-1][1]] = 0

    largest = max(forest.bags, key=lambda bag: bag.size)
    for _ in range(max(1, min(most_steps, int(_STEP_ROWS / largest.size)))):
        take(largest, None)
        if not worth.any():
            break
    for part in marked:
        if worth[part.marks].any():
            bag = forest.holder(part.table)
            own = bag.column(part.table, _spread(arrays, part))
            marks, rows = np.unique(own, return_index=True)
            take(bag, rows[worth[marks] > 0])
    picks = {bag: np.concatenate([part[bag] for part, _ in found]) for bag in forest.bags}
    return picks, np.vstack([marks for _, marks in found])


def _best_through(
    arrays: JoinArrays, marked: list[Marked], worth: Floats, root: Bag, rows: Array | None
) -> Picks:
    """For each of these rows of the root, its result of most worth. For None, the best of all."""
    forest, gains = arrays.forest, dict[int, Floats]()
    for part in marked:
        gain = gains.setdefault(part.table, np.zeros(arrays.tables[part.table].size))
        gain[part.rows] += worth[part.marks]
    scores = {bag: np.zeros(bag.size) for bag in forest.bags}
    for table, gain in gains.items():
        scores[forest.holder(table)] += forest.holder(table).column(table, gain)
    order = [(bag, edge) for bag, edge in forest.walk(root) if edge is not None]
    best_row = {}
    for bag, edge in reversed(order):
        keys, best = bag.keys[edge], np.zeros(forest.groups[edge])
        np.maximum.at(best, keys, scores[bag])
        leaders = np.flatnonzero(scores[bag] == best[keys])
        best_row[bag] = np.zeros(len(best), np.int64)
        best_row[bag][keys[leaders]] = leaders
        upper = forest.across(bag, edge)
        scores[upper] += best[upper.keys[edge]]
    picks = {root: np.array([scores[root].argmax()]) if rows is None else rows}
    for bag, edge in order:
        upper = forest.across(bag, edge)
        picks[bag] = best_row[bag][upper.keys[edge][picks[upper]]]
    return picks


def _marks_of(arrays: JoinArrays, marked: list[Marked], picks: Picks) -> Ints:
    found = np.full((len(picks[arrays.forest.bags[0]]), len(marked)), -1)
    for at, part in enumerate(marked):
        bag = arrays.forest.holder(part.table)
        found[:, at] = bag.column(part.table, _spread(arrays, part), picks[bag])
    return found


def _spread(arrays: JoinArrays, part: Marked) -> Array:
    """The mark of each row of the table."""
    if isinstance(part.rows, slice):
        return part.marks
    marks = np.full(arrays.tables[part.table].size, -1, np.int32)
    marks[part.rows] = part.marks
    return marks
