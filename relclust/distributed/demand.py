"""Show Dask that the cluster is in use, so that it does not shut workers down under us.

Dask counts only tasks as work, and our calls are broadcasts. So while a join is in use, each of its
workers is given a steady supply of tasks that sleep outside the worker's pool of threads. Each ends
by itself, so a client that dies keeps no worker alive.
"""

from __future__ import annotations

import threading
import time
import uuid
from collections import deque
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from typing import Any

from relclust.base.errors import RelclustError
from relclust.distributed.clients import live_workers

_RENEW_SECONDS = 0.4
_OVERLAP = 3  # tasks at a time on a worker, so that a late one leaves no gap
_LINGER_SECONDS = 3  # bridges the pauses between one piece of work and the next
_POLL_SECONDS = 0.1
_WORKER_SECONDS = 10  # for a first worker, where none is known to be coming
_REMOTE_SECONDS = 30  # the same, where only the scheduler's address is known
_STARTING_SECONDS = 600  # for a worker that the cluster has asked for, perhaps from a cloud
_NAP_SECONDS = 0.03  # between a task's looks at whether it is still wanted
# Text, because the scheduler may lack relclust.
_TASK = f"""
import distributed, time
distributed.secede()
task = distributed.get_worker().state.tasks[key]
until = time.monotonic() + {_OVERLAP * _RENEW_SECONDS}
while time.monotonic() < until and task.state != "cancelled":
    time.sleep({_NAP_SECONDS})
"""


class Demand:
    """The supply of sleeping tasks for one join."""

    def __init__(self, client: Any) -> None:
        self.workers: list[str] = []  # those to keep; with none, any one is asked for
        self._client, self._lock = client, threading.Lock()
        self._holders, self._until, self._is_renewing = 0, 0.0, False
        self._rounds: deque[list[Any]] = deque(maxlen=_OVERLAP)  # a task goes with its future

    @contextmanager
    def held(self) -> Iterator[None]:
        """Keep the cluster busy within this block, and for a few seconds after it."""
        with self._lock:
            self._holders += 1
            if not self._is_renewing:
                threading.Thread(target=self._renew, daemon=True).start()
                self._is_renewing = True
        try:
            yield
        finally:
            with self._lock:
                self._holders -= 1
                self._until = time.monotonic() + _LINGER_SECONDS

    def end(self) -> None:
        """Cancel the tasks for good. A cluster that closed while they ran would warn of each."""
        with self._lock:
            self._until, tasks = 0.0, [task for tasks in self._rounds for task in tasks]
            self._rounds.clear()
        if self._client.status == "running" and not all(task.done() for task in tasks):
            with suppress(OSError, RuntimeError, CancelledError):
                self._client.cancel(tasks)
                time.sleep(_POLL_SECONDS)

    def wait_for_workers(self) -> list[str]:
        """Wait until the cluster has a worker, and return all that it has.

        Call it within `held`, because an adaptive cluster starts a worker only for a task.
        """
        start = time.monotonic()
        while not (workers := live_workers(self._client)):
            self.workers = []
            if time.monotonic() - start > self._patience():
                raise RelclustError(
                    "The Dask cluster has no worker. Start one: dask worker ADDRESS."
                )
            time.sleep(_POLL_SECONDS)
        return workers

    def _patience(self) -> float:
        """Return how many seconds to wait for a first worker."""
        cluster = self._client.cluster
        if cluster is None:
            return _REMOTE_SECONDS
        is_adaptive = getattr(getattr(cluster, "_adaptive", None), "periodic_callback", None)
        return _STARTING_SECONDS if is_adaptive and cluster.plan else _WORKER_SECONDS

    def _renew(self) -> None:
        while True:
            with self._lock:
                self._is_renewing = bool(self._holders) or time.monotonic() < self._until
                if not self._is_renewing:
                    self._rounds.clear()
                    return
                # A client that is closing fails the next call too, which says so.
                with suppress(OSError, RuntimeError, CancelledError):
                    if self._client.status == "running":
                        self._rounds.append([self._submit(w) for w in set(self.workers) or [None]])
            time.sleep(_RENEW_SECONDS)

    def _submit(self, worker: str | None) -> Any:
        key = f"relclust-{uuid.uuid4().hex}"
        return self._client.submit(exec, _TASK, {"key": key}, key=key, workers=worker)
