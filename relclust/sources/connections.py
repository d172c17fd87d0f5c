"""See what the user's connection sees, without running their query on it.

A failed statement aborts an open transaction, and staged tables would show in the user's catalog.
So the work runs on a cursor, with copies of the temporary objects that the query names. A cursor
cannot see into an open transaction, nor take the user's settings once they are locked; then a
private database, under the same restrictions, gets copies of all that the query names.
"""

from __future__ import annotations

import itertools
import re
from contextlib import ExitStack, nullcontext, suppress
from dataclasses import dataclass
from typing import Any

import duckdb

from relclust.base.errors import RelclustError, StatementError
from relclust.base.quoting import fold_case, literal, quote
from relclust.plan.printed_views import readable
from relclust.plan.tokens import mentioned, tokenize
from relclust.sources.duck import settings
from relclust.sources.duck.cursors import plain_cursor
from relclust.sources.duck.session import Session
from relclust.sources.duck.table_copies import copy_table
from relclust.sources.kinds import Reading

_OBJECTS_SQL = """
    SELECT 'TABLE', database_name, schema_name, table_name, '' FROM duckdb_tables()
    UNION ALL
    SELECT 'VIEW', database_name, schema_name, view_name, coalesce(sql, '') FROM duckdb_views()
    WHERE NOT internal"""
_ROUTINES_SQL = """
    SELECT 'MACRO', database_name, schema_name, function_name, string_agg(
        '(' || array_to_string([
            '"' || replace(p, '"', '""') || '" ' || coalesce(parameter_types[i], '')
            FOR p, i IN parameters], ', ') || ') AS '
        || if(function_type = 'table_macro', 'TABLE ', '') || macro_definition, ', ')
    FROM duckdb_functions() WHERE NOT internal AND macro_definition IS NOT NULL GROUP BY ALL
    UNION ALL
    SELECT 'TYPE', database_name, schema_name, type_name, '' FROM duckdb_types()
    WHERE NOT internal"""
_KEYWORDS = {"USING", "ON", "IN", "AS", "FROM", "JOIN", "WHERE", "AND", "OR", "NOT", "SELECT"}
_LOCK = "lock_configuration"
_DYNAMIC = {"query", "query_table"}
_ANY_NAME = "\0"  # stands for a name that is computed


@dataclass(frozen=True)
class Busy:
    """A connection that is running one of our SQL functions, and cannot be asked anything."""

    con: duckdb.DuckDBPyConnection
    temporary: tuple[str, ...]  # tables and views
    routines: tuple[str, ...]  # temporary macros and types
    settings: dict[str, str]
    variables: list[Any]  # the name, value and type of each


@dataclass(frozen=True)
class _Object:
    kind: str
    database: str
    schema: str
    name: str
    definition: str

    @property
    def path(self) -> str:
        return ".".join(map(quote, (self.database, self.schema, self.name)))

    @property
    def create(self) -> str:
        return "CREATE TEMP" if self.database == "temp" else "CREATE"

    @property
    def is_frame(self) -> bool:
        scans = r"(arrow_scan|pandas_scan|python_\w+)\w*\("
        return self.kind == "VIEW" and (
            not self.definition or bool(re.search(scans, self.definition))
        )


def is_connection(source: Any) -> bool:
    return isinstance(source, duckdb.DuckDBPyConnection | Busy)


def open_beside(source: duckdb.DuckDBPyConnection | Busy, reading: Reading) -> Session:
    query = reading.query or ""
    return beside_busy(source, query) if isinstance(source, Busy) else beside(source, query)


def beside(con: duckdb.DuckDBPyConnection, query: str) -> Session:
    """A session on which the query means what it does on `con`."""
    user = Session(con, is_users=True)
    in_transaction = user.value("SELECT txid_current()") == user.value("SELECT txid_current()")
    objects, chosen, variables = _named_objects(user, query), settings.read(user), []
    if "getvariable" in mentioned("\n".join(_texts(query, objects))):
        variables = user.rows("SELECT name, value, type FROM duckdb_variables()")
    with ExitStack() as cleanup:
        cursor = cleanup.enter_context(_cursor(con, chosen))
        # Copying a temporary view or macro may take a SET, which a lock would refuse.
        is_stuck = chosen.get(_LOCK) == chosen.get("integer_division") == "true"
        if in_transaction or is_stuck or settings.adopt(cursor, chosen):
            with nullcontext() if in_transaction else user.snapshot():
                return _private_copy(user, cursor, chosen, variables, objects, query)
        _set_variables(cursor, variables)
        _copy_objects(user, cursor, [found for found in objects if found.database == "temp"], query)
        cleanup.pop_all()
        return cursor


