"""Open a database file as it is now.

DuckDB keeps one instance for each path while any connection to it lives, and that instance goes on
reading a file that has since been replaced.
"""

from __future__ import annotations

import os
import threading
from contextlib import suppress
from pathlib import Path
from typing import Any

import duckdb

from relclust.base.errors import RelclustError, StatementError
from relclust.base.quoting import literal, quote
from relclust.sources.duck import settings
from relclust.sources.duck.blank import default_settings
from relclust.sources.duck.session import Session, changed
from relclust.sources.kinds import Reading

_Version = tuple[int, int, int]  # inode, size and modification time

# By path: the process that opened DuckDB's instance, and the version it has. None if outdated.
_instances: dict[str, tuple[int, _Version] | None] = {}
_opening: dict[int, threading.Lock] = {}  # by process, as a fork may copy a lock that is held


def is_file(source: Any) -> bool:
    return isinstance(source, str | os.PathLike) and os.path.exists(os.path.expanduser(source))


def open_database(source: Any, reading: Reading) -> Session:
    session, is_new = _open_file(Path(source).expanduser())
    if reading.query is not None:  # another connection to the file may have changed global settings
        defaults = default_settings()
        meaning = {n: v for n, v in settings.meaning(defaults).items() if n != "search_path"}
        settings.adopt(session, meaning, defaults if is_new else None)
    return session


def open_writable(source: str) -> Session:
    try:
        session = Session(duckdb.connect(os.path.expanduser(source)))
    except duckdb.Error as error:
        raise _cannot_open(Path(source), str(error)) from None
    session.run("SET enable_progress_bar = false")
    return session


def _open_file(path: Path) -> tuple[Session, bool]:
    """A read-only session on the file, and whether it has an instance of DuckDB to itself."""
    real = os.path.realpath(path)
    try:
        with _opening.setdefault(os.getpid(), threading.Lock()):
            version = _version(real)
            session, is_new = _shared(path, real, version) or (_attached(real), True)
    except (duckdb.Error, StatementError, OSError) as error:
        raise _cannot_open(path, str(error)) from None

    def check_not_overwritten() -> None:
        """A file that was replaced or deleted can still be read as it was; this one cannot."""
        with suppress(OSError):
            now = _version(real)
            if now[0] == version[0] and now != version:
                raise changed(str(path))

    session.check_source = check_not_overwritten
    return session, is_new


def _shared(path: Path, real: str, version: _Version) -> tuple[Session, bool] | None:
    """A connection to DuckDB's instance for the path, unless that has another file."""
    current = os.getpid(), version
    session = Session(duckdb.connect(str(path), read_only=True), frozen=True)
    is_new = session.value("FROM duckdb_connection_count()") == 1
    if is_new or (_instances[real] == current if real in _instances else _is_open(real)):
        _instances[real] = current
        return session, is_new
    _instances[real] = None
    session.close()
    return None


def _attached(real: str) -> Session:
    session = Session.in_memory()
    try:
        if Path(real).name.lower().startswith("memory."):  # it needs that name for itself
            session.run("ATTACH ':memory:' AS relclust_empty; USE relclust_empty; DETACH memory")
        session.run(f"ATTACH {literal(real)} (READ_ONLY)")
        name = session.value("SELECT database_name FROM duckdb_databases() WHERE path IS NOT NULL")
        session.run(f"USE {quote(name)}")
    except BaseException:
        session.close()
        raise
    return session


def _version(path: str) -> _Version:
    found = os.stat(path)
    return found.st_ino, found.st_size, found.st_mtime_ns


def first_bytes(path: str, count: int) -> bytes:
    """Closing a file drops all of this process's locks on it, so one that is open is borrowed."""
    with suppress(OSError):
        for descriptor in _descriptors(path):
            with suppress(OSError):
                return os.pread(descriptor, count, 0)
        with open(path, "rb") as file:
            return file.read(count)
    return b""


def _is_open(path: str) -> bool:
    """Whether this process holds the file that is now at `path`."""
    if not os.path.isdir("/dev/fd"):
        return True  # Windows does not let an open file be replaced
    return bool(_descriptors(path))


def _descriptors(path: str) -> list[int]:
    wanted, found = os.stat(path), []
    for descriptor in map(int, os.listdir("/dev/fd") if os.path.isdir("/dev/fd") else ()):
        with suppress(OSError):
            if os.path.samestat(os.fstat(descriptor), wanted):
                found.append(descriptor)
    return found


def _cannot_open(path: Path, reason: str) -> RelclustError:
    if "different configuration" in reason or "file handle conflict" in reason:
        advice = "This process has it open. Pass that connection as the source, or close it."
    elif "lock" in reason.lower().replace("block", ""):
        advice = f"It is locked: close the program that is writing to it. {reason}"
    else:
        advice = reason
    return RelclustError(f"Cannot open {path} as a DuckDB database. {advice}")
