"""All that is needed to prepare a join, now or again later."""

from __future__ import annotations

import threading
from dataclasses import dataclass
from typing import Any

from relclust.base import forks
from relclust.distributed.protocol import OneShard, Shards
from relclust.engine.prepared import Prepared
from relclust.sql_oracles.staged import Request


@dataclass(frozen=True)
class Recipe:
    request: Request
    scale: Any
    nulls: str
    client: Any = None

    def prepare(self) -> Prepared:
        shards: Shards
        if self.client is None:
            shards = OneShard(self.request)
        else:
            from relclust.distributed.on_dask import DaskShards

            shards = DaskShards(self.request, self.client)
        try:
            with shards.in_use():
                prepared = Prepared(shards, self.scale, self.nulls)
        except BaseException:
            shards.close()
            raise
        forks.in_child(prepared, _disown)
        return prepared


def _disown(prepared: Prepared) -> None:
    """To a forked child the join is closed. A thread that the child lacks may hold the lock."""
    prepared.lock, prepared.is_closed = threading.RLock(), True
