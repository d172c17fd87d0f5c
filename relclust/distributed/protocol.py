"""Where the shards of a join live. The Dask version of this is in relclust.distributed."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import AbstractContextManager, nullcontext
from typing import Any, Protocol

from relclust.engine.shard import Shard
from relclust.sql_oracles.staged import Request


class Shards(Protocol):
    request: Request

    def __len__(self) -> int: ...

    def call(self, method: str, arguments: Mapping[int, tuple[Any, ...]]) -> list[Any]:
        """Call a method of `Shard` on the shards named, each with its own arguments."""

    def in_use(self) -> AbstractContextManager[None]:
        """Encloses a piece of work, with the pauses between its calls."""

    def why_empty(self) -> str: ...

    def facts(self) -> list[tuple[str, str]]:
        """What `explain` says of the split."""

    def close(self) -> None: ...


class OneShard:
    def __init__(self, request: Request) -> None:
        self.request, self._shard = request, Shard(request)

    def __len__(self) -> int:
        return 1

    def call(self, method: str, arguments: Mapping[int, tuple[Any, ...]]) -> list[Any]:
        return [getattr(self._shard, method)(*given) for given in arguments.values()]

    def in_use(self) -> AbstractContextManager[None]:
        return nullcontext()

    def why_empty(self) -> str:
        return self._shard.why_empty()

    def facts(self) -> list[tuple[str, str]]:
        return []

    def close(self) -> None:
        self._shard.close()
        vars(self._shard).clear()  # a result may hold on to its Join, but not to the index
