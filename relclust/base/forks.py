"""Keep a forked child process from using or freeing what its parent opened.

A child inherits DuckDB's objects but not their threads, so it would wait for those for ever.
"""

from __future__ import annotations

import ctypes
import os
import weakref
from collections.abc import Callable
from typing import Any, TypeVar

from relclust.base.errors import RelclustError

Owner = TypeVar("Owner")

_handlers: weakref.WeakKeyDictionary[Any, Callable[[Any], None]] = weakref.WeakKeyDictionary()


def in_child(owner: Owner, handler: Callable[[Owner], None]) -> None:
    """Call `handler(owner)` in each child that is forked while `owner` lives."""
    _handlers[owner] = handler


def never_free(value: object) -> None:
    """Keep an object alive for good, even while Python exits.

    Freeing a database waits for its threads, which a forked child does not have.
    """
    ctypes.pythonapi.Py_IncRef(ctypes.py_object(value))


def inherited(what: str) -> RelclustError:
    """Make the error for a forked child that tries to use what its parent opened."""
    return RelclustError(
        f"{what} belongs to the process that this one was forked from. Make a new one here."
    )


def _after_fork() -> None:
    for owner, handler in list(_handlers.items()):
        handler(owner)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