def beside_busy(busy: Busy, query: str) -> Session:
    """The same for the connection that called a SQL function, less its temporary objects."""
    with ExitStack() as cleanup:
        cursor = cleanup.enter_context(_cursor(busy.con, busy.settings))
        refused = settings.adopt(cursor, busy.settings)
        objects = _named_objects(cursor, query)
        texts = _texts(query, objects)
        _check_visible(busy, cursor, texts)
        variables = busy.variables if "getvariable" in mentioned("\n".join(texts)) else []
        if refused:
            with _cursor(busy.con, busy.settings) as probe, cursor.snapshot():
                return _private_copy(cursor, probe, busy.settings, variables, objects, query)
        _set_variables(cursor, variables)
        cleanup.pop_all()
        return cursor


def writing_beside_busy(busy: Busy) -> Session:
    """A cursor on the caller's own database, with those of its settings that it can take."""
    with ExitStack() as cleanup:
        cursor = cleanup.enter_context(_cursor(busy.con, busy.settings))
        settings.adopt(cursor, busy.settings)
        for variable in busy.variables:
            with suppress(StatementError):  # reading the query has shown that it needs no such one
                _set_variables(cursor, [variable])
        cleanup.pop_all()
        return cursor


def _cursor(con: duckdb.DuckDBPyConnection, chosen: settings.Settings) -> Session:
    """A cursor starts in the first database, and can run nothing if that has been detached."""
    cursor = Session(plain_cursor(con))
    if path := chosen.get("search_path"):
        with suppress(StatementError):  # `adopt` tries again, and reports it
            cursor.run(f"SET search_path = {literal(path)}")
    return cursor


def _private_copy(
    user: Session,
    cursor: Session,
    chosen: settings.Settings,
    variables: list[Any],
    objects: list[_Object],
    query: str,
) -> Session:
    """`cursor` is on the user's database, and is there for statements that may fail."""
    with ExitStack() as cleanup:
        session = cleanup.enter_context(settings.private_database(chosen))
        session.is_copy = True
        _copy_namespaces(user, session)
        # An empty search path stands for the first database, which here is another.
        stated = {name: v for name, v in chosen.items() if v or name != "search_path"}
        if refused := settings.adopt(session, stated):
            raise RelclustError(
                f"Your setting {refused[0]} cannot be copied to relclust's connection. Reset it."
            )
        unlocked = {name: value for name, value in chosen.items() if name != _LOCK}
        settings.restrict(session, unlocked, cursor, _texts(query, objects))
        _set_variables(session, variables)
        _copy_objects(user, session, objects, query)
        if chosen.get(_LOCK) == "true":
            session.run(f"SET {_LOCK} = true")
        cleanup.pop_all()
        return session


def _texts(query: str, objects: list[_Object]) -> list[str]:
    return [query, *(found.definition for found in objects)]


def _check_visible(busy: Busy, cursor: Session, texts: list[str]) -> None:
    # A stored view also binds to the caller's temporary tables first.
    selects = (re.sub(r"(?s)^CREATE .*? AS ", "", text) for text in texts if text)
    used = {name for text in selects for name in _table_names(cursor, text)}
    if hidden := [n for n in busy.temporary if fold_case(n) in used or _ANY_NAME in used]:
        raise RelclustError(
            f"{hidden[0]!r} is a temporary table or a registered frame, which SQL functions "
            f"cannot see. Copy it first (CREATE TABLE relclust.main.copy AS FROM "
            f"{quote(hidden[0])}), or call relclust.cluster(con, ...) from Python."
        )
    called = {name for text in texts for name in _calls(text) | _casts(text)}
    if hidden := [name for name in busy.routines if fold_case(name) in called]:
        raise RelclustError(
            f"{hidden[0]!r} is a temporary macro or type, which SQL functions cannot see. "
            "Create it without TEMP, or call relclust.cluster(con, ...) from Python."
        )


def _table_names(session: Session, sql: str) -> set[str]:
    """The names that stand, unqualified or under temp or main, where a table can. In doubt, all."""
    tree = session.parse(sql)
    if tree is None or _calls(sql) & _DYNAMIC:
        return _words(sql)
    names: set[str] = set()
    waiting: list[Any] = [tree]
    for node in waiting:
        if isinstance(node, dict) and node.get("type") == "BASE_TABLE":
            path = {fold_case(node.get(part, "")) for part in ("catalog_name", "schema_name")}
            names |= {fold_case(node["table_name"])} if path <= {"", "temp", "main"} else set()
        if isinstance(node, dict | list):
            waiting += node.values() if isinstance(node, dict) else node
    return names


