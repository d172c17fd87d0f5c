"""Weighted samples of a join, which hold its rare and costly results too.

A *tilt* gives each row of one bag a number. To draw a result in proportion to it, draw that bag's
row by its number times its results, and extend it uniformly. Several tilts are mixed, and a drawn
result is weighted by the inverse of its probability under the mixture, so sums are unbiased.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from relclust.array_oracles.arrays import JoinArrays, Picks
from relclust.array_oracles.columns import blocks, gather
from relclust.array_oracles.forest import Bag, Messages
from relclust.base.arrays import Array, Floats
from relclust.base.draws import draw_in_groups
from relclust.space.distance import Distance
from relclust.space.summaries import Draw, Weighted

_UNIFORM = 0.5  # of the draws; the rest go by the distance from the middle
_UNCAPPED = 0.3  # of that rest, where there are outliers: enough to find the wildest
_PILOT = 1001  # uniform results whose median is the middle


@dataclass(frozen=True)
class _Tilt:
    bag: Bag
    odds: Floats | None  # of each result of each row; they add up to this tilt's share of the draws
    share: float


def weighted_sample(arrays: JoinArrays, distance: Distance, draw: Draw) -> Weighted:
    """Independent draws, by the squared distance from the join's middle or within some sets."""
    rng = np.random.default_rng(draw.seed)
    messages = Messages(arrays.forest, arrays.alive(draw.removed))
    root = max(arrays.forest.bags, key=lambda bag: bag.size)
    total = messages.total()
    if not total or not draw.size:
        return _weighted(arrays, dict.fromkeys(arrays.forest.bags, np.empty(0, np.int64)), 1.0)
    if draw.within:
        tilts, floor = _within(arrays, messages, draw.within), 0.0
    else:
        pilot = _extended(arrays, messages, _Tilt(root, None, 1.0), _PILOT, rng)
        middle = np.median(arrays.points(pilot).coords, axis=0)
        tilts = _by_distance(arrays, messages, distance, middle, draw)
        tilts.append(_Tilt(root, None, 1 - sum(tilt.share for tilt in tilts)))
        floor = tilts[-1].share / total
    if not tilts:
        return _weighted(arrays, dict.fromkeys(arrays.forest.bags, np.empty(0, np.int64)), 1.0)
    shares = np.array([tilt.share for tilt in tilts])
    sizes = rng.multinomial(draw.size, shares / shares.sum())
    parts = [_extended(arrays, messages, *pair, rng) for pair in zip(tilts, sizes, strict=True)]
    picks = {bag: np.concatenate([part[bag] for part in parts]) for bag in arrays.forest.bags}
    odds = sum(
        (t.odds[picks[t.bag]] for t in tilts if t.odds is not None), np.full(draw.size, floor)
    )
    return _weighted(arrays, picks, shares.sum() / (odds * draw.size))


def every_result(arrays: JoinArrays, removed: tuple[int, ...]) -> Weighted:
    """For a join that is smaller than a sample would be."""
    forest = arrays.forest
    messages, picks = Messages(forest, arrays.alive(removed)), dict[Bag, Array]()
    for bag, edge in forest.walk(forest.bags[0]):
        weights = messages.results(bag, edge)
        if edge is None:
            picks[bag] = np.arange(bag.size) if weights is None else np.flatnonzero(weights)
            continue
        order = arrays.by_key(bag, edge)[0]
        order = order if weights is None else order[weights[order] > 0]
        parent = forest.across(bag, edge)
        keys, wanted = bag.keys[edge][order], parent.keys[edge][picks[parent]]
        starts = np.searchsorted(keys, wanted)
        sizes = np.searchsorted(keys, wanted, "right") - starts
        picks = {other: np.repeat(rows, sizes) for other, rows in picks.items()}
        picks[bag] = order[
            np.repeat(starts - np.cumsum(sizes) + sizes, sizes) + np.arange(sizes.sum())
        ]
    return _weighted(arrays, picks, 1.0)


def _weighted(arrays: JoinArrays, picks: Picks, weights: Floats | float) -> Weighted:
    points = arrays.points(picks)
    return Weighted(points, np.zeros(len(points)) + weights)


