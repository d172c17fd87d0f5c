"""Resolve the names in an expression to the columns of relations."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

from relclust.base.errors import RelclustError
from relclust.base.quoting import find_name, fold_case, quote
from relclust.plan.clauses import unsupported
from relclust.plan.model import ColumnRef, Database, Expression, Relation
from relclust.plan.names import dotted_names
from relclust.plan.tokens import Span, mentioned


def column_of(r: int, relation: Relation, name: str) -> Expression:
    sql = f"{quote(relation.alias)}.{quote(name)}"
    return Expression(sql, frozenset({r}), frozenset({(r, name)}), (r, name))


@dataclass
class Scope:
    """The FROM items of one SELECT. Its references count them, and not the query's relations."""

    relations: list[Relation]
    values: dict[ColumnRef, Expression]  # each column, in terms of the query's relations
    keeps_names: bool  # the text of a subquery finds the same columns in the planned query
    visible: list[ColumnRef]  # what * stands for: a USING column is here once
    merged: list[ColumnRef]  # the USING columns, which an unqualified name means first
    prefix: str
    database: Database
    aliases: dict[str, Expression] = field(default_factory=dict)

    def column(self, ref: ColumnRef) -> Expression:
        return self.values[ref]

    def as_written(self) -> Scope:
        """The same names, each for itself. Its expressions are text that is resolved again."""
        values = {
            (r, c): column_of(r, item, c)
            for r, item in enumerate(self.relations)
            for c in item.columns
        }
        return replace(self, values=values, keeps_names=True, aliases={})

    def relation(self, alias: str) -> int | None:
        aliases = [relation.alias for relation in self.relations]
        found = find_name(alias, aliases)
        return None if found is None else aliases.index(found)

    def unqualified(self, name: str) -> ColumnRef | None:
        everything = [(r, c) for r, rel in enumerate(self.relations) for c in rel.columns]
        refs = self.merged + self.visible + everything
        return next((ref for ref in refs if fold_case(ref[1]) == fold_case(name)), None)

    def resolve(self, span: Span) -> Expression:
        """The expression with its columns qualified, and the relations that it reads."""
        span = span.bare()
        if span.is_name:
            found, used = self._name(span.names())
            if found is not None and used == len(span.names()):
                return found
        read: list[Expression] = []
        edits: list[tuple[Span, str]] = []
        for name in dotted_names(span, self.database):
            found, used = self._name(name.names())
            if found is not None:
                edits.append(
                    (name[: 2 * used - 1], found.sql if found.column else f"({found.sql})")
                )
                read.append(found)
        for subquery in span.subqueries():
            for r in self._correlated(subquery):
                names = list(self.relations[r].columns)
                if not self.keeps_names:
                    words = mentioned(subquery.text)
                    names = [name for name in names if fold_case(name) in words] or names
                    edits.append((subquery, self._beside(span, subquery, r, names)))
                read += [self.column((r, name)) for name in names]
        return Expression(
            span.edited(edits),
            frozenset(r for found in read for r in found.relations),
            frozenset(ref for found in read for ref in found.columns),
        )

    def _beside(self, span: Span, subquery: Span, r: int, names: list[str]) -> str:
        """A correlated subquery, beside the columns that it reads under the names that it knows."""
        if span.word(span.tokens.index(subquery.tokens[0]) - 1) == "ARRAY":
            raise unsupported("A correlated ARRAY subquery")
        columns = ", ".join(f"{self.column((r, name)).sql} AS {quote(name)}" for name in names)
        row = f"(SELECT {columns}) AS {quote(self.relations[r].alias)}"
        return f"(SELECT _rc_sub.* FROM {row}, LATERAL {subquery.text} AS _rc_sub)"

    def _name(self, parts: list[str]) -> tuple[Expression | None, int]:
        """What a dotted name starts with, and how many parts that takes. The rest are fields."""
        for at in reversed(range(min(len(parts) - 1, 3))):
            r = self.relation(parts[at])
            if r is None or (at and not self._is_path(parts[: at + 2], self.relations[r])):
                continue
            if (name := find_name(parts[at + 1], self.relations[r].columns)) is not None:
                return self.column((r, name)), at + 2
        if (ref := self.unqualified(parts[0])) is not None:
            return self.column(ref), 1
        if fold_case(parts[-1]) == "rowid" or self.relation(parts[0]) is not None:
            raise unsupported(f"{'.'.join(parts)}, which is not a column of a table,")
        return self.aliases.get(fold_case(parts[0])), 1

    def _is_path(self, parts: list[str], relation: Relation) -> bool:
        """Is this schema.table.column, and not a field of a struct that has the table's name?"""
        name = ".".join(map(quote, parts))
        return self.unqualified(parts[0]) is None and self.database.binds(
            f"{self.prefix} SELECT {name} FROM {relation.source}"
        )

    def _correlated(self, subquery: Span) -> list[int]:
        """The relation that a subquery refers to, if any."""
        tokens = enumerate(subquery.tokens)
        words = {
            fold_case(t.text) for at, t in tokens if t.is_name and subquery.word(at - 1) != "."
        }
        likely = [r for r, name in self.merged if fold_case(name) in words]
        for choice in ([], *([r] for r in (*likely, *range(len(self.relations))))):
            outer = "".join(
                f" FROM {self.relations[r].source} AS {quote(self.relations[r].alias)}"
                for r in choice
            )
            if self.database.binds(f"{self.prefix} SELECT EXISTS {subquery.text}{outer}"):
                for r in choice:
                    self._check_outer_names(subquery, r)
                return choice
        raise unsupported(
            f"The subquery {subquery.text}, which refers to several outer tables or to an alias,"
        )

    def _check_outer_names(self, subquery: Span, r: int) -> None:
        """Refuse what would mean something else beside the staged rows of that relation alone."""
        relation = self.relations[r]
        merged = [name for owner, name in self.merged if owner != r]
        merged = [name for name in merged if find_name(name, relation.columns) is not None]
        for at, token in enumerate(subquery.tokens):
            before, after = subquery.word(at - 1), subquery.word(at + 1)
            if not token.is_name or before in (".", "FROM", "JOIN", "AS") or after == "(":
                continue
            is_whole = after != "." or subquery.word(at + 2) == "*"
            if is_whole and self.relation(token.text) == r:
                raise unsupported(f"The whole row of {token.text} in {subquery.text}")
            if after != "." and find_name(token.text, merged) is not None:
                raise RelclustError(
                    f"In {subquery.text}, write {token.text} with the name of its table."
                )
