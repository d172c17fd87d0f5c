"""One line on a terminal that follows a long search, or a long audit."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from relclust.views.text import printable

_QUIET, _EVERY = 1.0, 0.2  # seconds
_BAR, _NAME = 24, 40  # characters


@contextmanager
def progress_line(unit: float) -> Iterator[Callable[[float, float], None] | None]:
    """Gives a function of the radius and the bound, or None where nobody is watching."""
    with _status_line() as write:

        def show(radius: float, bound: float) -> None:
            gap = f"{radius / bound - 1:.1%}" if bound else "unknown"
            write(f"radius {radius * unit:.5g}  bound {bound * unit:.5g}  gap {gap}")

        yield show if _is_watched() else None


@contextmanager
def progress_bar() -> Iterator[Callable[[str, float], None]]:
    """Gives a function of what is being worked on, and the share of the work that is done."""
    with _status_line() as write:

        def show(name: str, share: float) -> None:
            bar = "#" * round(_BAR * min(share, 1))
            write(f"[{bar:<{_BAR}}] {min(share, 1):.0%}  {printable(name)[:_NAME]}")

        yield show


def _is_watched() -> bool:
    return sys.stderr is not None and sys.stderr.isatty()


@contextmanager
def _status_line() -> Iterator[Callable[[str], None]]:
    """Quick work shows nothing, and the line is wiped at the end."""
    started = time.monotonic()
    due = started + _QUIET

    def write(line: str) -> None:
        nonlocal due
        if (now := time.monotonic()) >= due and _is_watched():
            due = now + _EVERY
            print(f"\r\x1b[K{now - started:.0f} s  {line}", end="", file=sys.stderr, flush=True)

    try:
        yield write
    finally:
        if due > started + _QUIET:
            print("\r\x1b[K", end="", file=sys.stderr, flush=True)
