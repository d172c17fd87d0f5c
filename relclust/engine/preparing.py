"""Prepare a join where its options say: in this process, or on a Dask cluster."""

from __future__ import annotations

import threading
from contextlib import suppress

from relclust.base import forks
from relclust.base.errors import RelclustError
from relclust.distributed.local import LocalShards
from relclust.distributed.protocol import Shards
from relclust.engine.prepared import Prepared
from relclust.engine.shard import Shard
from relclust.options.join import JoinOptions
from relclust.plan.model import MERGE_ALL, MERGE_NONE, Merging
from relclust.plan.tokens import tokenize
from relclust.sources.duck.session import Session
from relclust.sql_oracles.staged import Request


def prepare(
    options: JoinOptions, merging: Merging = MERGE_ALL, session: Session | None = None
) -> Prepared:
    """Stage and measure the join. Given the `session` of an earlier one, it reads those tables."""
    shards: Shards[Shard]
    if options.client is None:
        shards = LocalShards(Shard(Request(options, merging=merging, session=session)))
    else:
        shards = _on_dask(options, merging)
    try:
        with shards.in_use():
            prepared = Prepared(shards, options)
    except BaseException:
        shards.close()
        raise
    forks.in_child(prepared, _disown)
    return prepared


def _on_dask(options: JoinOptions, merging: Merging) -> Shards[Shard]:
    """Stage the shards on a cluster.

    They must all have one plan. So if one fails with its views merged, all try again with none
    merged.
    """
    from relclust.distributed.on_dask import DaskShards

    try:
        return DaskShards(Shard, options, merging)
    except RelclustError as error:
        is_from_a_shard = isinstance(error.__cause__, RelclustError)
        if is_from_a_shard and merging.only is None and any(tokenize(options.query).subqueries()):
            with suppress(RelclustError):
                return DaskShards(Shard, options, MERGE_NONE)
        raise


def _disown(prepared: Prepared) -> None:
    """Mark the join as closed in a forked child.

    The child gets a new lock, since the old one may be held by a thread that it lacks.
    """
    prepared.lock, prepared.is_closed = threading.RLock(), True
