"""Rearrange folded bags so that the search meets small products and tight boxes.

A hub is a bag without features that has one row for each distinct key of another. Rooted at hubs,
the join is a union of products, and each factor has a tree of its own. Cells are hubs too: they
cut a large group along a grid, in one pass instead of one pass per level of its tree.
"""

from __future__ import annotations

import math

import numpy as np

from relclust.array_oracles.columns import ALL, compact, gather, in_blocks
from relclust.array_oracles.forest import Bag, Forest
from relclust.base.arrays import Array, Floats
from relclust.index.columns import refine_cells
from relclust.space.distance import Distance
from relclust.space.tables import Table

_CELL_ROWS = 512  # the least rows in a cell, on average; smaller cells cost more than they prune
_CELL_BITS = 11  # 2,048 cells at most, so that sorting into them stays in cache
_DENSE_ROWS = 2048  # for each key


def add_hubs(forest: Forest, keep: Bag | None = None) -> None:
    """Give a hub to each bag that repeats its keys, and merge the hubs. `keep` stays as it is."""
    bags = [bag for bag in forest.bags if bag is not keep]
    inner = [bag for bag in bags if len(bag.keys) > 1]
    hubs = []
    for bag in inner or (bags[:1] if len(bags) > 1 else []):
        combination, examples = _combinations(forest, bag)
        if 2 * len(examples) <= bag.size or not inner:
            keys, bag.keys = bag.keys, {}
            hubs.append(forest.link(bag, combination, len(examples)))
            hubs[-1].keys |= {edge: gather(values, examples) for edge, values in keys.items()}
    forest.fold(hubs)


def choose_root(forest: Forest) -> Bag:
    """The bag in the middle of the tree; among equals, the one with most edges."""

    def height(bag: Bag, up: int | None) -> int:
        below = [(b, e) for e in bag.keys if e != up for b in forest.ends(e) if b is not bag]
        return 1 + max((height(*child) for child in below), default=0)

    return min(forest.bags, key=lambda bag: (height(bag, None), -len(bag.keys), bool(bag.rows)))


def is_tangled(forest: Forest) -> bool:
    """Are trees for each group of little use, so that every search should use ProductTrees?

    They pay where the bags meet at one hub and its groups are small.
    """
    rows = sum(bag.size for bag in forest.bags)
    inner = [bag for bag in forest.bags if len(bag.keys) > 1]
    # A bag with more rows than any of its edges has keys is a many-to-many link of its own.
    is_chain = len(inner) > 1 or any(
        b.size > 2 * max(forest.groups[e] for e in b.keys) for b in inner
    )
    return bool(inner) and (is_chain or rows > _DENSE_ROWS * inner[0].size)


def add_cells(
    forest: Forest, tables: list[Table], low: Floats, high: Floats, distance: Distance
) -> Bag:
    """Cut a forest's only bag into cells, if it is large. Returns the root."""
    (bag,) = forest.bags
    weights, can_cut = distance.weights, (high > low) & ~distance.is_category
    features = {j: t for t in bag.rows for j in tables[t].values if can_cut[j]}
    budget = min(_CELL_BITS, int(math.log2(max(1.0, bag.size / _CELL_ROWS))))
    if budget < 2 or not features:
        return bag
    bits = dict.fromkeys(features, 0)
    for _ in range(budget):
        bits[max(bits, key=lambda j: (high[j] - low[j]) * weights[j] / 2 ** bits[j])] += 1
    cells = np.zeros(bag.size, np.int32)
    cuts = [
        (tables[t].values[j], bag.rows[t], low[j], high[j] - low[j], bits[j])
        for j, t in features.items()
        if bits[j]
    ]
    _refine(cells, cuts)
    number, used = compact(cells, 1 << budget)
    return forest.link(bag, gather(number, cells, out=cells), len(used))


def _refine(cells: Array, cuts: list[tuple[Floats, Array, float, float, int]]) -> None:
    def block(part: slice) -> None:
        for values, rows, *grid in cuts:
            column = (values, rows[part]) if len(rows) else (values[part], ALL)
            refine_cells(*column, *grid, cells[part])  # type: ignore[call-arg]

    in_blocks(block, len(cells))


def _combinations(forest: Forest, bag: Bag) -> tuple[Array, Array]:
    """Number each row's combination of keys, and give one row for each number."""
    first, *others = sorted(bag.keys, key=lambda edge: -forest.groups[edge])
    number, used = compact(bag.keys[first], forest.groups[first])
    combination = gather(number, bag.keys[first])
    examples = _examples(combination, len(used))
    for edge in others:
        keys = bag.keys[edge]
        if not np.array_equal(gather(gather(keys, examples), combination), keys):
            pairs = combination.astype(np.int64) * forest.groups[edge] + keys
            distinct, inverse = np.unique(pairs, return_inverse=True)  # return_index sorts slowly
            combination = inverse.astype(np.int32)
            examples = _examples(combination, len(distinct))
    return combination, examples


def _examples(numbers: Array, count: int) -> Array:
    """A row that has each number."""
    examples = np.empty(count, np.int32)
    examples[numbers] = np.arange(len(numbers), dtype=np.int32)
    return examples
