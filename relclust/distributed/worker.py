"""What runs on a worker. It keeps its shards between calls, and rebuilds one that it lacks."""

from __future__ import annotations

import asyncio
import threading
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

from relclust.base.errors import RelclustError
from relclust.sources.duck.session import FileStamps, check_stamps
from relclust.sql_oracles.staged import Request

if TYPE_CHECKING:
    from relclust.engine.shard import Shard

Step = tuple[str, tuple[Any, ...]]  # a method of Shard, and its arguments
Key = tuple[str, int]  # the join, and the shard


@dataclass(frozen=True)
class Blueprint:
    """All that it takes to bring a shard to its present state."""

    request: Request
    files: FileStamps
    steps: tuple[Step, ...]


@dataclass(frozen=True)
class Call:
    key: Key
    blueprint: Blueprint | None
    step: Step


@dataclass
class _Slot:
    shard: Shard | None = None
    lock: threading.Lock = field(default_factory=threading.Lock)


class NotHere(Exception):
    """The worker needs the blueprint."""


_slots: dict[Key, _Slot] = {}


async def serve(calls: dict[str, list[Call]], dask_worker: Any) -> dict[int, Any]:
    """This worker's answers by shard. The work is done off its event loop."""
    loop, ours = asyncio.get_running_loop(), calls[dask_worker.address]
    pool, threads = dask_worker.executor, dask_worker.state.nthreads
    return {call.key[1]: await loop.run_in_executor(pool, _run, call, threads) for call in ours}


def _run(call: Call, threads: int) -> Any:
    """Errors of the user's are returned, as Dask would log them on the worker if raised."""
    slot = _slots.setdefault(call.key, _Slot())
    with slot.lock:
        try:
            if call.blueprint is not None:
                _close(slot)
                slot.shard = _rebuild(call.blueprint, threads)
            if slot.shard is None:
                return NotHere()
            return getattr(slot.shard, call.step[0])(*call.step[1])
        except RelclustError as error:
            return error


def release(token: str) -> None:
    for key in [key for key in list(_slots) if key[0] == token]:
        slot = _slots.pop(key)
        if slot.lock.acquire(blocking=False):  # else a call is running, and frees it as it ends
            _close(slot)


def _rebuild(blueprint: Blueprint, threads: int) -> Shard:
    from relclust.engine.shard import Shard

    check_stamps(blueprint.files)
    shard = Shard(replace(blueprint.request, threads=threads))
    try:
        for method, arguments in blueprint.steps:
            getattr(shard, method)(*arguments)
        check_stamps(blueprint.files)
    except BaseException:
        shard.close()
        raise
    return shard


def _close(slot: _Slot) -> None:
    if slot.shard is not None:
        slot.shard.close()
    slot.shard = None
