"""Resolve the names in an expression to the columns of relations."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from dataclasses import dataclass, field

import sqlglot
from sqlglot import exp

from relclust.errors import RelclustError, StatementError
from relclust.plan.clauses import unsupported
from relclust.plan.model import ColumnRef, Describe, Expression, Relation
from relclust.plan.tokens import Span
from relclust.quoting import find_name, fold_case, quote

VOLATILE = {"random", "uuid", "uuidv4", "uuidv7", "gen_random_uuid", "nextval"}


@dataclass
class Scope:
    relations: list[Relation]
    visible: list[ColumnRef]  # what * stands for: a USING column is here once
    prefix: str
    describe: Describe
    aliases: dict[str, Expression] = field(default_factory=dict)

    def column(self, ref: ColumnRef) -> Expression:
        sql = f"{quote(self.relations[ref[0]].alias)}.{quote(ref[1])}"
        return Expression(sql, frozenset({ref[0]}), frozenset({ref}), ref)

    def relation(self, alias: str) -> int | None:
        aliases = [relation.alias for relation in self.relations]
        found = find_name(alias, aliases)
        return None if found is None else aliases.index(found)

    def unqualified(self, name: str) -> ColumnRef | None:
        everything = [(r, c) for r, rel in enumerate(self.relations) for c in rel.columns]
        wanted = fold_case(name)
        return next((ref for ref in self.visible + everything if fold_case(ref[1]) == wanted), None)

    def resolve(self, span: Span) -> Expression:
        """The expression with its columns qualified, and the relations that it reads."""
        span = span.bare()
        if span.is_name:
            found, used = self._name(span.names())
            if found is not None and used == len(span.names()):
                return found
        relations: set[int] = set()
        columns: set[ColumnRef] = set()
        pieces, done = [], span.tokens[0].start
        for parts in sorted(_dotted_names(span)):
            found, used = self._name([name for _, _, name in parts])
            if found is not None and parts[0][0] >= done:
                pieces += [
                    span.sql[done : parts[0][0]],
                    found.sql if found.column else f"({found.sql})",
                ]
                done = parts[used - 1][1]
                relations |= found.relations
                columns |= found.columns
        for subquery in span.subqueries():
            for r in self._correlated(subquery):
                relations.add(r)
                columns |= {(r, name) for name in self.relations[r].columns}
        sql = "".join(pieces) + span.sql[done : span.tokens[-1].end]
        return Expression(sql, frozenset(relations), frozenset(columns))

    def _name(self, parts: list[str]) -> tuple[Expression | None, int]:
        """What a dotted name starts with, and how many parts that takes. The rest are fields."""
        for at in reversed(range(min(len(parts) - 1, 3))):
            r = self.relation(parts[at])
            if r is None or (at and self.unqualified(parts[0]) is not None):
                continue
            if (name := find_name(parts[at + 1], self.relations[r].columns)) is not None:
                return self.column((r, name)), at + 2
        if (ref := self.unqualified(parts[0])) is not None:
            return self.column(ref), 1
        if fold_case(parts[-1]) == "rowid" or self.relation(parts[0]) is not None:
            raise unsupported(f"{'.'.join(parts)}, which is not a column of a table,")
        return self.aliases.get(fold_case(parts[0])), 1

    def _correlated(self, subquery: Span) -> list[int]:
        """The relation that a subquery refers to, if any."""
        choices: list[list[int]] = [[], *([r] for r in range(len(self.relations)))]
        for choice in choices:
            outer = "".join(
                f" FROM {self.relations[r].source} AS {quote(self.relations[r].alias)}"
                for r in choice
            )
            try:
                self.describe(f"{self.prefix} SELECT EXISTS {subquery.text}{outer}")
            except StatementError:
                continue
            return choice
        raise unsupported(f"The subquery {subquery.text}, which refers to several outer tables,")


def parse(span: Span) -> exp.Expr:
    """sqlglot's tree of a select item. Subqueries are blanked out, and positions kept."""
    text, origin = span.text, span.tokens[0].start
    for subquery in span.subqueries():
        start, end = subquery.tokens[0].start - origin, subquery.tokens[-1].end - origin
        text = text[:start] + "(FROM t".ljust(end - start - 1) + ")" + text[end:]
    logger = logging.getLogger("sqlglot")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        return sqlglot.parse_one(f"SELECT {text}", read="duckdb").expressions[0]
    except Exception as error:  # its builders raise assorted errors on unexpected arguments
        raise RelclustError(
            f"Cannot analyse the expression {span.text!r}. Compute it in a subquery, "
            "which may hold any SQL: SELECT ... FROM (SELECT ...) AS t JOIN ..."
        ) from error
    finally:
        logger.setLevel(level)


def _dotted_names(span: Span) -> Iterator[list[tuple[int, int, str]]]:
    """Each name that may be a column, as the start, end and text of its parts."""
    tree = parse(span)
    shift = span.tokens[0].start - len("SELECT ")
    position = {token.start: at for at, token in enumerate(span.tokens)}
    heads = [column.parts[0] for column in tree.find_all(exp.Column)]
    heads += [dot.this for dot in tree.find_all(exp.Dot) if isinstance(dot.this, exp.Identifier)]
    for head in heads:
        at = position.get(head.meta.get("start", -(10**9)) + shift)
        if at is None or _is_parameter(head):
            continue
        count = len(span[at:].names())
        count -= span.word(at + 2 * count - 1) == "("  # x.abs() calls a function on x
        if count > 0:
            yield [(t.start, t.end, t.text) for t in span.tokens[at : at + 2 * count : 2]]


def _is_parameter(name: exp.Expr) -> bool:
    """Is the name bound by a lambda or a list comprehension around it?"""
    binder = name.find_ancestor(exp.Lambda, exp.Comprehension)
    while binder is not None:
        bound = binder.expressions or [binder.args.get("expression"), binder.args.get("position")]
        source = binder.args.get("iterator")
        is_source = source is not None and any(node is name for node in source.walk())
        if not is_source and find_name(name.name, (b.name for b in bound if b)) is not None:
            return True
        binder = binder.find_ancestor(exp.Lambda, exp.Comprehension)
    return False
