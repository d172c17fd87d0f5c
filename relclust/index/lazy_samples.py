"""Random numbers for searching a sample of the join without drawing it first.

The whole join starts with all the draws. When a state is split, it deals its draws to its children
at random, in proportion to their numbers of results. The seed depends only on the path from the
root, so every search sees the same sample, and deals out only the part that it cannot prune.

A saved proof may name such a sample, so a change to the deal or the trees would invalidate it.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from relclust.base.arrays import Array
from relclust.base.compiling import helper

_ONE_BY_ONE = 24  # so few uniform numbers are cheaper to draw than their median


@helper
def mix(value: Any, step: int) -> Any:
    """Return the output of the generator SplitMix64, `step` draws after the state `value`."""
    x = value + np.uint64(step) * np.uint64(0x9E3779B97F4A7C15)
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return x ^ (x >> np.uint64(31))


@helper
def binomial(state: Array, n: float, p: float) -> float:
    """Draw how many of n uniform numbers fall below p, in about log n steps.

    Their median has a beta distribution. Drawing it decides half of them, and the rest are uniform
    on one side of it.
    """
    hits = 0.0
    while n > _ONE_BY_ONE and 0 < p < 1:
        rank = np.floor((n + 1) / 2)
        below = _gamma(state, rank)
        median = below / (below + _gamma(state, n + 1 - rank))
        if median <= p:
            hits, n, p = hits + rank, n - rank, (p - median) / (1 - median)
        else:
            n, p = rank - 1, p / median
    if not 0 < p < 1:
        return hits + (n if p >= 1 else 0.0)
    for _ in range(int(n)):
        hits += _uniform(state) < p
    return hits


@helper
def _uniform(state: Array) -> float:
    state[0] = mix(state[0], 1)
    return ((state[0] >> np.uint64(11)) + 0.5) * 2.0**-53


@helper
def _gamma(state: Array, shape: float) -> float:
    """Draw from a gamma distribution of a shape of at least 1, by Marsaglia and Tsang's method."""
    d = shape - 1 / 3
    while True:
        x = math.sqrt(-2 * math.log(_uniform(state))) * math.cos(2 * math.pi * _uniform(state))
        root = 1 + x / math.sqrt(9 * d)
        v = root * (root * root)
        # Past 1e10 the test is lost in rounding, and would refuse one draw in 1e11.
        if v > 0 and (
            d > 1e10 or math.log(_uniform(state)) < x * x / 2 + d * (1 - v + math.log(v))
        ):
            return d * v
