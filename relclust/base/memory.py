"""Keep work within the memory that it may take, by sending its large arrays to disk.

Work runs inside `Allowance.applied()`. A step that knows its size calls `check_memory` first. If
that is too much, NumPy puts large arrays in mapped files from then on: see `mapped_arrays`.
"""

from __future__ import annotations

import ctypes
import re
import sys
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import TYPE_CHECKING

from relclust.base.errors import RelclustError, warn
from relclust.base.scratch import DISK_ADVICE, private_folder

if TYPE_CHECKING:
    from relclust.base.mapped_arrays import Allocator

# Of a limit, DuckDB gets this part and arrays as much. The rest is for Python and the kernels.
PARTS = 3
_LEAST_LIMIT = 10**6  # bytes; less cannot be kept, and was likely meant in another unit
_NEVER_REFUSED = 1 << 26  # bytes; for less, it is not worth asking the system what is free
_applied: ContextVar[tuple[Allowance, ExitStack] | None] = ContextVar("allowance", default=None)


class Allowance:
    """The memory of one piece of work: `limit` bytes, or with None, what is free."""

    def __init__(self, limit: int | None) -> None:
        self.limit = limit
        self.notice: str | None = None  # what the user was told, if it went to disk unasked
        self._allocator: Allocator | None = None

    @contextmanager
    def applied(self) -> Iterator[None]:
        """Hold this block to the allowance. Another thread needs a copy of the context."""
        if (outer := _applied.get()) and outer[0] is self:
            yield
            return
        with ExitStack() as undo:
            undo.callback(_applied.reset, _applied.set((self, undo)))
            self._use_allocator(undo)
            try:
                yield
            except MemoryError:
                if not (cause := self._allocator and self._allocator.take_error()):
                    raise
                raise RelclustError(
                    "The work does not fit in memory, and a scratch file cannot be made in "
                    f"{Path(self._folder.name).parent}: {cause}. {DISK_ADVICE}"
                ) from None

    def close(self) -> None:
        """Remove the scratch folder. Arrays that are still in use stay valid."""
        if self._allocator is not None:
            self._folder.cleanup()

    def _go_to_disk(self, limit: int, undo: ExitStack) -> None:
        from relclust.base.mapped_arrays import Allocator

        self._folder = private_folder()
        self._allocator, self.limit = Allocator(limit // PARTS, self._folder.name), limit
        self._use_allocator(undo)

    def _use_allocator(self, undo: ExitStack) -> None:
        if self._allocator is not None:
            undo.enter_context(self._allocator.in_use())


@contextmanager
def within_memory(limit: int | None) -> Iterator[None]:
    """Hold the arrays of a block to a limit, for work that does not know its size beforehand."""
    with closing(Allowance(limit)) as allowance, allowance.applied():
        check_memory(limit or 0, limit)
        yield


def is_on_disk() -> bool:
    """Do large arrays go to disk in the present context?"""
    applied = _applied.get()
    return applied is not None and applied[0]._allocator is not None


def check_memory(needed: int, limit: int | None) -> None:
    """Make room for arrays of `needed` bytes, within `limit` or else the memory that is free.

    Under an `Allowance` on Linux they go to disk if they must. Otherwise too much is refused.
    """
    if is_on_disk():
        return
    applied = _applied.get()
    available = _free_memory() if limit is None and needed > _NEVER_REFUSED else limit
    if available is None:
        return
    if applied and sys.platform == "linux" and available >= _LEAST_LIMIT:
        allowance, undo = applied
        if needed > available * (1 if limit is None else 1 / PARTS):
            allowance._go_to_disk(available, undo)
        if needed > available and limit is None:
            allowance.notice = (
                f"The join needs an estimated {needed / 1e6:,.0f} MB of memory, and "
                f"{available / 1e6:,.0f} MB are free. So it goes to scratch files on disk, which "
                "is slower and gives the same answer. Set max_memory to choose the limit."
            )
            warn(allowance.notice)
    elif needed > available:
        raise RelclustError(
            f"The index needs an estimated {needed / 1e6:,.1f} MB of memory, and "
            f"{available / 1e6:,.1f} MB are available. Filter the tables, use fewer features, "
            "spread the join over a Dask cluster, or raise max_memory, which is in bytes."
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
