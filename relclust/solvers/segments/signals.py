"""How much a figure says of the kind of row, from 0 to 1.

k-means splits along whatever varies, also along an age that has nothing to do with anything else.
These measures tell a figure that marks kinds of rows from one that only scatters them.
"""

from __future__ import annotations

import numpy as np

from relclust.base.arrays import Floats, Ints
from relclust.solvers.segments.axes import Axis, spread, tamed

_BINS = 8  # of equal size, into which a figure is cut to see what goes with it
_LEAST_ROWS = 10  # with several values each, to tell how a row's own values scatter
_CELLS = 48  # of the histogram in which a valley is sought
_BLUR = 0.5  # of a step, as a standard deviation: the least that leaves no ripple
_LEAST_SIDE = 0.03  # of the rows lie on each side of a valley


def count_reliability(counts: Floats) -> float:
    """The share of the counts' variance beyond that of rows which all draw at one rate."""
    variance = tamed(counts).var()
    return _beyond(counts.mean(), variance, len(counts))


def mean_reliability(moments: Floats, axis: Axis) -> float | None:
    """The share of the variance of the rows' means that is not the scatter of their own values.

    `moments` has each row's number of values, their sum and the sum of their squares. The answer is
    None if too few rows have several values.
    """
    sizes, sums, squares = moments[:, moments[0] > 0]
    means, several = sums / sizes, sizes > 1
    if several.sum() < _LEAST_ROWS:
        return None
    scatter = np.maximum(squares - sums * means, 0) * axis.slope(means) ** 2
    within = tamed(scatter[several] / (sizes[several] - 1)).mean()
    return _beyond(within * (1 / sizes).mean(), spread(axis.of(means)) ** 2, int(several.sum()))


def _beyond(noise: float, variance: float, rows: int) -> float:
    """The share of a variance that is not noise. The noise gets two standard errors' benefit."""
    return float(max(0.0, 1 - noise * (1 + 2 * np.sqrt(2 / rows)) / variance)) if variance else 0.0


def binned(coords: Floats, is_category: bool) -> Ints:
    """The number of each value's level or bin. Missing values have a bin of their own."""
    known = coords[~np.isnan(coords)]
    if not is_category and len(np.unique(known)) > _BINS:
        coords = (
            np.searchsorted(np.quantile(known, np.arange(1, _BINS) / _BINS), coords) + 0 * coords
        )
    return np.unique(coords, return_inverse=True)[1]


def explained(coords: Floats, bins: Ints) -> float:
    """The share of the variance that knowing the bin explains, less what chance would."""
    known = ~np.isnan(coords)
    if not spread(coords[known]):
        return 0.0
    values, sizes = tamed(coords[known]), np.bincount(bins[known])
    sums = np.bincount(bins[known], values - values.mean())
    share = (sums**2 / np.maximum(sizes, 1)).sum() / (values.var() * len(values))
    chance = (np.count_nonzero(sizes) - 1) / (len(values) - 1)
    return float(max(0.0, share - chance) / (1 - chance)) if chance < 1 else 0.0


def blurred(values: Floats, noise: Floats) -> Floats:
    """Values that come in steps, as counts do, blurred so that a step is no dip.

    `noise` is standard normal.
    """
    steps = np.diff(np.unique(values[~np.isnan(values)]))
    step = steps.min() if len(steps) else 0
    is_whole = np.all(np.nan_to_num(values) % 1 == 0)  # then 1 and 30 are far apart, and no step
    return values + (min(step, 1) if is_whole else step) * _BLUR * noise


def valley(values: Floats, axis: Axis, rng: np.random.Generator) -> float:
    """How deep the deepest dip between two heaps of values is: 0 for none, and 1 for a gap."""
    values = values[~np.isnan(values)]
    if not spread(values):
        return 0.0
    coords = axis.of(blurred(values, rng.standard_normal(len(values))))
    ends = tamed(coords)
    counts = np.histogram(coords, _CELLS, (ends.min(), ends.max()))[0]
    heights = np.convolve(counts, np.ones(5), "same")
    below = np.cumsum(counts) / counts.sum()
    rims = np.minimum(np.maximum.accumulate(heights), np.maximum.accumulate(heights[::-1])[::-1])
    depths = (rims - heights - 3 * np.sqrt(rims + heights)) / np.maximum(rims, 1)  # beyond chance
    return float(depths[np.minimum(below, 1 - below) >= _LEAST_SIDE].max(initial=0.0))
