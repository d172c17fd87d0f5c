"""Count the rows of each table that take no part in a join, by cause.

A fit or a search for suspects sees only the rows that are in a result, so its summary has to say
how many it did not see.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import TypeVar

from relclust.distributed.protocol import Shards, call
from relclust.engine.shard import Shard
from relclust.engine.taking_part import IdSet, Rows, count_in_any
from relclust.plan.model import Query
from relclust.sql_oracles.census import Census

Unused = dict[str, dict[str, int]]  # by alias: "rows", "unused", and the latter by cause
Value = TypeVar("Value")


def count_unused(shards: Shards[Shard], query: Query) -> Unused:
    """Each row has one cause: the first that holds of those that docs/python.md lists."""
    relations = [i.relation for i in query.items if i.relation is not None and not i.is_tested]
    (censuses,) = shards.ask({0: call(_censuses, relations)})
    if len(shards) == 1:
        (sizes,) = shards.ask({0: call(_sizes, relations)})
    else:  # a row may be in the results of several shards
        parts = shards.ask(dict.fromkeys(range(len(shards)), call(_id_sets, relations)))
        sizes = [
            [count_in_any(list(sets)) for sets in zip(*by_shard, strict=True)]
            for by_shard in zip(*parts, strict=True)
        ]
    return {
        query.relations[r].alias: _by_cause(census, *counts)
        for r, census, counts in zip(relations, censuses, sizes, strict=True)
    }


def _by_cause(census: Census, kept: int, kept_or_lacking: int, joined: int) -> dict[str, int]:
    return {
        "rows": census.rows,
        "unused": census.rows - kept,
        "filtered": census.filtered,
        "null_key": census.null_key,
        "no_partner": census.rows - census.filtered - census.null_key - joined,
        "null_feature": kept_or_lacking - kept,
        "null_in_partner": joined - kept_or_lacking,
    }


def _censuses(shard: Shard, relations: list[int]) -> list[Census]:
    return [shard.tree.staging.census(r) for r in relations]


def _sizes(shard: Shard, relations: list[int]) -> list[list[int]]:
    return _of_each_set(shard, relations, Rows.count)


def _id_sets(shard: Shard, relations: list[int]) -> list[list[IdSet]]:
    return _of_each_set(shard, relations, Rows.id_set)


def _of_each_set(
    shard: Shard, relations: list[int], function: Callable[[Rows], Value]
) -> list[list[Value]]:
    once = functools.cache(function)  # without missing features, the three sets are one object
    parts = (shard.taking_part[r] for r in relations)
    return [[once(p.kept), once(p.kept_or_lacking), once(p.joined)] for p in parts]
