"""Compile kernels in a second process, while this one reads the data or compiles other kernels.

numba compiles on one core, so this shortens a first run. The second process leaves its kernels on
disk. If it fails, this one compiles them when it comes to them.
"""

from __future__ import annotations

import atexit
import functools
import os
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from relclust.base import kernel_files
from relclust.base.threads import threads

_POLL_SECONDS = 0.05
_started: dict[str, tuple[int, subprocess.Popen[bytes]]] = {}  # by kernel: the parent, the child
_starting = threading.Lock()


@functools.cache
def announce() -> None:
    """Tell the user why this run is slow, once in each process."""
    print("relclust: compiling kernels. Later runs load them from disk.", file=sys.stderr)


def start(job: Callable[[], None], kernels: Sequence[Callable[..., Any]]) -> None:
    """Run `job` in a second process, unless all these kernels are kept or already under way.

    `job` must be a function at the top level of a module, and must call the kernels.
    """
    with _starting:
        stems = {kernel_files.stem(f) for f in kernels if not kernel_files.is_kept(f)}
        can_help = threads() > 1 and sys.executable and not getattr(sys, "frozen", False)
        if not stems - set(_started) or not can_help or not kernel_files.writable_folder():
            return
        try:
            child = in_another_process(job, {}, subprocess.DEVNULL)
        except OSError:
            return
        announce()
        _started.update(dict.fromkeys(stems, (os.getpid(), child)))
        atexit.register(_end, os.getpid(), child)


def wait_for(kernel: Callable[..., Any]) -> None:
    """If the second process is to compile this kernel, wait until it has, or has ended."""
    parent, child = _started.get(kernel_files.stem(kernel), (None, None))
    while child and parent == os.getpid() and child.poll() is None:
        if kernel_files.is_kept(kernel):
            return
        time.sleep(_POLL_SECONDS)


def in_another_process(
    job: Callable[[], None], settings: Mapping[str, str], errors: int
) -> subprocess.Popen[bytes]:
    """Start a Python that runs `job`, with `settings` added to its environment.

    It finds its modules where this one does. Its garbage collector is off, which speeds up numba.
    """
    script = (
        "import gc, sys; gc.disable(); sys.path[:] = sys.argv[1:]; "
        f"from {job.__module__} import {job.__name__} as job; job()"
    )
    return subprocess.Popen(
        [sys.executable, "-c", script, *map(str, sys.path)],
        env={**os.environ, "NUMBA_NUM_THREADS": "1", **settings},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=errors,
    )


def _end(parent: int, child: subprocess.Popen[bytes]) -> None:
    if parent == os.getpid():
        child.kill()
        child.wait()
