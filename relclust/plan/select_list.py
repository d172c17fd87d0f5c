"""Expand a select list, stars included, into one expression per output column."""

from __future__ import annotations

from relclust.base.quoting import find_name, fold_case
from relclust.plan.clauses import unsupported
from relclust.plan.model import ColumnRef, Expression
from relclust.plan.names import parse
from relclust.plan.scope import Scope
from relclust.plan.tokens import Span, tokenize


def expand_select(select: Span, scope: Scope, tables: str) -> list[Expression]:
    """The output expressions. Their aliases are added to `scope`, as later items may use them."""
    if not select:
        return [scope.column(ref) for ref in scope.visible]
    expressions = []
    for item in select.commas():
        if _is_star(item):
            expressions += _star(item, scope, tables)
        else:
            body, alias = _split_alias(item, scope)
            expressions += map(scope.resolve, expand_columns(body, scope, tables))
            if alias is not None:
                scope.aliases[fold_case(alias)] = expressions[-1]
    return expressions


def expand_columns(span: Span, scope: Scope, tables: str) -> list[Span]:
    """An expression with COLUMNS(...) in it, once for each of those columns. Any other as it is."""
    inside = span.nested()
    calls = [
        span[at : span.group_end(at + 1)]
        for at, token in enumerate(span.tokens)
        if token.word == "COLUMNS" and span.word(at + 1) == "(" and token not in inside
    ]
    if not calls:
        return [span]
    before = span.tokens.index(calls[0].tokens[0]) - 1
    is_unpacked = span.word(before) == "*" and span.word(before - 1) in ("(", "[", ",")
    if (before > 0 and is_unpacked) or any(token.word == "UNPACK" for token in span.tokens):
        raise unsupported(f"The unpacking of COLUMNS in {span.text!r}")
    argument, scope = calls[0][2:-1], scope.as_written()
    columns = (
        _star(argument, scope, tables)
        if _is_star(argument)
        else _by_pattern(calls[0], scope.visible, scope, tables)
    )
    starts = [span.tokens[0].start, *(call.tokens[-1].end for call in calls)]
    ends = [*(call.tokens[0].start for call in calls), span.tokens[-1].end]
    around = [span.sql[start:end] for start, end in zip(starts, ends, strict=True)]
    return [tokenize(f"({column.sql})".join(around)) for column in columns]


def _is_star(item: Span) -> bool:
    star = 2 * len(item.names())
    return item.word(star) == "*" and (star == 0 or item.word(star - 1) == ".")


def _split_alias(item: Span, scope: Scope) -> tuple[Span, str | None]:
    if item.word(1) == ":":
        return item[2:], item.tokens[0].text
    if len(item) > 2 and item.word(-2) == "AS":
        return item[:-2], item.tokens[-1].text
    if not item.is_name and parse(item, scope.database)["alias"] == item.tokens[-1].text != "":
        return item[:-1], item.tokens[-1].text
    return item, None


def _star(item: Span, scope: Scope, tables: str) -> list[Expression]:
    star, refs = 2 * len(item.names()), scope.visible
    if star:
        r = scope.relation(item.names()[-1])
        if r is None:
            raise unsupported(f"{item.text}, the fields of a struct,")
        refs = [(r, name) for name in scope.relations[r].columns]
    rest = item[star + 1 :]
    replaced: dict[str, Expression] = {}
    marks = rest.find("EXCLUDE", "REPLACE", "RENAME")
    marks = [at for at in marks if at == 0 or rest.word(at - 1) == ")" or at - 2 in marks]
    if (rest and marks[:1] != [0]) or rest.find("LIKE", "ILIKE", "GLOB", "SIMILAR TO", "~", "!~"):
        return _by_pattern(item, refs, scope, tables)
    for at, argument in zip(marks, rest.cut(marks), strict=True):
        for part in (argument[1:-1] if argument.is_group else argument).commas():
            if not (part.is_name if rest.word(at) == "EXCLUDE" else part.word(-2) == "AS"):
                raise unsupported(f"The select item {item.text!r}")
            if rest.word(at) == "EXCLUDE":
                *qualifier, name = part.names()
                r = scope.relation(qualifier[-1]) if qualifier else None
                refs = [
                    ref
                    for ref in refs
                    if fold_case(ref[1]) != fold_case(name) or r not in (None, ref[0])
                ]
            elif rest.word(at) == "REPLACE":
                replaced[fold_case(part.tokens[-1].text)] = scope.resolve(part[:-2])
    return [replaced.get(fold_case(ref[1])) or scope.column(ref) for ref in refs]


def _by_pattern(item: Span, refs: list[ColumnRef], scope: Scope, tables: str) -> list[Expression]:
    """Columns picked by COLUMNS(...) or * LIKE. DuckDB says which they are."""
    visible = [name for _, name in refs]
    expressions = []
    for name, _ in scope.database.describe(f"{scope.prefix} SELECT {item.text} FROM {tables}"):
        found = find_name(name, visible)
        if found is None or [fold_case(other) for other in visible].count(fold_case(name)) > 1:
            raise unsupported(f"{item.text}, which matches a name that two tables share,")
        expressions.append(scope.column(refs[visible.index(found)]))
    return expressions
