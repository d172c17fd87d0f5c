"""Have the cursors of a connection run some statements before their first use.

A cursor shares nothing of its connection but the stored catalogs, and DuckDB has no hook for a new
one. So the method `cursor` is wrapped, the first time that this is asked for. The cursors of other
connections pass through untouched.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any
from weakref import WeakKeyDictionary

import duckdb

Connection = duckdb.DuckDBPyConnection

plain_cursor: Callable[..., Connection] = Connection.cursor  # for relclust's own work
_preparers: WeakKeyDictionary[Connection, Callable[[Connection], None]] = WeakKeyDictionary()


def prepare_cursors(con: Connection, prepare: Callable[[Connection], None]) -> None:
    """Call `prepare` on each cursor that is made from `con`, or from such a cursor."""
    _wrap_methods()
    _preparers[con] = prepare


def preparer(con: Connection) -> Callable[[Connection], None] | None:
    """What prepares the cursors of `con`."""
    return _preparers.get(con)


@functools.cache
def _wrap_methods() -> None:
    for name in ("cursor", "duplicate"):
        setattr(Connection, name, _preparing(getattr(Connection, name)))


def _preparing(method: Callable[..., Connection]) -> Callable[..., Connection]:
    @functools.wraps(method)
    def cursor(con: Connection, *arguments: Any, **options: Any) -> Connection:
        made = method(con, *arguments, **options)
        if prepare := _preparers.get(con):
            prepare(made)
            _preparers[made] = prepare
        return made

    return cursor
