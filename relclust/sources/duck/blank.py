"""A database with no tables and DuckDB's defaults, which checks the text of a query."""

from __future__ import annotations

import functools
import os

import duckdb

from relclust.base import limits
from relclust.base.errors import RelclustError, StatementError
from relclust.plan import tokens
from relclust.sources.duck import settings
from relclust.sources.duck.messages import plain_message
from relclust.sources.duck.session import Session


def check_query(query: object) -> str:
    """Return the text if it is one SELECT. Nothing is run."""
    if not isinstance(query, str):
        raise RelclustError(f"The query must be SQL text, not {type(query).__name__}.")
    # Strings cost little to plan, and the SQL that we hand out keeps its long lists in them.
    if sum(map(len, query.split("'")[::2])) > limits.QUERY_CHARACTERS:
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
        # DuckDB turns one PIVOT into several statements, or into one that holds several.
        is_query = span.word(0) in ("SELECT", "FROM", "WITH", "(")
        kinds = ["SELECT"] if kinds[-1:] == ["MULTI"] and is_query else kinds[-1:]
    if kinds != ["SELECT"] or len(span.cut(span.find(";"))) != 1:
        found = " and ".join(kinds) or "empty"
        raise RelclustError(f"The query must be one SELECT statement, but it is {found}.")
    return query


@functools.cache
def _blank(process: int) -> Session:
    """A database with no tables and DuckDB's defaults. A forked child needs its own."""
    return Session(duckdb.connect(config={"threads": 1}))


@functools.cache
def default_settings() -> dict[str, str]:
    with Session(_blank(os.getpid()).con.cursor()) as session:
        return settings.read(session)
