"""Connect to a Dask scheduler, run a function on its workers, and check that they suit us."""

from __future__ import annotations

import asyncio
import os
import sys
import weakref
from collections.abc import Callable
from concurrent import futures
from typing import Any

from relclust import __version__
from relclust.base import forks
from relclust.base.errors import RelclustError, require

_CONNECT_SECONDS = 5
_WATCH_SECONDS = 0.25  # between looks for a lost worker, while a call is out
_processes: weakref.WeakKeyDictionary[Any, int] = weakref.WeakKeyDictionary()  # of each client
_VERSIONS = "[__import__(name).__version__ for name in ('relclust', 'duckdb')]"


def connect_scheduler(address: str) -> Any:
    distributed = require("distributed", "distributed")
    try:
        return distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise RelclustError(
            f"Cannot reach a Dask scheduler at {address}: {str(error).splitlines()[0]}. Check the "
            "address, and that `dask scheduler` is running."
        ) from error


def check_client(client: Any) -> None:
    """Refuse a client that would leave us waiting for ever: an asynchronous or a forked one."""
    if not isinstance(client, require("distributed", "distributed").Client):
        raise RelclustError(f"client must be a distributed.Client, not {type(client).__name__}.")
    if client.asynchronous or getattr(client, "_asynchronous", False):
        raise RelclustError(
            "The Dask client is asynchronous, and relclust waits for each answer. Pass one made "
            "without asynchronous=True. From a coroutine, call relclust with asyncio.to_thread."
        )
    thread = getattr(getattr(client.loop, "asyncio_loop", None), "_thread_id", None)
    has_lost_thread = thread is not None and thread not in sys._current_frames()
    if has_lost_thread or _processes.setdefault(client, os.getpid()) != os.getpid():
        raise forks.inherited("The Dask client")


def run_on(
    client: Any, workers: list[str], function: Callable[..., Any], *arguments: Any
) -> dict[str, Any]:
    """Run a function on these workers, and return each one's answer or exception by its address.

    If a worker leaves or the client closes meanwhile, return an empty dict at once. Dask itself
    would keep trying to reach the lost worker for 30 seconds.
    """

    async def watched() -> dict[str, Any]:
        call = asyncio.ensure_future(
            client.run(function, *arguments, workers=workers, on_error="return")
        )
        try:
            while not (await asyncio.wait([call], timeout=_WATCH_SECONDS))[0]:
                if client.status != "running":
                    return {}
                if not set(workers) <= set(await client.scheduler.ncores()):
                    return {}
            return call.result()
        finally:
            call.cancel()

    # Dask's own wait would not hear an interrupt on any thread but the main one.
    future = asyncio.run_coroutine_threadsafe(watched(), client.loop.asyncio_loop)
    try:
        while not futures.wait([future], _WATCH_SECONDS).done:
            if client.status == "closed":
                return {}
        return future.result()
    finally:
        future.cancel()


def live_workers(client: Any) -> list[str]:
    """Return the sorted addresses of the workers that the scheduler has at this moment."""
    try:
        if client.status == "running":
            return sorted(client.sync(client.scheduler.ncores, callback_timeout=_CONNECT_SECONDS))
    except (OSError, RuntimeError, AttributeError):
        pass
    raise RelclustError(
        "The Dask client cannot reach its scheduler, or is closed. Connect a new one."
    )


def check_versions(client: Any, workers: list[str]) -> None:
    """Refuse workers with another relclust or DuckDB, whose row ids and hashes might differ.

    The question is sent as text, so that a worker without relclust can still answer it.
    """
    import duckdb

    ours = [__version__, duckdb.__version__]
    for worker, theirs in run_on(client, workers, eval, _VERSIONS).items():
        if isinstance(theirs, ImportError):
            raise RelclustError(f"The worker {worker} lacks relclust. Install {__version__} there.")
        if isinstance(theirs, list) and theirs != ours:
            raise RelclustError(
                f"The worker {worker} has relclust version {theirs[0]} on DuckDB {theirs[1]}, and "
                f"this client has {ours[0]} on {ours[1]}. Install the same versions everywhere."
            )
