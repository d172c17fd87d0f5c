"""Each feature's range, mean, deviation and percentiles over the results of the join."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from relclust.array_oracles.columns import group_sums, weighted_sums
from relclust.array_oracles.forest import Bag, Forest
from relclust.base.arrays import Array, Floats
from relclust.base.threads import in_threads
from relclust.space.tables import Table

SAMPLED = 1 << 15  # results behind a percentile; a smaller join is taken whole
_SAMPLED_VALUES = 1 << 22  # of all features together, so past 128 features fewer results are taken
_LEAST_SAMPLED = 1 << 11  # a 5th percentile is then good to about half a percentage point
_GOLDEN = (math.sqrt(5) - 1) / 2


@dataclass(frozen=True)
class Statistics:
    """One feature's figures over the results that have a value for it.

    The mean is kept as `center` + `offset`, so that large values keep their last digits.
    """

    low: float
    high: float
    weight: float
    center: float
    offset: float
    deviation: float
    sample: Floats  # every prefix is spread evenly over the results
    tallies: Floats | None = None  # of a category: the results with each value

    @property
    def mean(self) -> float:
        return self.center + self.offset

    def percentiles(self) -> tuple[float, float]:
        """The median, and the span from the 5th to the 95th percentile."""
        if not len(self.sample):
            return 0.0, 0.0
        values = np.sort(self.sample)
        middle = values[len(values) // 2]
        ranks = np.array([0.05, 0.95]) * (len(values) - 1)
        low, high = np.interp(ranks, np.arange(len(values)), values - middle)
        return float(middle), float(high - low)


def sample_size(features: int) -> int:
    """How many results a percentile is taken from, in a join with this many features."""
    return min(SAMPLED, max(_LEAST_SAMPLED, _SAMPLED_VALUES // max(1, features)))


def measure(
    forest: Forest, tables: list[Table], weights: dict[Bag, Array | None], levels: dict[int, int]
) -> list[Statistics]:
    """The statistics of each feature. `levels` has each category's number of values."""
    total = float(forest.total(weights))
    sampled = sample_size(sum(len(table.values) for table in tables))
    are_copies = all(t.weights is None or not np.any(t.weights % 1) for t in tables)
    is_whole = not total or (total <= sampled and are_copies)
    spots = (np.arange(int(total) if is_whole else sampled) + 0.5) * _GOLDEN
    spots -= np.floor(spots)
    order = np.argsort(spots)
    ranks = np.arange(len(spots)) if is_whole else spots[order] * total
    largest = max(bag.size for bag in forest.bags)
    rows = in_threads(lambda bag: _rows_at(bag, weights[bag], ranks, order), weights, largest)
    picks = dict(zip(weights, rows, strict=True))
    places = sorted((j, t) for t, table in enumerate(tables) for j in table.values)

    def one(place: tuple[int, int]) -> Statistics:
        bag, values = forest.holder(place[1]), tables[place[1]].values[place[0]]
        sample = bag.column(place[1], values, picks[bag])
        sample = sample[~np.isnan(sample)]
        counts = weights[bag]
        column = values, bag.rows[place[1]], counts, bag.size
        center = (
            float(np.partition(sample, len(sample) // 2)[len(sample) // 2]) if len(sample) else 0.0
        )
        low, high, weight, first, second = weighted_sums(*column, center, 1.0)
        if not weight:
            return Statistics(math.inf, -math.inf, 0.0, 0.0, 0.0, 0.0, sample)
        unit = 1.0
        if high > low and not (1e-200 < second < 1e300 and len(sample)):  # squares out of range
            center, unit = min(max(center, low), high), max(high - low, 1e-300)
            _, _, _, first, second = weighted_sums(*column, center, 1 / unit)
        # The median is within one deviation of the mean, so this difference loses no digits.
        variance = max(0.0, second / weight - (first / weight) ** 2) if high > low else 0.0
        return Statistics(
            low, high, weight, center, first / weight * unit, math.sqrt(variance) * unit, sample
        )

    found = in_threads(one, places, largest)
    for j, t in places:
        if j in levels:
            bag = forest.holder(t)
            numbers = np.nan_to_num(bag.column(t, tables[t].values[j]), nan=levels[j])
            tallies = group_sums(numbers.astype(np.int32), levels[j] + 1, weights[bag])
            found[j] = replace(found[j], tallies=tallies[:-1])
    return found


def merge(parts: list[Statistics], sampled: int = SAMPLED) -> Statistics:
    """The statistics of the union of some shards."""
    present = [part for part in parts if part.weight]
    if len(present) < 2:
        return (present or parts)[0]
    weight = sum(part.weight for part in present)
    low, high = min(p.low for p in present), max(p.high for p in present)
    center, unit = max(present, key=lambda p: p.weight).center, max(high - low, 1e-300)
    shares = np.array([p.weight / weight for p in present])
    means = np.array([(p.center - center + p.offset) / unit for p in present])
    within = np.array([p.deviation / unit for p in present])
    offset = float(shares @ means)
    deviation = math.sqrt(shares @ (within**2 + (means - offset) ** 2)) * unit
    densest = min(len(p.sample) / p.weight for p in present)  # above 1 for light row weights
    rate = min(max(1.0, densest), sampled / weight)
    sample = np.concatenate([p.sample[: math.ceil(p.weight * rate)] for p in present])
    tallies = (
        None
        if parts[0].tallies is None
        else np.sum([np.asarray(p.tallies) for p in present], axis=0)
    )
    return Statistics(low, high, weight, center, offset * unit, deviation, sample, tallies)


def _rows_at(bag: Bag, weights: Array | None, ranks: Array, order: Array) -> Array:
    """The bag's row for each of these ascending ranks among the results, placed by `order`."""
    found = ranks if weights is None else np.searchsorted(np.cumsum(weights), ranks, side="right")
    rows = np.empty(len(ranks), np.int64)
    rows[order] = np.minimum(found, bag.size - 1)
    return rows
