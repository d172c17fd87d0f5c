"""One line on a terminal that follows a long search."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_QUIET, _EVERY = 1.0, 0.2  # seconds


@contextmanager
def progress_line(unit: float) -> Iterator[Callable[[float, float], None] | None]:
    """Gives a function of the radius and the bound, or None where nobody is watching."""
    if sys.stderr is None or not sys.stderr.isatty():
        yield None
        return
    started = time.monotonic()
    due = started + _QUIET

    def show(radius: float, bound: float) -> None:
        nonlocal due
        if (now := time.monotonic()) >= due:
            due = now + _EVERY
            gap = f"{radius / bound - 1:.1%}" if bound else "unknown"
            figures = f"radius {radius * unit:.5g}  bound {bound * unit:.5g}  gap {gap}"
            line = f"{now - started:.0f} s  {figures}"
            print(f"\r\x1b[K{line}", end="", file=sys.stderr, flush=True)

    try:
        yield show
    finally:
        if due > started + _QUIET:
            print("\r\x1b[K", end="", file=sys.stderr, flush=True)
