"""Open a session on a database file, a connection, a folder or a dict of tables."""

from __future__ import annotations

import functools
import glob
import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import duckdb

from relclust.base import limits
from relclust.base.errors import RelclustError, StatementError
from relclust.base.quoting import fold_case, literal, quote
from relclust.plan import tokens
from relclust.sources import connections
from relclust.sources.csv_text import CsvOptions
from relclust.sources.csv_types import load_csv
from relclust.sources.database_files import open_file
from relclust.sources.duck import settings
from relclust.sources.duck.messages import plain_message
from relclust.sources.duck.session import Session, stamp
from relclust.sources.frames import load_frame

_PARQUET = (".parquet", ".pq")
_TEXT = (".csv", ".tsv", ".csv.gz", ".tsv.gz")


@dataclass(frozen=True)
class Files:
    """The files of one table."""

    paths: tuple[str, ...]

    @property
    def is_parquet(self) -> bool:
        return all(path.lower().endswith(_PARQUET) for path in self.paths)


def open_session(
    source: Any,
    query: str | None,
    csv: Mapping[str, Any] | None = None,
    meaning: settings.Settings | None = None,
) -> Session:
    """A session that sees what `query` needs of `source`, or with no query, all of it.

    `meaning` holds the settings under which to read files, where they are not this process's.
    """
    session = _open(source, query, CsvOptions.of(csv), meaning)
    with suppress(StatementError):  # DuckDB draws its bar on standard output
        session.run("SET enable_progress_bar = false")
    return session


def _open(
    source: Any, query: str | None, options: CsvOptions, meaning: settings.Settings | None
) -> Session:
    if isinstance(source, duckdb.DuckDBPyConnection):
        return connections.beside(source, query or "")
    if isinstance(source, connections.Busy):
        return connections.beside_busy(source, query or "")
    tables = list_tables(source)
    if tables is None:
        session = open_file(Path(source).expanduser())
        if query is not None:  # another connection to the file may have changed global settings
            defaults = settings.meaning(_blank_settings())
            settings.adopt(session, {n: v for n, v in defaults.items() if n != "search_path"})
        return session
    session = Session.in_memory()
    session.tables = sorted({name for name, _ in tables})
    try:
        if meaning:
            settings.adopt(session, meaning)
        for name, table in needed(tables, query).items():
            _load(session, name, table, options, query)
    except BaseException:
        session.close()
        raise
    return session


def connect(source: Any, *, csv: Mapping[str, Any] | None = None) -> duckdb.DuckDBPyConnection:
    """A DuckDB connection that sees the tables of a source as relclust reads them.

    A database file is opened read-only. Use it to run `Clustering.assignment_sql()` on a folder.
    """
    if isinstance(source, duckdb.DuckDBPyConnection):
        return source
    return open_session(source, None, csv).release()


def check_query(query: object) -> str:
    """Return the text if it is one SELECT. Nothing is run."""
    if not isinstance(query, str):
        raise RelclustError(f"The query must be SQL text, not {type(query).__name__}.")
    if len(query) > limits.QUERY_CHARACTERS:
        raise RelclustError(
            f"The query is longer than {limits.QUERY_CHARACTERS:,} characters. "
            "Put long lists of values in a table."
        )
    if "\0" in query or query.encode(errors="replace").decode() != query:
        raise RelclustError("The query holds characters that are not text. Save it as UTF-8.")
    span = tokens.tokenize(query)
    tokens.check_nesting(span)
    try:
        statements = duckdb.extract_statements(query, connection=_blank(os.getpid()).con.cursor())
    except duckdb.Error as error:
        raise StatementError(plain_message(str(error), []), query) from None
    kinds = [statement.type.name for statement in statements]
    if any(token.word == "PIVOT" for token in span.tokens):
        kinds = kinds[-1:]  # DuckDB turns one PIVOT into several statements
    if kinds != ["SELECT"] or len(span.cut(span.find(";"))) != 1:
        found = " and ".join(kinds) or "empty"
        raise RelclustError(f"The query must be one SELECT statement, but it is {found}.")
    return query


