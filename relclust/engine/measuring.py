"""Load the shards, and measure the features over the whole join: their origins and gaps."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from relclust.array_oracles import listed, statistics
from relclust.array_oracles.statistics import Statistics
from relclust.base.arrays import Ints
from relclust.base.errors import EmptyJoinError, RelclustError, warn
from relclust.distributed.protocol import Shards, call
from relclust.engine.shard import Shard
from relclust.options.join import JoinOptions
from relclust.plan.model import Query
from relclust.space.choosing import no_feature, uneven_lists
from relclust.space.features import Feature, by_column, place_axes
from relclust.space.places import on_surface
from relclust.sql_oracles.doubtful_features import likely_places

_SHIFTS = 20  # each move of the origin gains 15 digits, and a value has at most 300
_MANY_VALUES, _ONE_EACH = 20, 0.8  # a category with this many, for this share of rows, is a name


@dataclass(frozen=True)
class Measured:
    """What is known of the join once every shard is loaded."""

    features: tuple[Feature, ...]
    statistics: list[Statistics]
    counts: list[int]  # the results of each shard
    missing: dict[str, int]  # by table, the rows that join but lack a feature
    mostly_missing: list[tuple[str, str]]  # each table and feature where most of them do
    is_listed: bool


def outline(shards: Shards[Shard]) -> tuple[Query, tuple[Feature, ...]]:
    """The plan, and the features with the levels and lengths that the shards have seen."""
    parts = shards.ask(dict.fromkeys(range(len(shards)), call(Shard.outline)))
    (query, columns, _), groups = parts[0], [by_column(part[2]) for part in parts]
    if not columns:
        raise no_feature(query.outputs)
    features: list[Feature] = []
    for name in columns:
        seen = [group[name] for group in groups if name in group]
        if not seen:
            raise RelclustError(f"{name!r} holds no list with an element. Leave that feature out.")
        if len(lengths := set(map(len, seen))) > 1:
            raise uneven_lists(name, min(lengths), max(lengths))
        first = seen[0][0]
        if first.category and len(seen) > 1:
            levels = [group[0].category for group in seen if group[0].category]
            (merged,) = shards.ask({0: call(Shard.merged_category, first, levels)})
            seen[0] = [replace(first, category=merged)]
        features += seen[0]
    return query, tuple(features)


def warn_of_doubts(shards: Shards[Shard], found: Measured, options: JoinOptions) -> None:
    """Name the columns that are likely not the features that the user meant."""
    pairs = list(zip(found.features, found.statistics, strict=True))
    categories = {f.name: s.tallies for f, s in pairs if s.tallies is not None}
    for name, tallies in categories.items():
        values = int(np.count_nonzero(tallies))
        if values >= _MANY_VALUES and values > _ONE_EACH * _rows_with(shards, name):
            warn(
                f"The category {name!r} has {values:,} values, about one for each row, so it "
                "sets all rows equally far apart. Leave it out, or group its values."
            )
    ranges = {
        f.name: (seen.low + f.origin, seen.high + f.origin)
        for f, seen in pairs
        if not f.category and not f.element
    }
    for pair in likely_places(ranges):
        warn(
            f"{pair[0]!r} and {pair[1]!r} look like a latitude and a longitude, but count as two "
            f"plain numbers. For distances on the globe, pass places={ {'place': pair}!r}."
        )
    if options.features is not None:
        return
    spans = {feature.column: seen.high - seen.low for feature, seen in pairs}
    for doubt in shards.ask({0: call(Shard.doubts, spans)})[0]:
        warn(doubt)
    column_of = {feature.name: feature.column for feature in found.features}
    mostly = found.mostly_missing if options.nulls == "drop" else []
    for table, column in dict.fromkeys((table, column_of[name]) for table, name in mostly):
        warn(
            f"The column {column!r} is missing in most rows of {table}, and those rows are "
            "dropped. Name the features without it, or pass nulls='mean'."
        )


def _rows_with(shards: Shards[Shard], column: str) -> int:
    return max(shards.ask(dict.fromkeys(range(len(shards)), call(Shard.rows_with, column))))


def measure(shards: Shards[Shard], features: tuple[Feature, ...], nulls: str) -> Measured:
    """Load the shards and gather their statistics.

    They load again if a feature needs another origin to keep its digits, or has gaps to fill.
    """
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
    shards.tell(call(Shard.set_listed, found.is_listed))
    if nulls != "mean":
        return found
    filled = _filled(found.features, found.statistics)
    again = _load(shards, filled, nulls)[0] if gaps else found
    return replace(again, features=filled, missing=found.missing)


def _load(
    shards: Shards[Shard], features: tuple[Feature, ...], nulls: str
) -> tuple[Measured, list[tuple[str, str]]]:
    """Load the shards once. Also gives each pair of a table and a feature that has gaps."""
    loaded = shards.tell(call(Shard.load, features, nulls != "drop"))
    if not shards.is_local and (notices := [part.notice for part in loaded if part.notice]):
        warn(f"On {len(notices)} of the workers: {notices[0]}")
    if not any(part.count for part in loaded):
        reasons = shards.ask(dict.fromkeys(range(len(shards)), call(Shard.why_empty)))
        raise EmptyJoinError(Counter(reasons).most_common(1)[0][0])
    if not any(part.weight for part in loaded):
        raise RelclustError("row_weights gives every result the weight 0, so nothing counts.")
    rows: dict[str, list[Ints]] = {}
    for part in loaded:
        for (table, _), gaps in part.missing.items():
            rows.setdefault(table, []).append(gaps.ids)
    missing = {table: len(np.unique(np.concatenate(ids))) for table, ids in rows.items()}
    by_feature = zip(*(part.statistics for part in loaded), strict=True)
    sampled = statistics.sample_size(len(features))
    merged = [statistics.merge(list(parts), sampled) for parts in by_feature]
    largest = max(loaded, key=lambda part: part.count)
    mostly = [key for key, gaps in largest.missing.items() if gaps.is_most]
    counts = [part.count for part in loaded]
    is_listed = listed.can_list(sum(counts), len(features), max(part.rows for part in loaded))
    found = Measured(features, merged, counts, missing, mostly, is_listed)
    return found, [key for part in loaded for key in part.missing]


def _filled(features: tuple[Feature, ...], measured: list[Statistics]) -> tuple[Feature, ...]:
    """The features with what fills their gaps: the mean, or a category's most common value."""
    for feature, found in zip(features, measured, strict=True):
        if not found.weight:
            raise RelclustError(f"{feature.name} is always missing, so it has no mean. Drop it.")
    fills = np.array([s.mean if s.tallies is None else s.tallies.argmax() for s in measured], float)
    for axes in place_axes(features):
        fills[axes] = on_surface(fills[axes])
    return tuple(replace(f, fill=fill) for f, fill in zip(features, fills.tolist(), strict=True))


def _with_origins(features: tuple[Feature, ...], measured: list[Statistics]) -> tuple[Feature, ...]:
    """Move the origin to the median, for features that a double would blur."""
    shifted = []
    for feature, found in zip(features, measured, strict=True):
        if not feature.is_exact(max(-found.low, found.high)):
            middle, spread = found.percentiles()
            if feature.loses_digits(middle, spread):
                feature = replace(feature, origin=feature.origin + int(middle))
        shifted.append(feature)
    return tuple(shifted)
