"""The files in which compiled kernels are kept between runs.

A file's name has the kernel's name, a digest of its sources, and a variant for the argument types
and the processor. Its first line is a checksum. A folder that cannot be written is still read.
"""

from __future__ import annotations

import functools
import hashlib
import inspect
import os
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

_PACKAGE = Path(__file__).parents[1]
# The files whose helpers, constants or options may be compiled into a kernel of any other file.
_SHARED = ("base/numba_*.py", "space/oracle.py", "space/distance.py", "index/*.py")


def digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


def stem(function: Callable[..., Any]) -> str:
    """Return how the names of this kernel's files start."""
    return f"{_name(function)}-{sources_digest(function)}"


def sources_digest(function: Callable[..., Any]) -> str:
    """Return a digest that changes with any source file that the kernel may use."""
    return _sources(inspect.unwrap(function).__code__.co_filename)


def is_kept(function: Callable[..., Any]) -> bool:
    """Has this kernel been compiled before, for any processor?"""
    return any(any(folder.glob(f"{stem(function)}-*.kernel")) for folder in _folders())


def read(function: Callable[..., Any], variant: str) -> Iterator[bytes]:
    """Yield the kernel from each folder that has an undamaged copy of it."""
    for folder in _folders():
        with suppress(OSError):
            kept = (folder / f"{stem(function)}-{variant}.kernel").read_bytes()
            check, _, content = kept.partition(b"\n")
            if check == digest(content).encode():
                yield content


def write(function: Callable[..., Any], variant: str, content: bytes) -> None:
    """Keep a kernel, and delete its files from older sources. No reader sees half a file."""
    if (folder := writable_folder()) is None:
        return
    path = folder / f"{stem(function)}-{variant}.kernel"
    partial = path.with_suffix(f".{os.getpid()}")
    try:
        partial.write_bytes(digest(content).encode() + b"\n" + content)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
    for other in folder.glob(f"{_name(function)}-*.kernel"):
        if not other.name.startswith(stem(function)):
            other.unlink(missing_ok=True)


def writable_folder() -> Path | None:
    """Return the best folder that can be written, and make it if need be."""
    for folder in _folders():
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    return None


def is_lasting(folder: Path) -> bool:
    """Is this folder permanent, unlike the temporary one that is the last resort?"""
    return folder.parent.name != _private_name()


def _folders() -> Iterator[Path]:
    """Yield the folders to try, best first. The temporary one is made only if it is reached."""
    own = f"relclust-{digest(os.fsencode(_PACKAGE))}"  # installations do not evict each other
    if given := os.environ.get("NUMBA_CACHE_DIR"):
        folders = [Path(given, own)]
    else:
        home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
        folders = [_PACKAGE / "__pycache__", *[Path(home, own)] * os.path.isabs(home)]
    yield from folders
    if not any(map(_can_be_written, folders)) and (private := _private_folder()):
        yield private / own


def _can_be_written(folder: Path) -> bool:
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.exists(path))
    return nearest.is_dir() and os.access(nearest, os.W_OK)


def _private_folder() -> Path | None:
    """Return a temporary folder that only this user can use, because kernels are run as code."""
    if not hasattr(os, "getuid"):
        return None
    try:
        folder = Path(tempfile.gettempdir(), _private_name())
        folder.mkdir(mode=0o700, exist_ok=True)
        found = folder.lstat()
    except OSError:
        return None
    return folder if found.st_uid == os.getuid() and not found.st_mode & 0o077 else None


def _private_name() -> str:
    return f"relclust-kernels-{os.getuid() if hasattr(os, 'getuid') else ''}"


def _name(function: Callable[..., Any]) -> str:
    return f"{function.__module__}.{function.__name__}.{sys.implementation.cache_tag}"


@functools.cache
def _sources(own: str) -> str:
    """Digest a kernel's file, the files whose names start like it, and the shared ones."""
    paths = sorted(Path(own).parent.glob(f"{Path(own).stem}*.py"))
    paths += [path for names in _SHARED for path in sorted(_PACKAGE.glob(names))]
    return digest(b"".join(path.read_bytes() for path in paths))
