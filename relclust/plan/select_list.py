"""Expand a select list, stars included, into one expression per output column."""

from __future__ import annotations

from sqlglot import exp

from relclust.plan.clauses import unsupported
from relclust.plan.model import Expression
from relclust.plan.scope import Scope, parse
from relclust.plan.tokens import Span
from relclust.quoting import find_name, fold_case


def expand_select(select: Span, scope: Scope, tables: str) -> list[Expression]:
    """The output expressions. Their aliases are added to `scope`, as later items may use them."""
    if not select:
        return [scope.column(ref) for ref in scope.visible]
    expressions = []
    for item in select.commas():
        star = 2 * len(item.names())
        if item.word(star) == "*" and (star == 0 or item.word(star - 1) == "."):
            expressions += _star(item, star, scope, tables)
        elif item.word(0) == "COLUMNS" and item[1:].is_group and not item[2:-1].find("REPLACE"):
            expressions += _by_pattern(item, scope, tables)
        elif any(
            item.word(at) == "COLUMNS" and item.word(at + 1) == "(" for at in range(len(item))
        ):
            raise unsupported(f"COLUMNS inside the expression {item.text!r}")
        else:
            body, alias = _split_alias(item)
            expressions.append(scope.resolve(body))
            if alias is not None:
                scope.aliases[fold_case(alias)] = expressions[-1]
    return expressions


def _split_alias(item: Span) -> tuple[Span, str | None]:
    if item.word(1) == ":":
        return item[2:], item.tokens[0].text
    if len(item) > 2 and item.word(-2) == "AS":
        return item[:-2], item.tokens[-1].text
    if not item.is_name and isinstance(parse(item), exp.Alias):
        return item[:-1], item.tokens[-1].text
    return item, None


def _star(item: Span, star: int, scope: Scope, tables: str) -> list[Expression]:
    refs = scope.visible
    if star:
        r = scope.relation(item.names()[-1])
        if r is None:
            raise unsupported(f"{item.text}, the fields of a struct,")
        refs = [(r, name) for name in scope.relations[r].columns]
    rest = item[star + 1 :]
    replaced: dict[str, Expression] = {}
    marks = rest.find("EXCLUDE", "REPLACE", "RENAME")
    marks = [at for at in marks if at == 0 or rest.word(at - 1) == ")" or at - 2 in marks]
    if rest and marks[:1] != [0]:
        return _by_pattern(item, scope, tables)
    for at, argument in zip(marks, rest.cut(marks), strict=True):
        for part in (argument[1:-1] if argument.is_group else argument).commas():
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


def _by_pattern(item: Span, scope: Scope, tables: str) -> list[Expression]:
    """Columns picked by COLUMNS(...) or * LIKE. DuckDB says which they are."""
    visible = [name for _, name in scope.visible]
    expressions = []
    for name, _ in scope.describe(f"{scope.prefix} SELECT {item.text} FROM {tables}"):
        found = find_name(name, visible)
        if found is None or [fold_case(other) for other in visible].count(fold_case(name)) > 1:
            raise unsupported(f"{item.text}, which matches a name that two tables share,")
        expressions.append(scope.column(scope.visible[visible.index(found)]))
    return expressions
