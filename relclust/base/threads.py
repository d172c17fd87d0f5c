"""Spread independent pieces of work over the cores."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

_WORTH_THREADS = 100_000  # rows; for fewer, starting a pool costs more than it saves
_WORTH_SHARES = 1_000_000  # rows, for a single pass
_MOST_THREADS = 8  # the passes are bound by memory, which more do not speed up


def threads() -> int:
    """Return how many threads to use: one for each available core, or NUMBA_NUM_THREADS."""
    given = os.environ.get("NUMBA_NUM_THREADS", "")
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(_MOST_THREADS, int(given) if given.isdigit() else cores or 1)


def in_shares(function: Callable[[slice], Result], rows: int) -> list[Result]:
    """Cut the rows into one slice for each thread, and call `function` on every slice."""
    count = threads() if rows >= _WORTH_SHARES else 1
    shares = [slice(rows * i // count, rows * (i + 1) // count) for i in range(count)]
    return in_threads(function, shares, rows if count > 1 else 0)


def in_threads(
    function: Callable[[Item], Result], items: Iterable[Item], rows: int
) -> list[Result]:
    """Call `function` on each item, and return the results in the items' order.

    `rows` is about how many rows one call reads, and decides whether threads are worth starting.
    """
    if rows < _WORTH_THREADS or threads() < 2:
        return [function(item) for item in items]
    with ThreadPoolExecutor(threads()) as pool:
        context = copy_context()  # it holds the caller's limit on memory
        return list(pool.map(lambda item: context.copy().run(function, item), items))
