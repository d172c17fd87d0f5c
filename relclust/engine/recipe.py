"""All that is needed to prepare a join, now or again later."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from relclust.db.staged import Request
from relclust.engine.prepared import Prepared
from relclust.engine.shards import OneShard, Shards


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
            from relclust.distributed.shards import DaskShards

            shards = DaskShards(self.request, self.client)
        try:
            return Prepared(shards, self.scale, self.nulls)
        except BaseException:
            shards.close()
            raise
