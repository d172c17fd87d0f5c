"""A forked child inherits DuckDB's objects without their threads, so it must leave them alone."""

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
    """Not even at exit: freeing a database waits for threads that a child does not have."""
    ctypes.pythonapi.Py_IncRef(ctypes.py_object(value))


def inherited(what: str) -> RelclustError:
    """The error for using, in a forked child, what its parent opened."""
    return RelclustError(
        f"{what} belongs to the process that this one was forked from. Make a new one here."
    )


def _after_fork() -> None:
    for owner, handler in list(_handlers.items()):
        handler(owner)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
