"""Open all of a source, list its tables, and read what it declares of them."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, cast

from relclust.base.errors import RelclustError, StatementError, warn
from relclust.base.quoting import find_name, fold_case, quote
from relclust.plan.tokens import tokenize
from relclust.schemas.description import Link, TableSchema
from relclust.sources import connections
from relclust.sources.databases.copies import CopySession
from relclust.sources.duck.session import Session
from relclust.sources.needs import needs_of
from relclust.sources.opening import open_session

Path = tuple[str, str, str]  # a database, a schema and a table
_OBJECTS_SQL = r"""
    SELECT database_name, schema_name, name, definition, database_name = current_database(),
        in_search_path(database_name, schema_name)
    FROM (SELECT database_name, schema_name, table_name AS name, '' AS definition
        FROM duckdb_tables() UNION ALL
        SELECT database_name, schema_name, view_name, coalesce(sql, '') FROM duckdb_views()
        WHERE NOT internal)
    WHERE NOT starts_with(lower(name), '_rc_')
        AND (database_name <> 'relclust' OR database_name = current_database())
    ORDER BY database_name <> 'temp', database_name <> current_database(),
        schema_name <> current_schema(), name, database_name, schema_name"""
_CONSTRAINTS_SQL = """
    SELECT database_name, schema_name, table_name, constraint_type, constraint_column_names,
        referenced_table, referenced_column_names
    FROM duckdb_constraints() WHERE constraint_type IN ('PRIMARY KEY', 'UNIQUE', 'FOREIGN KEY')
    ORDER BY constraint_index"""


@dataclass(frozen=True)
class Listing:
    """The tables, with their declared keys, and the declared joins. No join is counted yet."""

    tables: dict[str, TableSchema]
    unique: dict[str, list[tuple[str, ...]]]  # by table, its other declared keys
    links: list[Link]


def open_whole(
    source: Any, csv: Mapping[str, Any] | None = None, max_memory: int | None = None
) -> Session:
    """A session that sees every table of a source, also the temporary ones of a connection."""
    if not connections.is_connection(source):
        return open_session(source, None, csv, max_memory=max_memory)
    if isinstance(source, connections.Busy):
        with connections.writing_beside_busy(source) as cursor:
            paths = _paths(cursor.rows(_OBJECTS_SQL))
    else:
        paths = _paths(Session(source, is_users=True).rows(_OBJECTS_SQL))
    named = ", ".join(".".join(map(quote, path)) for path in paths)
    return open_session(
        source, f"FROM {named}" if named else "SELECT 1", csv, max_memory=max_memory
    )


def list_tables(session: Session) -> Listing:
    objects = session.rows(_OBJECTS_SQL)
    copied = _copied(session)
    tables: dict[Path, TableSchema] = {}
    for path, short in _paths(objects).items():
        definition = next(row[3] for row in objects if row[:3] == path)
        is_derived = _reads_tables(session, definition) if copied is None else path not in copied
        if not is_derived and (table := _described(session, short)):
            tables[path] = table
    if not tables:
        raise RelclustError("The source has no table. Views of other tables are not counted.")
    found = Listing({table.name: table for table in tables.values()}, {}, [])
    for path, kind, columns, parent, parent_columns in _constraints(session, copied):
        table, target = tables.get(path), tables.get(parent)
        if table is None or not (names := _spelt(columns, table)):
            continue
        if kind == "PRIMARY KEY":
            found.tables[table.name] = replace(table, key=names, is_key_declared=True)
        elif kind == "UNIQUE":
            found.unique.setdefault(table.name, []).append(names)
        elif target and len(targets := _spelt(parent_columns, target)) == len(names):
            found.links.append(Link(table.name, names, target.name, targets, declared=True))
    return found


def views_of(session: Session, query: str) -> list[tuple[str, str]]:
    """The statement and the SELECT of each view of tables that a query reads, inner ones first."""
    defined = {fold_case(row[2]): row[3] for row in reversed(session.rows(_OBJECTS_SQL)) if row[3]}
    found: dict[str, str] = {}

    def visit(select: str) -> None:
        for *_, name in sorted(needs_of(session, select).tables or ()):
            statement = defined.pop(name, "")
            if _copied(session) is None and _reads_tables(session, statement):
                visit(_select_of(statement))
                found[re.sub("^CREATE TEMP(ORARY)? ", "CREATE ", statement)] = _select_of(statement)

    visit(query)
    return list(found.items())


def _select_of(statement: str) -> str:
    return re.sub(r"(?s)^CREATE .*? AS ", "", statement)


def _paths(objects: list[Any]) -> dict[Path, tuple[str, ...]]:
    """Each table with the shortest name by which SQL finds it."""
    found, taken = dict[Path, tuple[str, ...]](), set[str]()
    for database, schema, name, _, is_current, is_searched in objects:
        is_bare = (is_searched or database == "temp") and fold_case(name) not in taken
        is_plain = is_current and fold_case(schema) not in ("temp", "system", "memory", "main")
        path = database, schema, name
        found[path] = path[2:] if is_bare else path[1:] if is_plain else path
        taken |= {fold_case(name)} if is_bare else set()
    return found


def _reads_tables(session: Session, definition: str) -> bool:
    """Whether this is a view of other tables. A view of a file or a frame counts as a table."""
    select = _select_of(definition)
    if not definition or session.parse(select) is None:
        return False
    return any(
        not name[-1].startswith("_rc_") and "." not in name[-1]
        for name in needs_of(session, select).tables or ()
    )


def _described(session: Session, path: tuple[str, ...]) -> TableSchema | None:
    name, sql = ".".join(path), ".".join(map(quote, path))
    try:
        columns = dict(session.describe(f"FROM {sql}"))
        rows = session.value(f"SELECT count(*) FROM {sql}")
    except StatementError as error:
        warn(f"The table {name!r} is left out. {error}")
        return None
    doubtful = frozenset(c for table, c in session.doubts if rows and table == fold_case(path[-1]))
    return TableSchema(name, path, columns, rows, doubtful=doubtful)


def _copied(session: Session) -> dict[Path, Any] | None:
    """For a copy of SQLite or Postgres: each stored table, with what the source declares of it."""
    if not isinstance(session, CopySession):
        return None
    return {cast(Path, tuple(tokenize(c.path).names())): (c, d) for c, d in session.declared}


def _constraints(session: Session, copied: dict[Path, Any] | None) -> Iterator[tuple[Any, ...]]:
    """The table, kind and columns of each, and for a foreign key the parent and its columns."""
    for database, schema, name, kind, columns, parent, targets in session.rows(_CONSTRAINTS_SQL):
        yield (database, schema, name), kind, columns, (database, schema, parent), targets
    paths = {copy.table: path for path, (copy, _) in (copied or {}).items()}
    for path, (_, declared) in (copied or {}).items():
        yield path, "PRIMARY KEY", declared.primary_key, None, ()
        yield from ((path, "UNIQUE", columns, None, ()) for columns in declared.unique)
        for key in declared.foreign_keys:
            yield path, "FOREIGN KEY", key.columns, paths.get(key.parent), key.parent_columns


def _spelt(names: list[str], table: TableSchema) -> tuple[str, ...]:
    """These columns as the table spells them, or none if it lacks one."""
    found = [find_name(name, table.columns) for name in names]
    return tuple(filter(None, found)) if all(found) else ()
