"""Write an excerpt of a database as a new DuckDB file, or as a folder of Parquet files."""

from __future__ import annotations

import os
import tempfile
import urllib.parse
from pathlib import Path

import networkx as nx

from relclust.base.errors import RelclustError, StatementError, warn
from relclust.base.limits import check_path
from relclust.base.quoting import literal, quote
from relclust.schemas.description import Description, TableSchema
from relclust.schemas.excerpts import Excerpt
from relclust.sources.duck.session import Session
from relclust.sources.duck.typed_rows import typed_rows

_DATABASES = (".duckdb", ".ddb", ".db")
_OTHER_FORMATS = (".sqlite", ".sqlite3", ".csv", ".xlsx", ".json", ".sql", ".parquet")


def check_target(path: str | os.PathLike[str], overwrite: bool = False) -> Path:
    """Only a DuckDB file can be overwritten. A folder may hold other files, and must be empty."""
    check_path(path)
    target = Path(os.path.abspath(os.path.expanduser(path)))
    if target.suffix.lower() in _OTHER_FORMATS:
        raise RelclustError(f"Cannot write {path}. Name a .duckdb file, or a folder for Parquet.")
    if target.suffix.lower() in _DATABASES:
        is_free = overwrite and target.is_file() and not os.path.exists(f"{target}.wal")
    else:
        is_free = target.is_dir() and not any(target.iterdir())
    if os.path.lexists(target) and not is_free:
        raise RelclustError(f"{path} exists. Name a new file or folder.")
    return target


def write_excerpt(excerpt: Excerpt, target: Path) -> None:
    """Whole or not at all."""
    write = _write_database if target.suffix.lower() in _DATABASES else _write_folder
    try:
        with tempfile.TemporaryDirectory(prefix=".relclust-", dir=target.parent) as scratch:
            with Session.in_memory() as session:
                write(session, excerpt, Path(scratch, "subset"))
            os.replace(Path(scratch, "subset"), target)
    except OSError as error:
        raise RelclustError(f"Cannot write {target}: {error.strerror}.") from error


def _write_folder(session: Session, excerpt: Excerpt, folder: Path) -> None:
    folder.mkdir()
    for name, table in excerpt.schema.tables.items():
        safe = "".join(urllib.parse.quote(c, safe="") if c in "/\\\0" else c for c in name)
        with typed_rows(session, excerpt.tables[name], table.columns) as select:
            file = literal(str(folder / f"{safe}.parquet"))
            session.run(f"COPY ({select}) TO {file} (FORMAT parquet)")


def _write_database(session: Session, excerpt: Excerpt, file: Path) -> None:
    schema, written = excerpt.schema, set[str]()
    session.run(f"ATTACH {literal(str(file))} AS _rc_subset; USE _rc_subset")
    for table in _parents_first(schema):
        path = ".".join(map(quote, table.path[-2:]))
        for name in table.path[-2:-1]:
            session.run(f"CREATE SCHEMA IF NOT EXISTS {quote(name)}")
        with typed_rows(session, excerpt.tables[table.name], table.columns) as select:
            parts = [f"{quote(name)} {type_}" for name, type_ in session.describe(select)]
            try:
                declared = ", ".join(parts + _constraints(schema, table, written))
                session.run(f"CREATE TABLE {path} ({declared}); INSERT INTO {path} {select}")
            except StatementError:  # DuckDB cannot declare all that SQLite and Postgres can
                session.run(f"CREATE OR REPLACE TABLE {path} AS {select}")
        written.add(table.name)
    for statement in excerpt.views:
        try:
            session.run(statement)
        except StatementError as error:
            warn(f"A view that the query reads is not in the file. {error}")
    session.run("CHECKPOINT")


def _parents_first(schema: Description) -> list[TableSchema]:
    graph = nx.DiGraph((link.parent, link.child) for link in schema.links if link.declared)
    graph.add_nodes_from(schema.tables)
    groups = nx.condensation(graph)
    names = (sorted(groups.nodes[group]["members"]) for group in nx.topological_sort(groups))
    return [schema.tables[name] for group in names for name in group]


def _constraints(schema: Description, table: TableSchema, written: set[str]) -> list[str]:
    """What the source declares and these rows keep, but for the joins that close a cycle."""

    def listed(columns: tuple[str, ...]) -> str:
        return f"({', '.join(map(quote, columns))})"

    found = [f"PRIMARY KEY {listed(table.key)}"] * table.is_key_declared
    for link in schema.parents_of(table.name):
        parent = schema.tables[link.parent]
        is_to_key = parent.is_key_declared and link.parent_columns == parent.key
        if link.declared and is_to_key and not link.orphans and link.parent in written:
            target = f"{parent.sql} {listed(link.parent_columns)}"
            found.append(f"FOREIGN KEY {listed(link.child_columns)} REFERENCES {target}")
    return found
