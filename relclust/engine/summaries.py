"""Put weighted samples and row profiles together from the shards."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from relclust.base.arrays import Floats, Ints
from relclust.distributed.protocol import Shards, call
from relclust.engine.shard import Shard
from relclust.space.oracle import Points
from relclust.space.summaries import Draw, Profiles, Weighted

_CELLS = 1 << 24  # rows times values of a category that are counted at a time


def weighted_sample(shards: Shards[Shard], counts: list[int], draw: Draw) -> Weighted:
    """A weighted sample of the whole join, whose shards have these numbers of results.

    Half of the draws are split evenly among the shards, since a small one may hold the far results.
    """
    live = [i for i, count in enumerate(counts) if count]
    if sum(counts) <= draw.size and not draw.within:
        parts = shards.ask(dict.fromkeys(live, call(Shard.every_result, draw.removed)))
        return replace(_together(parts, [part.weights for part in parts]), is_whole=True)
    if len(live) == 1:
        return shards.ask({live[0]: call(Shard.weighted_sample, draw)})[0]
    rng = np.random.default_rng(draw.seed)
    shares = np.array([(counts[i] / sum(counts) + 1 / len(live)) / 2 for i in live])
    sizes, seeds = rng.multinomial(draw.size, shares).tolist(), rng.integers(2**62, size=len(live))
    draws = (replace(draw, size=n, seed=int(seed)) for n, seed in zip(sizes, seeds, strict=True))
    parts = shards.ask(
        {i: call(Shard.weighted_sample, d) for i, d in zip(live, draws, strict=True)}
    )
    factors = np.array(sizes) / (
        shares * draw.size
    )  # the draws that each shard got, over those expected
    weights = [part.weights * factor for part, factor in zip(parts, factors, strict=True)]
    # A shard's largest term is one of its own mean, and counts by its share of the results.
    held = np.array([own.sum() for own in weights])
    terms = np.array([part.largest_term for part in parts]) * factors * (held / (held.sum() or 1))
    return replace(_together(parts, weights), largest_term=float(terms.max()))


def merged_profiles(parts: Sequence[Profiles]) -> Profiles:
    """Add up the shards' profiles. A row that several shards hold has some results in each."""
    if len(parts) == 1:
        return parts[0]
    ids, places = _union([part.ids for part in parts])
    is_huge = sum(float(part.results.max(initial=0)) for part in parts) >= 2.0**62
    results = np.zeros(len(ids), object if is_huge else np.int64)
    for part, rows in zip(parts, places, strict=True):
        results[rows] += part.results.astype(results.dtype)
    means = np.zeros((len(ids), parts[0].means.shape[1]), order="F")
    weights = np.zeros(len(ids))
    for part, rows in zip(parts, places, strict=True):
        weights[rows] += 0.0 if part.weights is None else part.weights
    for part, rows in zip(parts, places, strict=True):
        shares = part.results.astype(float) / results[rows].astype(float)
        if part.weights is not None:
            np.divide(part.weights, weights[rows], out=shares, where=weights[rows] > 0)
        means[rows] += part.means * shares[:, None]
    return Profiles(ids, results, means, None if parts[0].weights is None else weights)


def most_common(parts: Sequence[tuple[Ints, Any, Any]], levels: int) -> Floats:
    """Each row's most common value of a category, from each shard's `category_counts`.

    A tie goes to the first value.
    """
    from scipy import sparse

    ids, places = _union([part[0] for part in parts])
    left = sparse.hstack(
        [
            sparse.csr_array(
                (np.ones(len(rows)), (rows, np.arange(len(rows)))), (len(ids), len(rows))
            )
            @ part[1]
            for part, rows in zip(parts, places, strict=True)
        ],
        format="csr",
    )
    right = sparse.vstack([part[2] for part in parts], format="csr")
    widest = min(levels, int(np.diff(left.indptr).max()) * int(np.diff(right.indptr).max()))
    modes, step = np.empty(len(ids)), max(1, _CELLS // widest)
    for start in range(0, len(ids), step):
        counts = left[start : start + step] @ right
        starts = counts.indptr[:-1]
        most = np.repeat(np.maximum.reduceat(counts.data, starts), np.diff(counts.indptr))
        values = np.where(counts.data == most, counts.indices, levels)
        modes[start : start + step] = np.minimum.reduceat(values, starts)
    return modes


def _together(parts: Sequence[Weighted], weights: list[Floats]) -> Weighted:
    own = [part.row_weights for part in parts if part.row_weights is not None]
    points = Points.concat(part.points for part in parts)
    return Weighted(
        points, np.concatenate(weights), row_weights=np.concatenate(own) if own else None
    )


def _union(ids: list[Ints]) -> tuple[Ints, list[Ints]]:
    """All distinct ids in ascending order, and where each shard's ids are among them."""
    union = np.unique(np.concatenate(ids))
    return union, [np.searchsorted(union, own) for own in ids]
