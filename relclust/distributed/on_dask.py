"""The shards of a join on a Dask cluster, one for each worker.

Dask only carries the calls. If a worker is lost, another builds its shard again from the Parquet
files and replays the changes that were made to it.
"""

from __future__ import annotations

import os
import threading
import time
import uuid
import weakref
from collections.abc import Callable, Mapping
from concurrent.futures import CancelledError
from contextlib import AbstractContextManager, suppress
from typing import Any, Generic

from relclust.base.errors import RelclustError
from relclust.distributed import worker
from relclust.distributed.clients import check_client, check_versions, live_workers, run_on
from relclust.distributed.demand import Demand
from relclust.distributed.protocol import Answer, Call, Shard, call
from relclust.distributed.split import divide
from relclust.distributed.worker import Blueprint, Message, NotHere
from relclust.options.join import JoinOptions
from relclust.plan.model import Merging
from relclust.sql_oracles.staged import Request, StagedJoin

_REBUILDS = 3  # of one shard in one call
_SETTLE_SECONDS = 0.3  # for the scheduler to notice a loss
_CANCEL_SECONDS = 0.5  # enough to reach the workers before the program exits
_PAUSE_SECONDS = 0.1  # after a longer one, look for workers that have left before calling them


class DaskShards(Generic[Shard]):
    """The client's side of the `Shards` protocol. `worker.py` is the other side."""

    is_local = False

    def __init__(
        self, kind: Callable[[Request], Shard], options: JoinOptions, merging: Merging
    ) -> None:
        client = options.client
        self._kind, self._client, self._token = kind, client, uuid.uuid4().hex
        check_client(client)
        self._demand = Demand(client)
        with self.in_use():
            self._homes = self._demand.workers = self._workers()
            self._division = divide(options, len(self._homes), merging)
        self._answered = time.monotonic()
        self._changes: dict[object, Call[Shard, Any]] = {}  # to replay: each function's last call
        self._built: set[int] = set()
        self._asking = threading.Lock()  # two threads may ask, and take turns
        self._finalizer = weakref.finalize(self, _release_later, client, self._token, os.getpid())
        self._finalizer.atexit = False
        try:
            digests = self.ask(dict.fromkeys(range(len(self)), call(StagedJoin.digest)))
            self.tell(call(StagedJoin.expect, digests[0]))
        except BaseException:
            self.close()
            raise

    def __len__(self) -> int:
        return len(self._homes)

    def ask(self, calls: Mapping[int, Call[Shard, Answer]]) -> list[Answer]:
        with self._asking, self.in_use():
            is_late = time.monotonic() - self._answered > _PAUSE_SECONDS
            if is_late and not set(self._homes) <= set(live_workers(self._client)):
                self._rehouse()
            answers = self._answers(calls)
            self._answered = time.monotonic()
            return answers

    def tell(self, change: Call[Shard, Answer]) -> list[Answer]:
        answers = self.ask(dict.fromkeys(range(len(self)), change))
        self._changes[change.function] = change
        return answers

    def in_use(self) -> AbstractContextManager[None]:
        return self._demand.held()

    def _answers(self, calls: Mapping[int, Call[Shard, Answer]]) -> list[Answer]:
        """Send the calls, and send again those whose shard was lost, until all are answered."""
        answers: dict[int, Any] = {}
        for attempt in range(_REBUILDS + 1):
            if attempt:
                time.sleep(_SETTLE_SECONDS)
                self._rehouse()
            waiting = {s: given for s, given in calls.items() if s not in answers}
            for shard, answer in self._send(waiting).items():
                if isinstance(answer, RelclustError):
                    where = f"On the worker {self._homes[shard]}: " * (shard not in self._built)
                    raise RelclustError(f"{where}{answer}") from answer
                if isinstance(answer, NotHere):
                    self._built.discard(shard)
                else:
                    self._built.add(shard)
                    answers[shard] = answer
            if len(answers) == len(calls):
                return [answers[shard] for shard in calls]
        raise RelclustError(
            f"A shard lost its worker {_REBUILDS + 1} times in a row, perhaps for want of memory. "
            "Add workers, or give them more memory."
        )

    def facts(self) -> list[tuple[str, str]]:
        return [
            (
                "shards",
                f"{len(self)}, split on {self._division.description}; the tree shows the first",
            )
        ]

    def close(self) -> None:
        self._finalizer.detach()
        self._demand.end()
        _release(self._client, self._token)

    def _send(self, calls: dict[int, Call[Shard, Any]]) -> dict[int, Any]:
        """Send the calls once. A shard whose worker did not answer gets `NotHere`.

        They go as one broadcast, which takes a fifth of the time of a task for each shard.
        """
        messages: dict[str, list[Message]] = {}
        ticket = uuid.uuid4().hex
        for shard, given in calls.items():
            blueprint, division = None, self._division
            if shard not in self._built:
                changes = tuple(self._changes.values())
                blueprint = Blueprint(self._kind, division.requests[shard], division.files, changes)
            message = Message((self._token, shard), blueprint, given, ticket)
            messages.setdefault(self._homes[shard], []).append(message)
        replies = {}
        if self._client.status == "running":
            try:
                replies = run_on(self._client, list(messages), worker.serve, messages)
            except (OSError, CancelledError):  # the scheduler is gone, as `_rehouse` will say
                pass
            except KeyboardInterrupt:
                _cancel(self._client, list(messages), ticket)
                raise
        answers = dict.fromkeys(calls, NotHere())
        for reply in replies.values():
            if not isinstance(reply, BaseException):
                answers |= reply
            elif not isinstance(reply, OSError | CancelledError):
                raise reply
        return answers

    def _rehouse(self) -> None:
        """Assign each shard of a lost worker to the live worker that has the fewest."""
        workers = self._workers()
        for shard, home in enumerate(self._homes):
            if home not in workers:
                self._built.discard(shard)
                self._homes[shard] = min(workers, key=self._homes.count)
        self._demand.workers = self._homes

    def _workers(self) -> list[str]:
        workers = self._demand.wait_for_workers()
        check_versions(self._client, workers)
        return workers


def _cancel(client: Any, workers: list[str], ticket: str) -> None:
    """Tell the workers to stop. One that does not answer must not hold up Ctrl-C."""

    def tell() -> None:
        with suppress(OSError, RuntimeError, CancelledError):
            run_on(client, workers, worker.cancel, ticket)

    thread = threading.Thread(target=tell, daemon=True)
    thread.start()
    thread.join(_CANCEL_SECONDS)


def _release(client: Any, token: str) -> None:
    # A closed cluster has freed all.
    with suppress(OSError, RuntimeError, CancelledError, RelclustError):
        run_on(client, live_workers(client), worker.release, token)


def _release_later(client: Any, token: str, process: int) -> None:
    """Free the shards of a join that was never closed.

    A new thread does it, because the garbage collector may call this on Dask's own thread, which
    must not wait for Dask.
    """
    if process == os.getpid():  # a forked child leaves its parent's shards alone
        threading.Thread(target=_release, args=(client, token), daemon=True).start()
