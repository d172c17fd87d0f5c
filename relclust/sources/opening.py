"""Open a session on any source."""

from __future__ import annotations

import os
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import duckdb

from relclust.base.errors import RelclustError, StatementError
from relclust.sources import connections, database_files, folders, frames
from relclust.sources.databases import postgres, sqlite, urls
from relclust.sources.duck import settings
from relclust.sources.duck.session import Session
from relclust.sources.kinds import FileSession, Reading, SourceKind
from relclust.sources.text.options import CsvOptions, Forms, Precedent

KINDS = (  # the first that takes a source opens it
    SourceKind(connections.is_connection, connections.open_beside),
    SourceKind(frames.is_frame, lambda frame, reading: folders.open_tables({"t": frame}, reading)),
    SourceKind(postgres.is_postgres, postgres.open_postgres),
    SourceKind(sqlite.is_sqlite, sqlite.open_sqlite),
    SourceKind(folders.has_tables, folders.open_tables),
    SourceKind(database_files.is_file, database_files.open_database),
)


def open_session(
    source: Any,
    query: str | None,
    csv: Mapping[str, Any] | None = None,
    meaning: settings.Settings | None = None,
    precedent: Precedent | None = None,
    defers_columns: bool = False,
    max_memory: int | None = None,
) -> Session:
    """A session that sees what `query` needs of `source`, or with no query, all of it.

    `meaning` holds the settings under which to read files, where they are not this process's.
    With `defers_columns`, the columns of another database that the query does not use are NULL
    until `copies.complete` fetches them. `max_memory` is for `Session.limit_memory`.
    """
    reading = Reading(
        query,
        CsvOptions.of(csv),
        meaning,
        precedent or Precedent(),
        defers_columns=defers_columns,
        max_memory=max_memory,
    )
    session = kind_of(source).open(source, reading)
    session.limit_memory(max_memory)
    with suppress(StatementError):  # DuckDB draws its bar on standard output
        session.run("SET enable_progress_bar = false")
    return session


def connect(source: Any, *, csv: Mapping[str, Any] | None = None) -> duckdb.DuckDBPyConnection:
    """A DuckDB connection that sees the tables of a source as relclust reads them.

    A database file is opened read-only. Use it to run `Clustering.assignment_sql()` on a folder.
    """
    if isinstance(source, duckdb.DuckDBPyConnection):
        return source
    return open_session(source, None, csv).release()


def forms_of(session: Session) -> Forms:
    """How its files turned out to be written, as far as a later file should be read alike."""
    return session.forms if isinstance(session, FileSession) else {}


def kind_of(source: Any) -> SourceKind:
    for kind in KINDS:
        if kind.takes(source):
            return kind
    if urls.is_url(source):
        raise RelclustError(
            f"relclust reads no {source.partition(':')[0]}:// URL, only postgresql://. Give a "
            "file by its path."
        )
    if isinstance(source, str | os.PathLike):
        shown = urls.without_password(str(source))
        raise RelclustError(f"The source {shown!r} does not exist. Check the path.")
    raise RelclustError(
        "The source must be a DuckDB file, a DuckDB connection, a SQLite file, a Postgres URL, a "
        "workbook, a folder of data files, a frame, or a dict such as {'t': frame}, not "
        f"{type(source).__name__}."
    )
