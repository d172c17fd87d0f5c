"""What `outliers_from` names: the relations or columns whose rows or values can be removed."""

from __future__ import annotations

from dataclasses import dataclass

from relclust.base.errors import RelclustError
from relclust.base.quoting import find_name, fold_case
from relclust.plan.model import Query
from relclust.space.oracle import SOURCES


@dataclass(frozen=True)
class Source:
    relation: int
    column: str | None = None  # None: each row is a set. Else each value of this column is.

    def title(self, query: Query) -> str:
        alias = query.relations[self.relation].alias
        return alias if self.column is None else f"{alias}.{self.column}"


def find_sources(query: Query, outliers_from: object) -> tuple[Source, ...]:
    if outliers_from is None:
        return ()
    names = [outliers_from] if isinstance(outliers_from, str) else outliers_from
    if not isinstance(names, list | tuple | set) or not all(isinstance(n, str) for n in names):
        raise RelclustError(f"outliers_from must be a name or a list of names, not {names!r}.")
    if not names:
        raise RelclustError("outliers_from is empty. Name a table, or pass None to drop results.")
    found = {source for name in names for source in _named(query, name)}
    if len(found) > SOURCES:
        raise RelclustError(f"outliers_from names more than {SOURCES} sources. Name fewer.")
    return tuple(sorted(found, key=lambda source: (source.relation, source.column or "")))


def _named(query: Query, name: str) -> list[Source]:
    if name in ("*", "**"):
        return [Source(r) for r in range(len(query.relations))]
    if relations := _relations(query, name):
        return [Source(r) for r in relations]
    for dot in (at for at, character in enumerate(name) if character == "."):
        if relations := _relations(query, name[:dot]):
            columns = query.relations[relations[0]].columns
            column = find_name(name[dot + 1 :], columns) or find_name(name[dot + 2 : -1], columns)
            if column is None:
                raise RelclustError(
                    f"outliers_from names {name!r}, but {name[:dot]} has no such column. "
                    f"It has: {', '.join(columns)}."
                )
            return [Source(r, column) for r in relations]
    known = (r.alias if r.alias == r.name else f"{r.alias} ({r.name})" for r in query.relations)
    raise RelclustError(
        f"outliers_from names {name!r}, which is not in the query. It has: {', '.join(known)}."
    )


def _relations(query: Query, name: str) -> list[int]:
    """The relation with this alias, or else every alias of this table."""
    wanted = {fold_case(name), fold_case(name.strip('"'))}
    numbered = list(enumerate(query.relations))
    return [r for r, relation in numbered if fold_case(relation.alias) in wanted] or [
        r
        for r, relation in numbered
        if {fold_case(relation.name), fold_case(".".join(relation.path))} & wanted - {""}
    ]
