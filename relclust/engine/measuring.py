"""Load the shards, and settle what the features are over the whole join: origins, gaps, scales."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from relclust.array_oracles import statistics
from relclust.array_oracles.statistics import Statistics
from relclust.base.arrays import Ints
from relclust.base.errors import EmptyJoinError, RelclustError
from relclust.distributed.protocol import Shards, call
from relclust.engine.shard import Shard
from relclust.space.features import Feature

_SHIFTS = 20  # each move of the origin gains 15 digits, and a value has at most 300


@dataclass(frozen=True)
class Measured:
    features: tuple[Feature, ...]
    statistics: list[Statistics]
    counts: list[int]  # the results of each shard
    missing: dict[str, int]  # by table, the rows that join but lack a feature


def measure(shards: Shards[Shard], features: tuple[Feature, ...], nulls: str) -> Measured:
    found, gaps = _load(shards, features, nulls)
    for _ in range(_SHIFTS):
        if (shifted := _with_origins(found.features, found.statistics)) == found.features:
            break
        found, gaps = _load(shards, shifted, nulls)
    if gaps and nulls == "error":
        table, name = gaps[0]
        raise RelclustError(
            f"{name} is NULL, NaN or infinite in some rows of {table}, which has "
            f"{found.missing[table]:,} with a missing feature. Pass nulls='drop' or nulls='mean'."
        )
    if nulls != "mean":
        return found
    filled = tuple(map(_filled, found.features, found.statistics))
    again = _load(shards, filled, nulls)[0] if gaps else found
    return replace(again, features=filled, missing=found.missing)


def _load(
    shards: Shards[Shard], features: tuple[Feature, ...], nulls: str
) -> tuple[Measured, list[tuple[str, str]]]:
    """Also gives each table and feature that has gaps."""
    loaded = shards.tell(call(Shard.load, features, nulls != "drop"))
    if not any(part.count for part in loaded):
        reasons = shards.ask(dict.fromkeys(range(len(shards)), call(Shard.why_empty)))
        raise EmptyJoinError(Counter(reasons).most_common(1)[0][0])
    rows: dict[str, list[Ints]] = {}
    for part in loaded:
        for (table, _), ids in part.missing.items():
            rows.setdefault(table, []).append(ids)
    missing = {table: len(np.unique(np.concatenate(ids))) for table, ids in rows.items()}
    by_feature = zip(*(part.statistics for part in loaded), strict=True)
    merged = [statistics.merge(list(parts)) for parts in by_feature]
    found = Measured(features, merged, [part.count for part in loaded], missing)
    return found, [key for part in loaded for key in part.missing]


def _filled(feature: Feature, found: Statistics) -> Feature:
    if not found.weight:
        raise RelclustError(f"{feature.name} is always missing, so it has no mean. Drop it.")
    return replace(feature, fill=found.mean)


def _with_origins(features: tuple[Feature, ...], measured: list[Statistics]) -> tuple[Feature, ...]:
    """Move the origin to the median, for features that a double would blur."""
    shifted = []
    for feature, found in zip(features, measured, strict=True):
        if not feature.kind.is_exact(feature.type, max(-found.low, found.high)):
            middle, spread = found.percentiles()
            if feature.loses_digits(middle, spread):
                feature = replace(feature, origin=feature.origin + int(middle))
        shifted.append(feature)
    return tuple(shifted)