def _named_objects(user: Session, query: str) -> list[_Object]:
    """What the query may name, directly or through views and macros."""
    listed = user.rows(_OBJECTS_SQL)
    catalog = [
        _Object(kind, db, schema, name, readable(sql)) for kind, db, schema, name, sql in listed
    ]
    found: list[_Object] = []
    texts, has_routines = [query], False
    while texts:
        text = texts.pop()
        if not has_routines and ("::" in text or _calls(text)):  # listing them is slow
            catalog += [_Object(*row) for row in user.rows(_ROUTINES_SQL)]
            has_routines = True
        words = _words(text)
        if _ANY_NAME in words:
            words |= {
                fold_case(o.name) for o in catalog if o.database == "temp" and o.kind != "MACRO"
            }
        named = [o for o in catalog if fold_case(o.name) in words and o not in found]
        found += named
        texts += [o.definition for o in named if o.definition and not o.is_frame]
    return found


def _words(sql: str) -> set[str]:
    """What it mentions, also in the SQL that it passes as a string to query or query_table."""
    span, words = tokenize(sql), mentioned(sql)
    for at, token in enumerate(span.tokens):
        if fold_case(token.text) in _DYNAMIC and span.word(at + 1) == "(":
            is_literal = span.word(at + 3) == ")" and span.tokens[at + 2].is_string
            words |= _words(span.tokens[at + 2].text) if is_literal else {_ANY_NAME}
    return words


def _calls(sql: str) -> set[str]:
    return {
        fold_case(token.text)
        for token, after in itertools.pairwise(tokenize(sql).tokens)
        if token.is_name and token.word not in _KEYWORDS and after.word == "("
    }


def _casts(sql: str) -> set[str]:
    span = tokenize(sql)
    return {
        fold_case(token.text)
        for at, token in enumerate(span.tokens)
        if span.word(at - 1) == "::" or (span.word(at - 1), span.word(at + 1)) == ("AS", ")")
    }


def _set_variables(session: Session, variables: list[Any]) -> None:
    for name, value, kind in variables:
        text = "NULL" if value is None or kind == '"NULL"' else f"{literal(value)}::{kind}"
        session.run(f"SET VARIABLE {quote(name)} = {text}")


def _copy_namespaces(user: Session, session: Session) -> None:
    schemas = user.rows(
        "SELECT database_name, schema_name FROM duckdb_schemas() "
        "WHERE database_name NOT IN ('system', 'temp')"
    )
    for database, schema in schemas:
        session.run(f"ATTACH IF NOT EXISTS ':memory:' AS {quote(database)}")
        session.run(f"CREATE SCHEMA IF NOT EXISTS {quote(database)}.{quote(schema)}")
    session.run(f"USE {quote(user.value('SELECT current_database()'))}.main")
    if all(fold_case(database) != "memory" for database, _ in schemas):
        session.run("DETACH memory")


def _copy_objects(user: Session, session: Session, objects: list[_Object], query: str) -> None:
    pending = {}
    for found in objects:
        if found.kind == "TABLE" or found.is_frame:
            copy_table(user, session, found.path, found.create, found.is_frame)
        elif found.kind == "TYPE":
            kind = user.value(f"SELECT typeof(NULL::{found.path})")
            pending[found] = f"{found.create} TYPE {found.path} AS {kind}"
        elif found.kind == "MACRO":
            pending[found] = f"{found.create} MACRO {found.path}{found.definition}"
        else:
            span = tokenize(found.definition)
            rest = span[span.find("VIEW")[0] + 1 :]
            body = rest[2 * len(rest.names()) - 1 :].text
            pending[found] = f"{found.create} VIEW {found.path} {body}"
    # A definition's text has // wherever it divides as integers, so its / must stay as it is.
    divides = bool(pending) and session.value("SELECT current_setting('integer_division')")
    if divides:
        session.run("SET integer_division = false")
    while done := [found for found, sql in pending.items() if _runs(session, sql)]:
        pending = {found: sql for found, sql in pending.items() if found not in done}
    if divides:
        session.run("SET integer_division = true")
    # A view that binds only for the user is copied, or a table of its name might stand in for it.
    for found in pending:
        if found.kind == "VIEW" and user.binds(f"FROM {found.path}"):
            copy_table(user, session, found.path, found.create, found.is_frame)
        elif found.kind == "MACRO" and fold_case(found.name) in _calls(query):
            raise RelclustError(
                f"The macro {found.name} cannot be copied to relclust's connection. Store its "
                "result in a temporary table, and use that."
            )


def _runs(session: Session, sql: str) -> bool:
    try:
        session.run(sql)
    except StatementError:
        return False
    return True
