"""Weighted samples of a join, which hold its rare and costly results too.

A *tilt* gives each row of one bag a number. To draw a result in proportion to it, draw that bag's
row by its number times its results, and extend it uniformly. Several tilts are mixed, and a drawn
result is weighted by the inverse of its probability under the mixture, so sums are unbiased.
A result with a row weight is drawn as if the join had so many copies of it.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from relclust.array_oracles.anchors import Steps, steps_to
from relclust.array_oracles.arrays import JoinArrays, Picks
from relclust.array_oracles.columns import gather, group_sums, matches, or_one
from relclust.array_oracles.forest import Bag, Messages
from relclust.base.arrays import Array, Floats
from relclust.base.draws import draw_in_groups
from relclust.space.distance import Distance
from relclust.space.oracle import Points
from relclust.space.summaries import Draw, Focus, Weighted

# Shares of the draws. What they leave is uniform, so no weight is far above the average.
_BY_COST = 0.5
_BY_ANCHOR = 0.15  # split evenly among the anchors, so that the smallest cluster is met
_UNCAPPED = 0.3  # of the draws by cost, where there are outliers: enough to find the wildest
_PILOT = 1001  # uniform results whose median is the middle


@dataclass(frozen=True)
class _Tilt:
    """A way to draw results, and the share of the draws that it gets."""

    bag: Bag
    odds: Floats | None  # of each result of each row; they add up to `share`. None is uniform.
    share: float


def weighted_sample(arrays: JoinArrays, distance: Distance, draw: Draw) -> Weighted:
    """Independent draws that favour costly results, or that are shared out among some sets."""
    rng = np.random.default_rng(draw.seed)
    messages = Messages(arrays.forest, arrays.counted(draw.removed))
    if not messages.total() or not draw.size:
        return _nothing(arrays)
    if draw.within:
        tilts = _within(arrays, messages, draw.within)
        return _mixed(arrays, messages, tilts, draw.size, rng) if tilts else _nothing(arrays)
    focus = draw.focus or Focus(_middle(arrays, messages, rng)[None], power=2)
    steps = steps_to(focus.anchors, arrays, distance)
    if steps.arrays is not arrays:
        arrays = steps.arrays
        messages = Messages(arrays.forest, arrays.counted(draw.removed))
    parts = _cost_parts(steps, messages, focus)
    # A result costs at most the sum of its parts, times this (Cauchy and Schwarz).
    stretch = (1 + steps.edge_steps) ** (focus.power - 1)
    largest_term = stretch * _mean_sum(messages, parts) / (_BY_COST * draw.size)
    tilts = _by_cost(messages, parts, draw) + _by_anchor(messages, steps)
    del parts, steps  # drawing needs as much memory again
    tilts.append(_Tilt(_largest_bag(arrays), None, 1 - sum(tilt.share for tilt in tilts)))
    return replace(_mixed(arrays, messages, tilts, draw.size, rng), largest_term=largest_term)


def every_result(arrays: JoinArrays, removed: tuple[int, ...]) -> Weighted:
    """List the join without these sets. It is for a join that is smaller than a sample."""
    picks = _listed(arrays, arrays.counted(removed))
    points, own = arrays.points(picks), arrays.row_weights(picks)
    return Weighted(points, np.ones(len(points)) if own is None else own, row_weights=own)


def every_point(arrays: JoinArrays) -> Points:
    """List the whole of a small join, also the results whose row weight is 0."""
    return arrays.points(_listed(arrays, {}))


def _listed(arrays: JoinArrays, counted: dict[Bag, Array]) -> Picks:
    forest = arrays.forest
    messages, picks = Messages(forest, counted), dict[Bag, Array]()
    for bag, edge in forest.walk(forest.bags[0]):
        weights = messages.results(bag, edge)
        if edge is None:
            picks[bag] = np.arange(bag.size) if weights is None else np.flatnonzero(weights)
            continue
        order = arrays.by_key(bag, edge)[0]
        order = order if weights is None else order[weights[order] > 0]
        parent = forest.across(bag, edge)
        earlier, own = matches(parent.keys[edge][picks[parent]], bag.keys[edge][order])
        picks = {other: rows[earlier] for other, rows in picks.items()} | {bag: order[own]}
    return picks


def _nothing(arrays: JoinArrays) -> Weighted:
    picks = dict.fromkeys(arrays.forest.bags, np.empty(0, np.int64))
    return Weighted(arrays.points(picks), np.empty(0), row_weights=arrays.row_weights(picks))


def _largest_bag(arrays: JoinArrays) -> Bag:
    return max(arrays.forest.bags, key=lambda bag: bag.size)


def _middle(arrays: JoinArrays, messages: Messages, rng: np.random.Generator) -> Floats:
    pilot = _extended(arrays, messages, _Tilt(_largest_bag(arrays), None, 1.0), _PILOT, rng)
    return np.asarray(np.median(arrays.points(pilot).coords, axis=0))


def _mixed(
    arrays: JoinArrays, messages: Messages, tilts: list[_Tilt], size: int, rng: np.random.Generator
) -> Weighted:
    """Draw from the mixture of the tilts. A weight is 1 over the result's expected draws."""
    shares = np.array([tilt.share for tilt in tilts])
    sizes = rng.multinomial(size, shares / shares.sum())
    parts = [_extended(arrays, messages, *pair, rng) for pair in zip(tilts, sizes, strict=True)]
    picks = {bag: np.concatenate([part[bag] for part in parts]) for bag in arrays.forest.bags}
    odds = np.zeros(size)
    for tilt in tilts:
        odds += tilt.share / messages.total() if tilt.odds is None else tilt.odds[picks[tilt.bag]]
    weights = shares.sum() / (odds * size)
    return Weighted(arrays.points(picks), weights, row_weights=arrays.row_weights(picks))


