"""Prepare a join where its options say: in this process, or on a Dask cluster."""

from __future__ import annotations

import threading

from relclust.base import forks
from relclust.distributed.local import LocalShards
from relclust.distributed.protocol import Shards
from relclust.engine.prepared import Prepared
from relclust.engine.shard import Shard
from relclust.options.join import JoinOptions
from relclust.sql_oracles.staged import Request


def prepare(options: JoinOptions) -> Prepared:
    shards: Shards[Shard]
    if options.client is None:
        shards = LocalShards(Shard(Request(options)))
    else:
        from relclust.distributed.on_dask import DaskShards

        shards = DaskShards(Shard, options)
    try:
        with shards.in_use():
            prepared = Prepared(shards, options)
    except BaseException:
        shards.close()
        raise
    forks.in_child(prepared, _disown)
    return prepared


def _disown(prepared: Prepared) -> None:
    """To a forked child the join is closed. A thread that the child lacks may hold the lock."""
    prepared.lock, prepared.is_closed = threading.RLock(), True
