"""Refuse work that will not fit in memory, before it starts."""

from __future__ import annotations

import ctypes
import re
import sys
from contextlib import suppress
from pathlib import Path

from relclust.base.errors import RelclustError

_NEVER_REFUSED = 1 << 26  # bytes; for less, it is not worth asking the system what is free


def check_memory(needed: int, limit: int | None) -> None:
    """Raise if `needed` bytes exceed `limit`, or without a limit the memory that is free."""
    if limit is None and needed > _NEVER_REFUSED:
        limit = _free_memory()
    if limit is not None and needed > limit:
        raise RelclustError(
            f"The index needs an estimated {needed / 1e6:,.1f} MB of memory, and "
            f"{limit / 1e6:,.1f} "
            "MB are available. Filter the tables, use fewer features, spread the join over a Dask "
            "cluster, or set max_memory (in bytes) to overrule this check."
        )


def give_back() -> None:
    """Return freed memory to the system, so that it does not add to the peak.

    glibc keeps freed arrays of up to 32 MB for reuse, but cannot build a larger array from them.
    """
    if sys.platform == "linux":
        with suppress(OSError, AttributeError):
            ctypes.CDLL(None).malloc_trim(0)


def _free_memory() -> int | None:
    """Return the bytes that Linux has available, within a container's limit. Elsewhere, None."""
    free = []
    with suppress(OSError, IndexError):
        available = re.findall(r"MemAvailable:\s+(\d+)", Path("/proc/meminfo").read_text())
        free.append(1024 * int(available[0]))
    with suppress(OSError, ValueError, IndexError):
        group = Path("/sys/fs/cgroup")
        held = re.findall(r"(?m)^anon (\d+)", (group / "memory.stat").read_text())
        free.append(int((group / "memory.max").read_text()) - int(held[0]))
    return min(free, default=None)
