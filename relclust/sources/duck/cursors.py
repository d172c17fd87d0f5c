"""Have the cursors of a connection run some statements before their first use.

A cursor shares nothing of its connection but the stored catalogs, and DuckDB has no hook for a new
one. So the connection is given a subclass whose method `cursor` runs them. DuckDB 1.5 lets no
connection change its class, so there the method is wrapped in DuckDB's own class, and the cursors
of other connections pass through untouched.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any
from weakref import WeakKeyDictionary

import duckdb

Connection = duckdb.DuckDBPyConnection

_MAKERS = ("cursor", "duplicate")
plain_cursor: Callable[..., Connection] = Connection.cursor  # for relclust's own work
_preparers: WeakKeyDictionary[Connection, Callable[[Connection], None]] = WeakKeyDictionary()


def prepare_cursors(con: Connection, prepare: Callable[[Connection], None]) -> None:
    """Call `prepare` on each cursor that is made from `con`, or from such a cursor."""
    try:
        con.__class__ = _preparing_class()
    except TypeError:
        _wrap_methods()
    _preparers[con] = prepare


def preparer(con: Connection) -> Callable[[Connection], None] | None:
    """What prepares the cursors of `con`."""
    return _preparers.get(con)


@functools.cache
def _preparing_class() -> type[Connection]:
    methods = {name: _preparing(getattr(Connection, name)) for name in _MAKERS}
    return type(Connection.__name__, (Connection,), {"__slots__": (), **methods})


@functools.cache
def _wrap_methods() -> None:
    for name in _MAKERS:
        setattr(Connection, name, _preparing(getattr(Connection, name)))


def _preparing(method: Callable[..., Connection]) -> Callable[..., Connection]:
    @functools.wraps(method)
    def cursor(con: Connection, *arguments: Any, **options: Any) -> Connection:
        made = method(con, *arguments, **options)
        if prepare := _preparers.get(con):
            prepare(made)
            prepare_cursors(made, prepare)
        return made

    return cursor
