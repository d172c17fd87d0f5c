"""Keep the tables on the left of a SEMI join apart, where it compares several of them by key.

Such a SEMI join is an inner join to the distinct keys of its right side. As one more relation,
those need a bag only if they close a cycle, and then the smallest one is chosen.
"""

from __future__ import annotations

from dataclasses import replace

from relclust.base import limits
from relclust.base.quoting import all_of, find_name, quote
from relclust.plan import blocks
from relclust.plan.model import INTEGERS, Database, Equality, Expression, Query, Relation, SideJoin


def with_key_relations(query: Query, database: Database) -> Query:
    """The same results. The new relations come last, and no name of the user's finds them."""
    for side in query.sides:
        has_room = len(query.relations) < limits.TABLES
        if side.kind == "SEMI" and len(side.on.relations) > 1 and has_room:
            query = _with_key_relation(query, side, database) or query
    return query


def _with_key_relation(query: Query, side: SideJoin, database: Database) -> Query | None:
    pairs, own, others = [], [], []
    for part in side.parts:
        if all(r < 0 for r in part.relations):
            own.append(part.sql)
        elif all(r >= 0 for r in part.relations):
            others.append(part)
        elif isinstance(part, Equality):
            left, right = sorted((part.left, part.right), key=lambda e: -min(e.relations))
            pairs.append(Equality(left, right, part.null_safe))
        else:
            return None
    relations = dict(enumerate(query.relations)) | query.tested
    read = [ref for other in query.sides for ref in other.on.columns]

    def named(r: int) -> str:
        return blocks.source_sql(r, relations[r], read)

    if not pairs or not all(_compares_plainly(p, query.prefix, named, database) for p in pairs):
        return None
    names = {key: f"key{i}" for i, key in enumerate(dict.fromkeys(p.right for p in pairs), 1)}
    keys = ", ".join(f"{key.sql} AS {name}" for key, name in names.items())
    tables, where = blocks.block_sql(side.block, named)
    source = f"(SELECT DISTINCT {keys} FROM {tables} WHERE {all_of(where + own)})"
    alias, r = f"keys of {relations[side.block.tables[0]].alias}", len(query.relations)
    while find_name(alias, (relation.alias for relation in relations.values())) is not None:
        alias += "'"
    columns = dict(database.describe(f"{query.prefix} SELECT * FROM {source}"))

    def column(name: str) -> Expression:
        return Expression(
            f"{quote(alias)}.{name}", frozenset({r}), frozenset({(r, name)}), (r, name)
        )

    found = [*others, *(replace(pair, right=column(names[pair.right])) for pair in pairs)]
    return replace(
        query,
        relations=(*query.relations, Relation(alias, source, (), alias, columns)),
        equalities=(*query.equalities, *(part for part in found if isinstance(part, Equality))),
        conditions=(*query.conditions, *(part for part in found if isinstance(part, Expression))),
        sides=tuple(other for other in query.sides if other is not side),
    )


def _compares_plainly(
    pair: Equality, prefix: str, named: blocks.Naming, database: Database
) -> bool:
    """Is a value equal to at most one distinct key? Not so under a cast or a collation."""
    kinds = set()
    for key in (pair.left, pair.right):
        select = f"{prefix} SELECT {key.sql} FROM {named(min(key.relations))}"
        kind = database.describe(select)[0][1]
        if "VARCHAR" in kind and database.collations(select) != frozenset():
            return False
        kinds.add("INTEGER" if kind in INTEGERS else kind)
    return len(kinds) == 1