def _by_distance(
    arrays: JoinArrays, messages: Messages, distance: Distance, middle: Floats, draw: Draw
) -> list[_Tilt]:
    """A squared distance is a sum over the bags, so each has a tilt: its part of that sum.

    A few wild rows would take all of those draws. So most go by parts that are capped at what is
    left once the outliers are gone.
    """
    parts, capped = {}, {}
    for bag in arrays.forest.bags:
        if arrays.features_of(bag):
            parts[bag] = capped[bag] = _part(arrays, bag, distance, middle)
            if draw.outliers:
                cap = _cap(parts[bag], messages.results(bag), draw)
                capped[bag] = np.minimum(parts[bag], cap)
    share = 1 - _UNIFORM
    if not draw.outliers:
        return _shared_out(messages, parts, share)
    uncapped = _shared_out(messages, parts, share * _UNCAPPED)
    return uncapped + _shared_out(messages, capped, share * (1 - _UNCAPPED))


def _part(arrays: JoinArrays, bag: Bag, distance: Distance, middle: Floats) -> Floats:
    part = np.zeros(bag.size)
    for t, rows in bag.rows.items():
        table = arrays.tables[t]
        if table.values:
            own, squares = distance.of(list(table.values)), np.empty(table.size)
            for block in blocks(table.size):
                coords = np.array([values[block] for values in table.values.values()]).T
                squares[block] = own.squares(coords, middle[list(table.values)])
            part += gather(squares, rows) if len(rows) else squares[: bag.size]
    return part


def _cap(part: Floats, results: Floats | None, draw: Draw) -> float:
    """The largest part that is left once the farthest rows, or results, are gone."""
    most = min(len(part), draw.outliers + 1)
    top = np.argpartition(-part, most - 1)[:most]
    top = top[np.argsort(-part[top], kind="stable")]
    gone = np.cumsum(np.ones(most) if results is None or draw.by_sets else results[top])
    return float(part[top[min(most - 1, int(np.searchsorted(gone, draw.outliers, "right")))]])


def _shared_out(messages: Messages, numbers: dict[Bag, Floats], share: float) -> list[_Tilt]:
    """Tilts that together draw by the sum of these numbers."""
    largest = max((float(values.max()) for values in numbers.values()), default=0.0)
    if not largest:
        return []
    scaled, totals = {bag: values / largest for bag, values in numbers.items()}, {}
    for bag, values in scaled.items():
        results = messages.results(bag)
        totals[bag] = float((values if results is None else values * results).sum())
    whole = sum(totals.values())
    return [
        _Tilt(bag, np.multiply(values, share / whole, out=values), share * totals[bag] / whole)
        for bag, values in scaled.items()
        if totals[bag]
    ]


def _within(arrays: JoinArrays, messages: Messages, sets: tuple[int, ...]) -> list[_Tilt]:
    """Equally many draws for each of these sets, whose keys ascend."""
    numbers: dict[Bag, Floats] = {}
    for t, keys in arrays.tags:
        bag = arrays.forest.holder(t)
        rows, results = np.flatnonzero(bag.column(t, np.isin(keys, sets))), messages.results(bag)
        spots = np.searchsorted(sets, bag.column(t, keys, rows))
        sizes = np.bincount(spots, None if results is None else results[rows], len(sets))
        numbers.setdefault(bag, np.zeros(bag.size))[rows] += 1 / np.maximum(sizes[spots], 1)
    return _shared_out(messages, numbers, 1.0)


def _extended(
    arrays: JoinArrays, messages: Messages, tilt: _Tilt, size: int, rng: np.random.Generator
) -> Picks:
    """Draw rows of the tilt's bag, and then outwards from it."""
    picks: Picks = {}
    for bag, edge in arrays.forest.walk(tilt.bag):
        weights = messages.results(bag, edge)
        if edge is None:
            if tilt.odds is not None:
                weights = tilt.odds if weights is None else tilt.odds * weights
            picks[bag] = _draw(weights, bag.size, size, rng)
        else:
            order, starts, numbers = arrays.by_key(bag, edge)
            parent = arrays.forest.across(bag, edge)
            groups = numbers[parent.keys[edge][picks[parent]]]
            weights = None if weights is None else gather(weights, order)
            picks[bag] = order[draw_in_groups(weights, starts, bag.size, groups, rng)]
    return picks


def _draw(weights: Floats | None, rows: int, size: int, rng: np.random.Generator) -> Array:
    """In ascending order, which keeps every later look-up near the one before."""
    spots = np.sort(rng.random(size))
    if weights is None:
        return (spots * rows).astype(np.int64)
    ends = np.cumsum(weights)
    return np.searchsorted(ends, np.minimum(spots * ends[-1], np.nextafter(ends[-1], 0)), "right")
