"""Make a private DuckDB database in which names and times mean what they do in the source."""

from __future__ import annotations

import re
from contextlib import suppress

from relclust.base.errors import RelclustError, StatementError, warn
from relclust.base.quoting import find_name, fold_case, literal, quote
from relclust.sources.databases.catalog import Snapshot, Table
from relclust.sources.duck.session import Session
from relclust.sources.needs import Name, Needs

_CATALOGS = ("memory", "system", "temp")  # DuckDB reads temp.t as a table of its own catalog temp
_RESERVED = (*_CATALOGS, "main", "relclust")
_OWN = "relclust_source"


def place_tables(
    session: Session, snapshot: Snapshot, needs: Needs
) -> dict[Table, tuple[str, frozenset[Name]]]:
    """Make the schemas. For each table to copy, give its path here and the query's names for it."""
    tables, path = snapshot.tables(), snapshot.search_path
    session.tables = sorted(t.name if t.schema in path else f"{t.schema}.{t.name}" for t in tables)
    chosen = _chosen(tables, needs, snapshot)
    schemas = dict.fromkeys([*path, *(table.schema for table in tables)])
    database = snapshot.database or "memory"
    if snapshot.database:
        database = _OWN if find_name(database, [*schemas, *_RESERVED]) else database
        session.run(f"ATTACH ':memory:' AS {quote(database)}; USE {quote(database)}")
    bare = {fold_case(t.name): t for t, names in chosen.items() if _is_bare(t, names, snapshot)}
    placed, made = {}, [s for s in schemas if fold_case(s) not in _CATALOGS]
    for table, names in chosen.items():
        home, schema = f"{quote(database)}.{table.path}", fold_case(table.schema)
        is_named_so = (schema, fold_case(table.name)) in names and schema in _CATALOGS
        hides = schema == "temp" and bare.get(fold_case(table.name), table) != table
        if is_named_so and schema != "system" and not hides:
            home = f"{schema}.main.{quote(table.name)}"
        elif is_named_so and needs.tables is not None:
            raise RelclustError(
                f"DuckDB keeps the name {schema} for itself. Write "
                f"{quote(database)}.{table.path} for that table."
            )
        else:
            made.append(table.schema)
        placed[table] = home, frozenset(names)
    for schema in dict.fromkeys(made):
        session.run(f"CREATE SCHEMA IF NOT EXISTS {quote(database)}.{quote(schema)}")
    if searched := [f"{quote(database)}.{quote(s)}" for s in path if s in made]:
        session.run(f"SET search_path = {literal(','.join(searched))}")
    return placed


def _is_bare(table: Table, names: set[Name], snapshot: Snapshot) -> bool:
    """Whether the query names it without a schema, or may do so."""
    return any(len(name) == 1 for name in names) and table.schema in snapshot.search_path


def _chosen(tables: list[Table], needs: Needs, snapshot: Snapshot) -> dict[Table, set[Name]]:
    by_name: dict[Name, list[Table]] = {}
    for table in tables:
        by_name.setdefault((fold_case(table.schema), fold_case(table.name)), []).append(table)
    every = [*by_name, *(name[1:] for name in by_name)]
    chosen: dict[Table, set[Name]] = {}
    for path in every if needs.tables is None else sorted(needs.tables):
        is_bare = len(path) == 1 or path[:-1] == (fold_case(snapshot.database),)
        schemas = [*path[-2:-1], *(map(fold_case, snapshot.search_path) if is_bare else ())]
        found = next((by_name[s, path[-1]] for s in schemas if (s, path[-1]) in by_name), [])
        if found[1:] and needs.tables is not None:
            raise RelclustError(
                f"{snapshot.title} has both {found[0].path} and {found[1].path}, which DuckDB "
                "cannot tell apart. Give the one that you mean another name, with a view."
            )
        if found:
            chosen.setdefault(found[0], set()).add(path)
    return chosen


def take_time_zone(session: Session, snapshot: Snapshot) -> None:
    """Let the query turn moments into days and hours as the source would."""
    zone = snapshot.time_zone
    if not zone:
        return
    if offset := re.fullmatch(r"(?:<.*>|[A-Za-z]*)([-+]?\d+)(?::00)?", zone):
        zone = f"Etc/GMT{int(offset[1]):+}"  # both count hours to the west
    with suppress(StatementError):
        if not re.search(r"\d:\d", zone):  # DuckDB would count such an offset to the east
            session.run(f"SET TimeZone = {literal(zone)}")
            return
    for table, column in session.rows(
        "SELECT table_name, column_name FROM duckdb_columns() "
        "WHERE NOT internal AND data_type = 'TIMESTAMP WITH TIME ZONE'"
    ):
        warn(
            f"The query reads the column {column!r} of {table} in this machine's time zone, since "
            f"DuckDB lacks the database's, {snapshot.time_zone}. Name a zone with AT TIME ZONE."
        )
