"""Find the names in an expression that may be columns.

Only DuckDB's parser knows that `year` is a column in one place and a keyword in the next, so its
tree gives the positions.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any

from relclust.base.errors import RelclustError
from relclust.base.quoting import find_name, fold_case
from relclust.plan.clauses import unsupported
from relclust.plan.model import Database
from relclust.plan.tokens import Span

Node = dict[str, Any]
_SELECT = "SELECT "
_TAKES_LAMBDA = re.compile(r"(list_|array_)?(apply|filter|reduce|transform)", re.IGNORECASE)


def parse(span: Span, database: Database) -> Node:
    """The tree of one select item."""
    tree = database.parse(_SELECT + span.text)
    if tree is None:
        raise RelclustError(
            f"Cannot analyse the expression {span.text!r:.200}. Compute it in a subquery, "
            "which may hold any SQL: SELECT ... FROM (SELECT ...) AS t JOIN ..."
        )
    return tree["statements"][0]["node"]["select_list"][0]


def dotted_names(span: Span, database: Database) -> list[Span]:
    """In order. Those inside subqueries and those that a lambda binds are left out."""
    positions, names = _positions(span), {}
    for node, bound, is_nested in _nodes(parse(span, database)):
        at = positions.get(node["query_location"])
        is_starred = node["class"] in ("STAR", "POSITIONAL_REFERENCE")
        if is_nested and (at is None or is_starred):  # not all: x = ANY(list) becomes a subquery
            continue
        if is_starred:
            raise unsupported(f"The * or # in {span.text!r}")
        parts = [] if at is None else span[at:].names()
        is_call = at is not None and span.word(at + 2 * len(parts) - 1) == "("
        if node["class"] == "FUNCTION" and is_call:
            parts = parts[:-1]  # x.abs() calls a function on x
        elif node["class"] == "COLUMN_REF":
            wanted = node["column_names"]
            # With preserve_identifier_case off, the parser gives the names in lower case.
            is_there = list(map(fold_case, parts[: len(wanted)])) == list(map(fold_case, wanted))
            if not is_there and wanted[0] not in bound:
                raise unsupported(f"The name {'.'.join(wanted)} in {span.text!r}")
            parts = wanted
        else:
            continue
        if at is None or not parts or parts[0] in bound:
            continue
        if (other := find_name(parts[0], bound)) is not None:  # DuckDB's versions differ on this
            raise RelclustError(f"Spell the lambda's parameter {other} the same way throughout.")
        names[at] = span[at : at + 2 * len(parts) - 1]
    return [names[at] for at in sorted(names)]


def _positions(span: Span) -> dict[int, int]:
    """From the byte offsets that the parser gives to the tokens outside subqueries."""
    inside = span.nested()
    positions, offset, done = {}, len(_SELECT), span.tokens[0].start
    for at, token in enumerate(span.tokens):
        offset += len(span.sql[done : token.start].encode())
        done = token.start
        if token not in inside:
            positions[offset] = at
    return positions


def _nodes(tree: Node) -> Iterator[tuple[Node, frozenset[str], bool]]:
    """Each expression, the parameters of the lambdas around it, and whether a subquery holds it."""
    waiting: list[tuple[Any, frozenset[str], bool, str]] = [(tree, frozenset(), False, "")]
    for node, bound, is_nested, function in waiting:
        if isinstance(node, list):
            waiting += [(item, bound, is_nested, function) for item in node]
        elif isinstance(node, dict):
            if node.get("class") == "LAMBDA" and (  # elsewhere, -> looks into JSON
                _TAKES_LAMBDA.fullmatch(function) or node.get("syntax_type") == "LAMBDA_KEYWORD"
            ):
                parameters = (n.get("column_names", []) for n, _, _ in _nodes(node["lhs"]))
                bound = bound.union(*parameters)
            if "class" in node:
                yield node, bound, is_nested
                function = node.get("function_name", "")
            waiting += [
                (value, bound, is_nested or key == "subquery", function)
                for key, value in node.items()
            ]
