"""Private folders for what does not fit in memory."""

from __future__ import annotations

import functools
import os
import tempfile
from contextlib import suppress
from pathlib import Path

from relclust.base import forks

_ON_DISK = "/var/tmp"
DISK_ADVICE = "Free some space, or set TMPDIR to a folder on a disk that has it."


def private_folder(parent: str | None = None) -> tempfile.TemporaryDirectory[str]:
    """Make a folder that only this user can read. A forked child leaves it to its parent."""
    folder = tempfile.TemporaryDirectory(prefix="relclust-", dir=parent or _usual_parent())
    forks.in_child(folder, lambda inherited: vars(inherited)["_finalizer"].detach())
    return folder


def _usual_parent() -> str | None:
    """Return None for Python's own choice, unless that is a /tmp which is itself in memory."""
    is_default = tempfile.gettempdir() == "/tmp" and "TMPDIR" not in os.environ
    return _ON_DISK if is_default and _is_tmp_in_memory() else None


@functools.cache
def _is_tmp_in_memory() -> bool:
    with suppress(OSError):
        return b" /tmp tmpfs " in Path("/proc/mounts").read_bytes() and os.access(_ON_DISK, os.W_OK)
    return False
