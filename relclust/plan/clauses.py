"""Find the clauses of a SELECT and the items of its FROM, and refuse what is not a join."""

from __future__ import annotations

from dataclasses import dataclass

from relclust.base.errors import RelclustError
from relclust.plan.tokens import Span

_REFUSED = (
    *("GROUP BY", "HAVING", "QUALIFY", "WINDOW", "LIMIT", "OFFSET", "FETCH"),
    *("UNION", "EXCEPT", "INTERSECT", "TABLESAMPLE"),
)
_JOIN_WORDS = {
    *("NATURAL", "INNER", "CROSS", "LEFT", "OUTER"),
    *("RIGHT", "FULL", "SEMI", "ANTI", "ASOF", "POSITIONAL"),
}


@dataclass(frozen=True)
class Clauses:
    prefix: Span  # the WITH clause
    select: Span
    tables: Span
    where: Span
    order: Span


@dataclass(frozen=True)
class TableItem:
    source: Span  # a name, a path, a table function or a subquery
    alias: str | None
    column_aliases: str


@dataclass(frozen=True)
class JoinItem:
    left: TableItem | JoinItem
    right: TableItem | JoinItem
    words: frozenset[str] = frozenset()
    on: Span | None = None
    using: tuple[str, ...] = ()

    @property
    def kind(self) -> str:
        return next((word for word in ("SEMI", "ANTI", "LEFT") if word in self.words), "INNER")


class UnsupportedError(RelclustError):
    """SQL that is no join. It is refused in the outermost query, and keeps an inner one whole."""

    what = ""


def unsupported(what: str) -> RelclustError:
    error = UnsupportedError(
        f"{what} is not supported at the top level of the query. Wrap that part in a subquery, "
        "which may hold any SQL: SELECT ... FROM (SELECT ...) AS t JOIN ..."
    )
    error.what = what
    return error


def split_clauses(statement: Span) -> Clauses:
    while statement.is_group:
        statement = statement[1:-1]
    starts: dict[str, int] = {}
    for at, word in statement.top():
        if word in _REFUSED:
            raise unsupported(word)
        if word == "USING" and statement.word(at + 1) == "SAMPLE":
            raise unsupported("USING SAMPLE")
        is_operator = word == "FROM" and statement.word(at - 1) == "DISTINCT" and at > 0
        if word in ("SELECT", "FROM", "WHERE", "ORDER BY") and not is_operator:
            starts.setdefault(word, at)
    first = min(starts.values(), default=0)
    if "FROM" not in starts or (first and statement.word(0) != "WITH"):
        raise RelclustError("The query must be one SELECT with a FROM clause.")

    def clause(word: str) -> Span:
        start = starts.get(word, len(statement))
        end = min((at for at in starts.values() if at > start), default=len(statement))
        return statement[start + 1 : end]

    select = clause("SELECT")
    if select.word(0) == "DISTINCT":
        raise unsupported("DISTINCT")
    select = select[1:] if select.word(0) == "ALL" else select
    return Clauses(statement[:first], select, clause("FROM"), clause("WHERE"), clause("ORDER BY"))


def ctes(prefix: Span) -> dict[str, Span]:
    body = prefix[2:] if prefix.word(1) == "RECURSIVE" else prefix[1:]
    return {part.tokens[0].text: part for part in body.commas()}


def split_tables(tables: Span) -> TableItem | JoinItem:
    """The FROM clause as a tree. A comma binds more loosely than JOIN."""
    first, *rest = (_joins(part) for part in tables.commas())
    for item in rest:
        first = JoinItem(first, item)
    return first


def table_items(tree: TableItem | JoinItem, tested: bool = False) -> list[tuple[TableItem, bool]]:
    """From left to right, each with whether a SEMI or ANTI join only tests it."""
    if isinstance(tree, TableItem):
        return [(tree, tested)]
    right = table_items(tree.right, tested or tree.kind in ("SEMI", "ANTI"))
    return table_items(tree.left, tested) + right


def _joins(span: Span) -> TableItem | JoinItem:
    bounds = []
    for at in span.find("JOIN"):
        start = at
        while start > 0 and span.word(start - 1) in _JOIN_WORDS:
            start -= 1
        bounds.append((start, at))
    ends = [start for start, _ in bounds] + [len(span)]
    tree = _table(span[: ends[0]])
    for (start, at), end in zip(bounds, ends[1:], strict=True):
        words = frozenset(span.word(i) for i in range(start, at))
        tree = _join(tree, words, span[at + 1 : end])
    return tree


def _join(left: TableItem | JoinItem, words: frozenset[str], rest: Span) -> JoinItem:
    if other := words - {"NATURAL", "INNER", "CROSS", "LEFT", "OUTER", "SEMI", "ANTI"}:
        raise unsupported(f"{min(other)} JOIN")
    marks = rest.find("ON", "USING")
    if len(marks) != (0 if words & {"NATURAL", "CROSS"} else 1):
        raise unsupported("A JOIN that is not directly followed by its own ON or USING")
    right = _table(rest[: marks[0]] if marks else rest)
    if not marks:
        return JoinItem(left, right, words)
    condition = rest[marks[0] + 1 :]
    if rest.word(marks[0]) == "ON":
        return JoinItem(left, right, words, on=condition)
    using = tuple(part.tokens[0].text for part in condition[1:-1].commas())
    return JoinItem(left, right, words, using=using)


def _table(span: Span) -> TableItem | JoinItem:
    if span.is_group and not span.is_subquery:
        return split_tables(span[1:-1])
    if not span or span.word(0) == "LATERAL":
        raise unsupported("LATERAL")
    alias = None
    if span.word(1) == ":":
        alias, span = span.tokens[0].text, span[2:]
    end = 1 if span.tokens[0].is_string else max(0, 2 * len(span.names()) - 1)
    if span.word(end) == "(":
        end = span.group_end(end)
    source, rest = span[:end], span[end:]
    rest = rest[1:] if rest.word(0) == "AS" else rest
    if rest and (rest.tokens[0].is_name or rest.tokens[0].is_string):
        alias, rest = rest.tokens[0].text, rest[1:]
    if not source or (rest and not rest.is_group) or span.find("PIVOT", "UNPIVOT", "AT"):
        raise unsupported(f"The FROM item {span.text!r}")
    return TableItem(source, alias, rest.text)
