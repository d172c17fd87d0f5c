"""The code that runs on a Dask worker. It keeps its shards in memory between calls."""

from __future__ import annotations

import asyncio
import threading
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

from relclust.base.errors import RelclustError
from relclust.base.interrupts import raise_in
from relclust.distributed.protocol import Call
from relclust.sources.duck.session import FileStamps, check_stamps
from relclust.sql_oracles.staged import Request, StagedJoin

Key = tuple[str, int]  # the join, and the shard


@dataclass(frozen=True)
class Blueprint:
    """What a worker needs to build a shard and bring it to its present state."""

    kind: Callable[[Request], StagedJoin]
    request: Request
    files: FileStamps
    changes: tuple[Call[Any, Any], ...]


@dataclass(frozen=True)
class Message:
    """One call to one shard. It has a blueprint if the worker is not known to have that shard."""

    key: Key
    blueprint: Blueprint | None
    call: Call[Any, Any]
    ticket: str  # by which the client can cancel it


@dataclass
class _Slot:
    shard: StagedJoin | None = None
    lock: threading.Lock = field(default_factory=threading.Lock)


class NotHere(Exception):
    """The answer of a worker that lacks the shard. The client then sends the blueprint."""


_slots: dict[Key, _Slot] = {}
_running: dict[str, int] = {}  # the thread of each ticket
_cancelled: deque[str] = deque(maxlen=64)  # the latest, as a cancellation may overtake its call
_cancelling = threading.Lock()


async def serve(messages: dict[str, list[Message]], dask_worker: Any) -> dict[int, Any]:
    """Run the messages that are meant for this worker, and return the answers by shard.

    They run in the worker's pool of threads, so that its event loop stays free.
    """
    loop, ours = asyncio.get_running_loop(), messages[dask_worker.address]
    pool, threads = dask_worker.executor, dask_worker.state.nthreads
    return {m.key[1]: await loop.run_in_executor(pool, _run, m, threads) for m in ours}


def _run(message: Message, threads: int) -> Any:
    """Run one message. A RelclustError is returned, because Dask would log one that is raised."""
    slot = _slots.setdefault(message.key, _Slot())
    with slot.lock:
        try:
            try:
                _begin(message.ticket)
                if message.blueprint is not None:
                    _close(slot)
                    slot.shard = _rebuild(message.blueprint, threads)
                return NotHere() if slot.shard is None else _on(slot.shard, message.call)
            finally:
                _end(message.ticket)
        except RelclustError as error:
            return error
        except KeyboardInterrupt:
            return RelclustError("The call was cancelled.")


def _on(shard: StagedJoin, call: Call[Any, Any]) -> Any:
    with shard.memory.applied():
        return call.on(shard)


def cancel(ticket: str) -> None:
    """Stop a call as Ctrl-C would. A search notices between two slices of its kernel."""
    with _cancelling:
        _cancelled.append(ticket)
        if ticket in _running:
            raise_in(_running.pop(ticket), KeyboardInterrupt)


def _begin(ticket: str) -> None:
    with _cancelling:
        if ticket in _cancelled:
            raise KeyboardInterrupt
        _running[ticket] = threading.get_ident()


def _end(ticket: str) -> None:
    """Mark a call as over, and withdraw an interrupt that would otherwise hit Dask's own code."""
    with _cancelling:
        if _running.pop(ticket, None) is None:
            raise_in(threading.get_ident(), None)


def release(token: str) -> None:
    """Close this worker's shards of one join."""
    for key in [key for key in list(_slots) if key[0] == token]:
        slot = _slots.pop(key)
        if slot.lock.acquire(blocking=False):  # else a call is running, and frees it as it ends
            _close(slot)


def _rebuild(blueprint: Blueprint, threads: int) -> StagedJoin:
    check_stamps(blueprint.files)
    shard = blueprint.kind(replace(blueprint.request, threads=threads))
    try:
        for change in blueprint.changes:
            _on(shard, change)
        check_stamps(blueprint.files)
    except BaseException:
        shard.close()
        raise
    return shard


def _close(slot: _Slot) -> None:
    if slot.shard is not None:
        slot.shard.close()
    slot.shard = None
