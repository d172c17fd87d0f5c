"""Tie a statement's table names to the tables that they mean today, so that it can be a view."""

from __future__ import annotations

from contextlib import suppress

from relclust.base.quoting import quote
from relclust.plan.catalog import Catalog, Entry
from relclust.plan.clauses import UnsupportedError
from relclust.plan.definitions import table_names
from relclust.plan.model import Database
from relclust.plan.tokens import mentioned, tokenize


def pinned(sql: str, database: Database) -> str:
    """The same SELECT, which reads the same tables from any schema and under any search path.

    A view looks in its own schema and database first, and then on its reader's search path. So a
    name with a schema is written in full. A bare name gets a CTE, which also holds where a macro
    or `query_table` looks it up.
    """
    catalog, statement = Catalog(database), tokenize(sql)
    with suppress(UnsupportedError):
        edits = [
            (statement[at : at + 3], _in_full(entry))
            for at, parts, _ in table_names(statement, database)
            if len(parts) == 2 and (entry := catalog.find(parts))
        ]
        sql = statement.edited(edits)
    tables = [
        f"{quote(entry.path[2])} AS NOT MATERIALIZED (FROM {_in_full(entry)})"
        for word in sorted(mentioned(sql))
        if (entry := catalog.find([word]))
    ]
    return f"WITH {', '.join(tables)} FROM ({sql})" if tables else sql


def _in_full(entry: Entry) -> str:
    return ".".join(map(quote, entry.path))