def _cost_parts(steps: Steps, messages: Messages, focus: Focus) -> dict[Bag, Floats]:
    """What each row adds to the bound on its results' cost. It reuses the arrays of `steps`."""
    for bag, part in steps.squares.items():
        if focus.power != 2:
            part **= focus.power / 2
        if focus.cap < math.inf:
            np.minimum(part, focus.cap, out=part)
        if messages.alive and (results := messages.results(bag)) is not None:
            part[results == 0] = 0.0  # beside a removed wild row, the others could round to 0
    return steps.squares


def _mean_sum(messages: Messages, parts: dict[Bag, Floats]) -> float:
    """The mean over the results of the sum of their parts."""
    total, mean = messages.total(), 0.0
    for bag, part in parts.items():
        results = messages.results(bag)
        shares = np.broadcast_to(1 / total, bag.size) if results is None else results / total
        mean += float(np.einsum("i,i", part, shares))
    return mean


def _by_cost(messages: Messages, parts: dict[Bag, Floats], draw: Draw) -> list[_Tilt]:
    """Tilts that draw by the sum of the parts.

    Outliers would take all of those draws. So where there are some, most draws go by parts that
    are capped at what is left once the outliers are gone.
    """
    if not draw.outliers:
        return _by_sum(messages, parts, _BY_COST)
    capped = {
        bag: np.minimum(part, _cap(part, messages.results(bag), draw))
        for bag, part in parts.items()
    }
    uncapped = _by_sum(messages, parts, _BY_COST * _UNCAPPED)
    return uncapped + _by_sum(messages, capped, _BY_COST * (1 - _UNCAPPED))


def _by_anchor(messages: Messages, steps: Steps) -> list[_Tilt]:
    """A tilt that draws equally often for each anchor, however few results reach it."""
    if steps.ends is None:
        return []
    bag, anchor_of = steps.ends
    sizes = group_sums(anchor_of, int(anchor_of.max()) + 1, messages.results(bag))
    return _by_sum(messages, {bag: 1 / or_one(sizes)[anchor_of]}, _BY_ANCHOR)


def _cap(part: Floats, results: Floats | None, draw: Draw) -> float:
    """The largest part that is left once the farthest rows, or results, are gone."""
    most = min(len(part), draw.outliers + 1)
    top = np.argpartition(-part, most - 1)[:most]
    top = top[np.argsort(-part[top], kind="stable")]
    gone = np.cumsum(np.ones(most) if results is None or draw.by_sets else results[top])
    return float(part[top[min(most - 1, int(np.searchsorted(gone, draw.outliers, "right")))]])


def _by_sum(messages: Messages, numbers: dict[Bag, Floats], share: float) -> list[_Tilt]:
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
    """Tilts that draw equally often from each of these sets, whose keys ascend."""
    numbers: dict[Bag, Floats] = {}
    for t, keys in arrays.tags:
        bag = arrays.forest.holder(t)
        rows, results = np.flatnonzero(bag.column(t, np.isin(keys, sets))), messages.results(bag)
        spots = np.searchsorted(sets, bag.column(t, keys, rows))
        sizes = np.bincount(spots, None if results is None else results[rows], len(sets))
        numbers.setdefault(bag, np.zeros(bag.size))[rows] += 1 / or_one(sizes)[spots]
    return _by_sum(messages, numbers, 1.0)


def _extended(
    arrays: JoinArrays, messages: Messages, tilt: _Tilt, size: int, rng: np.random.Generator
) -> Picks:
    """Draw results by one tilt: a row of its bag, and then partners for it in each other bag."""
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
    """Draw rows by weight. They come in ascending order, which makes later look-ups faster."""
    spots = np.sort(rng.random(size))
    if weights is None:
        return (spots * rows).astype(np.int64)
    ends = np.cumsum(weights)
    return np.searchsorted(ends, np.minimum(spots * ends[-1], np.nextafter(ends[-1], 0)), "right")
