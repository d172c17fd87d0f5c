"""Join the relations that cannot stay apart: those on a cycle, or read by one expression."""

from __future__ import annotations

import itertools
from collections.abc import Hashable

from relclust.base.errors import RelclustError
from relclust.base.quoting import all_of
from relclust.plan import blocks, hypergraph
from relclust.plan.hypergraph import Group, KeyClass
from relclust.plan.model import INTEGERS, Expression
from relclust.sql_oracles.staging import Staging

_STREAMED = 40  # pairs that are tried for closing a cycle, as a multiple of the bag limit


class LargeBagError(RelclustError):
    bag: Group = frozenset()


def find_classes(staging: Staging) -> list[KeyClass]:
    query, session = staging.query, staging.session
    domains: dict[Expression, Hashable] = {}
    for side in dict.fromkeys(s for e in query.equalities for s in (e.left, e.right)):
        r = min(side.relations)
        value = staging.name(side) if query.is_local(side) else side.sql
        select = f"SELECT {value} FROM {staging.tables[r]} AS {staging.alias(r)}"
        select = select if query.is_local(side) else f"{query.prefix} {select}"
        kind = staging.types(r).get(value) or session.describe(select)[0][1]
        if kind in INTEGERS:
            domains[side] = "integer"
        elif "VARCHAR" in kind and (collations := session.collations(select)) != frozenset():
            domains[side] = (
                side if collations is None or len(collations) > 1 else (kind, collations)
            )
        else:
            domains[side] = kind
    return hypergraph.key_classes(query, domains.__getitem__)


class Bags:
    def __init__(self, staging: Staging, classes: list[KeyClass], limit: int) -> None:
        self.staging, self.classes, self.limit = staging, classes, limit
        self.query, self.session = staging.query, staging.session
        self._pairs: dict[tuple[Group, Group], int] = {}

    def choose(self) -> list[Group]:
        """Groups whose join is acyclic. On a cycle, the pair with the smallest join merges."""
        groups = hypergraph.forced_groups(self.query, self.classes)
        for group in groups:
            self._check(group, "because a condition, a column or a LEFT JOIN reads them together")
        while core := hypergraph.cyclic_core(groups, self.classes):
            pairs = [
                p for p in itertools.combinations(core, 2) if hypergraph.shared(self.classes, *p)
            ]
            first, second = min(pairs, key=self._pair_size)
            merged, size = first | second, self._pair_size((first, second))
            cycle = self.query.aliases(frozenset().union(*core))
            reason = f"to break the cycle through {cycle}"
            if size > _STREAMED * self.limit:
                raise self._too_large(merged, reason, f"{size:,}")
            # A table that closes the cycle can only match some pairs: a triangle has few results.
            for other in core:
                closes = not other & merged and self._keys(other, core) <= self._keys(merged, core)
                if closes and self._size(merged | other) < min(size, self.limit + 1):
                    merged, size = merged | other, self._size(merged | other)
            if size > self.limit:
                raise self._too_large(merged, reason, f"{size:,}")
            groups = sorted([g for g in groups if not g & merged] + [merged], key=min)
        return groups

    def build(self, group: Group) -> str:
        """A table or view with the group's row ids and the values of its expressions."""
        held = [e for e in self.staging.expressions if e.relations <= group]
        if len(group) == 1 and all(map(self.query.is_local, held)) and not self._conditions(group):
            return self.staging.tables[min(group)]
        ids = [f"{self.staging.alias(r)}._rc_r{r}" for r in sorted(group)]
        columns = [f"{self._value(e)} AS {self.staging.name(e)}" for e in held]
        if len(group) == 1:
            columns += [f"{ids[0]} AS _rc_row", ids[0]]
            return self.session.store(f"SELECT {', '.join(columns)} {self._body(group)}", view=True)
        columns += [
            f"coalesce({id_}, -1) AS _rc_r{r}" for id_, r in zip(ids, sorted(group), strict=True)
        ]
        order = ", ".join(f"{id_} ASC NULLS LAST" for id_ in ids)
        columns.append(f"row_number() OVER (ORDER BY {order}) AS _rc_row")
        return self.session.store(self._select(group, ", ".join(columns)))

    def _value(self, expression: Expression) -> str:
        if self.query.is_local(expression):
            return (
                f"{self.staging.alias(min(expression.relations))}.{self.staging.name(expression)}"
            )
        return f"({expression.sql})"

    def _select(self, group: Group, columns: str) -> str:
        return f"{self.query.prefix} SELECT {columns} {self._body(group)}"

    def _body(self, group: Group) -> str:
        query = self.query
        named = self.staging.named
        tables = " CROSS JOIN ".join(named(r) for r in sorted(group) if r not in query.lookups)
        for side in query.sides:
            if side.on.relations <= group and not query.is_local(side.on):
                tables += blocks.side_sql(side, named)
        return f"FROM {tables} WHERE {all_of(self._conditions(group))}"

    def _conditions(self, group: Group) -> list[str]:
        query = self.query
        conditions = [
            c.sql for c in query.conditions if c.relations <= group and not query.is_local(c)
        ]
        for key in self.classes:
            values = [self._value(member) for member in key.within(group)]
            conditions += [f"{a} {key.operator} {b}" for a, b in itertools.pairwise(values)]
        return conditions

    def _keys(self, group: Group, core: list[Group]) -> set[KeyClass]:
        """The group's key classes that link the groups of the core."""
        linking = [key for key in self.classes if sum(bool(key.within(g)) for g in core) > 1]
        return {key for key in linking if key.within(group)}

    def _size(self, group: Group) -> int:
        """The rows of the group's join, streamed and counted to just past the limit."""
        rows = f"{self._select(group, '1')} LIMIT {self.limit + 1}"
        return self.session.value(f"SELECT count(*) FROM ({rows})")

    def _pair_size(self, pair: tuple[Group, Group]) -> int:
        """The exact size of two groups' join, from their counts per key."""
        if pair not in self._pairs:
            keys = hypergraph.shared(self.classes, *pair)
            sides = []
            for group in pair:
                values = [
                    f"{self._value(key.within(group)[0])} AS k{i}" for i, key in enumerate(keys)
                ]
                rows = self._select(group, ", ".join(values))
                sides.append(f"(SELECT *, count(*) AS n FROM ({rows}) GROUP BY ALL)")
            on = all_of(f"a.k{i} {key.operator} b.k{i}" for i, key in enumerate(keys))
            self._pairs[pair] = self.session.value(
                f"SELECT coalesce(sum(a.n::HUGEINT * b.n), 0) FROM {sides[0]} a JOIN "
                f"{sides[1]} b ON {on}"
            )
        return self._pairs[pair]

    def _check(self, group: Group, reason: str) -> None:
        if len(group) > 1 and self._size(group) > self.limit:
            raise self._too_large(group, reason, f"more than {self.limit:,}")

    def _too_large(self, group: Group, reason: str, size: str) -> RelclustError:
        error = LargeBagError(
            f"The tables {self.query.aliases(group)} must be joined in advance, {reason}. That bag "
            f"has {size} rows, and the limit is {self.limit:,}. Filter the tables, drop that part "
            "of the query, or raise max_bag_rows."
        )
        error.bag = group
        return error
