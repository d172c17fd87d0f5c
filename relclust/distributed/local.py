"""The whole join as one shard, in this process."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import AbstractContextManager
from typing import Generic

from relclust.distributed.protocol import Answer, Call, Shard


class LocalShards(Generic[Shard]):
    """The `Shards` protocol without a cluster: each call runs at once, on the caller's thread."""

    is_local = True

    def __init__(self, shard: Shard) -> None:
        self._shard, self._memory = shard, shard.memory

    def __len__(self) -> int:
        return 1

    def ask(self, calls: Mapping[int, Call[Shard, Answer]]) -> list[Answer]:
        with self.in_use():  # a solver may ask from a thread of its own
            return [call.on(self._shard) for call in calls.values()]

    def tell(self, change: Call[Shard, Answer]) -> list[Answer]:
        return self.ask({0: change})

    def in_use(self) -> AbstractContextManager[None]:
        return self._memory.applied()

    def facts(self) -> list[tuple[str, str]]:
        return []

    def close(self) -> None:
        self._shard.close()
        vars(self._shard).clear()  # a result may hold on to its Join, but not to the index
