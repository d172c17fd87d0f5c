"""Add bags to the join tree that make its boxes tighter, and choose its root.

A hub is a bag without features that has one row for each distinct key. With a hub at the root, a
search first picks a key, and can then split the rows on every side of that key independently.

A join that folds into one bag gets a hub too, whose rows are the tiles of a grid. Sorting into
tiles takes one pass, where the top levels of a k-d tree would take one each.
"""

from __future__ import annotations

import math

import numpy as np

from relclust.array_oracles.columns import ALL, compact, gather, in_blocks
from relclust.array_oracles.forest import Bag, Forest
from relclust.base.arrays import Array, Floats
from relclust.index.columns import refine_tiles
from relclust.space.distance import Distance
from relclust.space.tables import Table

_TILE_ROWS = 512  # the least rows in a tile, on average; smaller tiles cost more than they prune
_TILE_BITS = 11  # 2,048 tiles at most, so that sorting into them stays in cache
_DENSE_ROWS = 2048  # for each key; the trees of larger groups prune no better than product trees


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
    """Return the bag in the middle of the tree, and among equals the one with the most edges."""

    def height(bag: Bag, up: int | None) -> int:
        below = [(b, e) for e in bag.keys if e != up for b in forest.ends(e) if b is not bag]
        return 1 + max((height(*child) for child in below), default=0)

    return min(forest.bags, key=lambda bag: (height(bag, None), -len(bag.keys), bool(bag.rows)))


def is_tangled(forest: Forest) -> bool:
    """Would trees for key groups prune so little that searches should use the product trees?

    They prune well only where all bags meet at one hub, and its groups are small.
    """
    rows = sum(bag.size for bag in forest.bags)
    inner = [bag for bag in forest.bags if len(bag.keys) > 1]
    # A bag with more rows than any of its edges has keys is a many-to-many link of its own.
    is_chain = len(inner) > 1 or any(
        b.size > 2 * max(forest.groups[e] for e in b.keys) for b in inner
    )
    return bool(inner) and (is_chain or rows > _DENSE_ROWS * inner[0].size)


def add_tiles(
    forest: Forest, tables: list[Table], low: Floats, high: Floats, distance: Distance
) -> Bag:
    """If the forest's only bag is large, put a hub of tiles above it. Return the root."""
    (bag,) = forest.bags
    weights, can_cut = distance.weights, (high > low) & ~distance.is_category
    features = {j: t for t in bag.rows for j in tables[t].values if can_cut[j]}
    budget = min(_TILE_BITS, int(math.log2(max(1.0, bag.size / _TILE_ROWS))))
    if budget < 2 or not features:
        return bag
    bits = dict.fromkeys(features, 0)
    for _ in range(budget):
        bits[max(bits, key=lambda j: (high[j] - low[j]) * weights[j] / 2 ** bits[j])] += 1
    tiles = np.zeros(bag.size, np.int32)
    cuts = [
        (tables[t].values[j], bag.rows[t], low[j], high[j] - low[j], bits[j])
        for j, t in features.items()
        if bits[j]
    ]
    _refine(tiles, cuts)
    number, used = compact(tiles, 1 << budget)
    return forest.link(bag, gather(number, tiles, out=tiles), len(used))


def _refine(tiles: Array, cuts: list[tuple[Floats, Array, float, float, int]]) -> None:
    def block(part: slice) -> None:
        for values, rows, *grid in cuts:
            column = (values, rows[part]) if len(rows) else (values[part], ALL)
            refine_tiles(*column, *grid, tiles[part])  # type: ignore[call-arg]

    in_blocks(block, len(tiles))


def _combinations(forest: Forest, bag: Bag) -> tuple[Array, Array]:
    """Number the distinct combinations of a bag's keys.

    Return the number of each row's combination, and an example row for each number.
    """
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
    """Return, for each number below `count`, a row that has it."""
    examples = np.empty(count, np.int32)
    examples[numbers] = np.arange(len(numbers), dtype=np.int32)
    return examples
