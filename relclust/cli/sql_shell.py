"""`relclust sql`: run a script, or read statements from a terminal."""

from __future__ import annotations

import re
import sys
from contextlib import suppress
from functools import partial
from typing import Any

from relclust.base.errors import RelclustError
from relclust.cli.writing import open_for_writing
from relclust.extension.functions import register
from relclust.plan.tokens import tokenize
from relclust.sources.duck.arrow_types import fetch
from relclust.sources.duck.session import Session
from relclust.sources.opening import open_session
from relclust.views import terminal

_ROWS = 100


def run_sql(source: str, script: str | None, csv: Any, may_write: bool = False) -> None:
    if script is None and not sys.stdin.isatty():
        script = sys.stdin.read()
    opened = open_for_writing(source, "--write") if may_write else open_session(source, None, csv)
    with opened as session:
        register(session.con)
        if script is None:
            _converse(session)
        else:
            _run(session, script)


def _run(session: Session, script: str) -> None:
    try:
        for statement in session.call(script, partial(session.con.extract_statements, script)):
            table = session.call(statement.query, partial(_first_rows, session, statement.query))
            if table is not None:
                print(terminal.table_in_full(table[:_ROWS]))
                print("  ... more rows. COPY (...) TO a file gives all.\n" * (len(table) > _ROWS))
    except RelclustError as error:  # DuckDB wraps the message of a function in its traceback
        inner = re.search(r"(?s)RelclustError: (.*?)(\s+At: .*)?$", str(error))
        raise RelclustError(inner[1] if inner else str(error)) from None


def _first_rows(session: Session, sql: str) -> Any:
    relation = session.con.sql(sql)
    return None if relation is None else fetch(relation.limit(_ROWS + 1))


def _converse(session: Session) -> None:
    with suppress(ImportError):
        import readline  # noqa: F401  (importing it gives input() a history)
    print("End a statement with ; and leave with Ctrl-D.", file=sys.stderr)
    script = ""
    while True:
        try:
            script += input("       ... " if script.strip() else "relclust > ") + "\n"
            if _is_complete(script):
                script, ready = "", script
                _run(session, ready)
        except EOFError:
            return
        except (KeyboardInterrupt, RelclustError) as error:
            script = ""
            print(str(error) or "\nInterrupted.", file=sys.stderr)


def _is_complete(script: str) -> bool:
    try:
        return tokenize(script).word(-1) == ";"
    except RelclustError:  # a quote is still open
        return False
