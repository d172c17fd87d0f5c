"""What runs on a worker. It keeps its shards between calls, and rebuilds one that it lacks."""

from __future__ import annotations

import asyncio
import threading
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

from relclust.base.errors import RelclustError
from relclust.distributed.protocol import Call
from relclust.sources.duck.session import FileStamps, check_stamps
from relclust.sql_oracles.staged import Request, StagedJoin

Key = tuple[str, int]  # the join, and the shard


@dataclass(frozen=True)
class Blueprint:
    """All that it takes to bring a shard to its present state."""

    kind: Callable[[Request], StagedJoin]
    request: Request
    files: FileStamps
    changes: tuple[Call[Any, Any], ...]


@dataclass(frozen=True)
class Message:
    key: Key
    blueprint: Blueprint | None
    call: Call[Any, Any]


@dataclass
class _Slot:
    shard: StagedJoin | None = None
    lock: threading.Lock = field(default_factory=threading.Lock)


class NotHere(Exception):
    """The worker needs the blueprint."""


_slots: dict[Key, _Slot] = {}


async def serve(messages: dict[str, list[Message]], dask_worker: Any) -> dict[int, Any]:
    """This worker's answers by shard. The work is done off its event loop."""
    loop, ours = asyncio.get_running_loop(), messages[dask_worker.address]
    pool, threads = dask_worker.executor, dask_worker.state.nthreads
    return {m.key[1]: await loop.run_in_executor(pool, _run, m, threads) for m in ours}


def _run(message: Message, threads: int) -> Any:
    """Errors of the user's are returned, as Dask would log them on the worker if raised."""
    slot = _slots.setdefault(message.key, _Slot())
    with slot.lock:
        try:
            if message.blueprint is not None:
                _close(slot)
                slot.shard = _rebuild(message.blueprint, threads)
            return NotHere() if slot.shard is None else message.call.on(slot.shard)
        except RelclustError as error:
            return error


def release(token: str) -> None:
    for key in [key for key in list(_slots) if key[0] == token]:
        slot = _slots.pop(key)
        if slot.lock.acquire(blocking=False):  # else a call is running, and frees it as it ends
            _close(slot)


def _rebuild(blueprint: Blueprint, threads: int) -> StagedJoin:
    check_stamps(blueprint.files)
    shard = blueprint.kind(replace(blueprint.request, threads=threads))
    try:
        for change in blueprint.changes:
            change.on(shard)
        check_stamps(blueprint.files)
    except BaseException:
        shard.close()
        raise
    return shard


def _close(slot: _Slot) -> None:
    if slot.shard is not None:
        slot.shard.close()
    slot.shard = None