@functools.cache
def _blank(process: int) -> Session:
    """A database with no tables and DuckDB's defaults. A forked child needs its own."""
    return Session(duckdb.connect(config={"threads": 1}))


@functools.cache
def _blank_settings() -> dict[str, str]:
    with Session(_blank(os.getpid()).con.cursor()) as session:
        return settings.read(session)


def list_tables(source: Any) -> list[tuple[str, Any]] | None:
    """The named tables of a folder, a data file or a dict. None for a database file."""
    if isinstance(source, Mapping):
        return [(str(name), _files_or_frame(str(name), table)) for name, table in source.items()]
    if not isinstance(source, str | os.PathLike):
        raise RelclustError(
            "The source must be a DuckDB file, a DuckDB connection, a folder of CSV or Parquet "
            f"files, or a dict of tables such as {{'t': frame}}, not {type(source).__name__}."
        )
    path = Path(source).expanduser().absolute()
    if not str(source) or not os.path.exists(path):
        raise RelclustError(f"The source {str(source)!r} does not exist. Check the path.")
    if not path.is_dir() and not _stem(path):
        return None
    try:
        entries = sorted(path.iterdir()) if path.is_dir() else [path]
        found = [
            (_stem(entry) or entry.name, _data_files(entry, entry.parent)) for entry in entries
        ]
    except OSError as error:
        raise RelclustError(f"Cannot read {error.filename}: {error.strerror}.") from error
    tables = [(name, Files(tuple(paths))) for name, paths in found if paths]
    if not tables:
        raise RelclustError(f"The folder {source} holds no .csv, .tsv or .parquet file.")
    return tables


def needed(tables: list[tuple[str, Any]], query: str | None) -> dict[str, Any]:
    """The tables whose names the query mentions."""
    words = None if query is None else tokens.mentioned(query)
    chosen: dict[str, tuple[str, Any]] = {}
    for name, table in tables:
        key = fold_case(name)
        if key in chosen:
            raise RelclustError(f"Two files or entries are both the table {name!r}. Rename one.")
        if words is None or key in words:
            chosen[key] = name, table
    return dict(chosen.values())


def _stem(path: Path) -> str:
    suffix = next((s for s in _PARQUET + _TEXT if path.name.lower().endswith(s)), None)
    return path.name[: -len(suffix)] if suffix else ""


def _data_files(path: Path, root: Path) -> list[str]:
    """Data files at or under `path`, without hidden files and the leftovers of other programs."""
    return [
        str(file)
        for file in (sorted(path.rglob("*")) if path.is_dir() else [path])
        if _stem(file)
        and file.is_file()
        and not any(p.startswith((".", "~$", "_temporary")) for p in file.relative_to(root).parts)
    ]


def _files_or_frame(name: str, table: Any) -> Any:
    listed = table if isinstance(table, list | tuple) and table else [table]
    if not all(isinstance(entry, str | os.PathLike) for entry in listed):
        return table
    paths: list[str] = []
    for entry in listed:
        path = Path(entry).expanduser().absolute()
        matches = (
            [path] if os.path.exists(path) else map(Path, glob.glob(str(path), recursive=True))
        )
        found = [
            f for m in sorted(matches) for f in (_data_files(m, m) if m.is_dir() else [str(m)])
        ]
        if not found:
            raise RelclustError(f"No data file for the table {name!r} at {entry}. Check the path.")
        paths += found
    return Files(tuple(paths))


def _load(session: Session, name: str, table: Any, csv: CsvOptions, query: str | None) -> None:
    if not isinstance(table, Files):
        load_frame(session, name, table)
    elif table.is_parquet:
        session.files |= stamp(list(table.paths))
        paths = ", ".join(literal(glob.escape(path)) for path in table.paths)
        session.parquet[fold_case(name)] = scan = f"read_parquet([{paths}], union_by_name = true)"
        session.run(f"CREATE VIEW {quote(name)} AS FROM {scan}")
    elif any(path.lower().endswith(_PARQUET) for path in table.paths):
        raise RelclustError(f"The table {name!r} mixes CSV and Parquet files. Keep one kind.")
    else:
        load_csv(session, name, table.paths, csv, query)
