"""Put DuckDB's errors in the user's words."""

from __future__ import annotations

import json
import re
from collections.abc import Sequence
from contextlib import suppress

_STAGED = re.compile(r'(?:"?\w+"?\.)?("?)(?<!\w)(_rc_\w+)\1', re.IGNORECASE)
_CANDIDATES = re.compile(r"(?m)(Candidate (?:bindings|tables)[: ]+|Did you mean )(.*)$")
_SOURCE_KEY = re.compile(r"(?<=source column )[kK]\d+$")  # of a table that numbers the keys
_EXCERPT = re.compile(r"\n+LINE \d+:[^\n]*\n *\^+\s*$")
_OWN_BREAK = re.compile(r"\n+(?=Did you mean|Candidate|Possible|Consider|This |You |Try |Use )")
_QUOTED = re.compile(r"""(?s)(?<!\w)('.*?'|".*?")(?!\w)""")


def plain_message(text: str, statements: Sequence[str]) -> str:
    """An error's text on one line, without our SQL.

    `statements` are those that staged names, and last the one that failed.
    """
    with suppress(ValueError, KeyError, TypeError):  # under errors_as_json
        fields = json.loads(text[text.index("{") :])
        text = f"{fields['exception_type']} Error: {fields['exception_message']}"
    if ephemeral := re.search(r"name \W?__dbt__cte__(\w+)\W? does not exist", text):
        return (
            f"The dbt model {ephemeral[1]} is ephemeral, so the database has no table or view of "
            "it to read. Give that model materialized='view'."
        )
    text = _EXCERPT.sub("", text).strip()
    text = _CANDIDATES.sub(_without_staged, text).strip()
    text = _SOURCE_KEY.sub(lambda found: _staged_key(found[0].lower(), statements), text)
    text = _STAGED.sub(lambda found: _users_name(found, statements), text)
    text = _OWN_BREAK.sub(" ", text)
    text = _QUOTED.sub(lambda found: found[0].replace("\n", "\\n"), text)
    return re.sub(r"[ \t]*\n\s*", " ", text)


def _without_staged(found: re.Match[str]) -> str:
    kept = [name for name in found[2].split(", ") if "_rc_" not in name.lower()]
    return found[1] + ", ".join(kept) if kept else ""


def _staged_key(name: str, statements: Sequence[str]) -> str:
    """The staged column behind a key, from the failed statement or the tables that it reads."""
    for failed in statements[-1:]:
        tables = tuple(f"CREATE TEMP TABLE {t} " for t in re.findall(r"_rc_\d+", failed))
        for sql in [*(sql for sql in statements if tables and sql.startswith(tables)), failed]:
            if defined := re.search(rf"(_rc_x\d+) AS {name}\b", sql):
                return defined[1]
    return name


def _users_name(found: re.Match[str], statements: Sequence[str]) -> str:
    name = found[2].lower()
    if not any(name in sql.lower() for sql in statements):
        return found[0]  # it comes from the user's data
    if re.fullmatch(r"_rc_x\d+", name):
        for sql in statements:
            if defined := re.search(rf" AS {name}\b", sql):
                expression = _last_expression(sql[: defined.start()])
                if "_rc_" not in expression:
                    return re.sub(r'"(\w+)"', r"\1", expression)
    return "(a working table)" if re.fullmatch(r"_rc_\d+", name) else "(a working column)"


def _last_expression(sql: str) -> str:
    """The entry of a select list with which `sql` ends."""
    depth, quote = 0, ""
    for at in reversed(range(len(sql))):
        character = sql[at]
        if quote:
            quote = "" if character == quote else quote
        elif character in "'\"":
            quote = character
        elif character in "()[]{}":
            depth += 1 if character in ")]}" else -1
        elif not depth and (character == "," or sql.endswith("SELECT ", 0, at + 1)):
            return sql[at + 1 :].strip()
    return sql
