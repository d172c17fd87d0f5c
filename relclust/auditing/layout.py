"""The columns of a table's sheet: its own, its parents', and sums and means over its children.

Each join leads to one row of a parent, or to one row of sums over a child. So a sheet has as many
rows as its table, and no many-to-many join is ever listed.
"""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from relclust.auditing.columns import Column
from relclust.base.quoting import quote
from relclust.schemas.description import Description, Link
from relclust.solvers.suspects.sheet import Field
from relclust.space.features import Feature

_OF_PARENTS, _OF_A_PARENT = 32, 16  # the most columns; each costs time on every row
_CHILDREN, _OF_A_CHILD = 4, 6
_MULTIPLIED = 4  # a child with so few measures also gives the sums of their products
Columns = Mapping[str, Mapping[str, Column]]  # by table and name


@dataclass(frozen=True)
class Slot:
    """One column of a sheet. Its place in the table's list of slots is its feature's number."""

    how: str  # "own", "parent", or over a child: "avg", "sum" or "count"
    names: tuple[str, ...]  # of the column; two are multiplied, and a count has none
    link: Link | None = None

    def table(self, own: str) -> str:
        if self.link is None:
            return own
        return self.link.parent if self.how == "parent" else self.link.child

    def columns(self, own: str, columns: Columns) -> list[Column] | None:
        """None if one of them is gone."""
        found = [columns.get(self.table(own), {}).get(name) for name in self.names]
        return list(filter(None, found)) if all(found) else None

    def feature(self, own: str, columns: Columns) -> Feature:
        """What it is called in a reason, and how its values are written."""
        table, theirs = self.table(own), self.columns(own, columns) or []
        named = " * ".join(f"{table}.{name}" for name in self.names)
        if self.how in ("own", "parent"):
            name = self.names[0] if self.how == "own" else named
            return (
                replace(theirs[0].feature, name=name) if theirs else Feature(name, name, "DOUBLE")
            )
        names = {"avg": f"the mean of {named}", "sum": f"the sum of {named}"}
        return Feature(names.get(self.how, f"the number of rows in {table}"), "", "DOUBLE")

    def field(self, own: str, columns: Columns, slots: Sequence[Slot]) -> Field:
        theirs = self.columns(own, columns)
        if not theirs or self.how not in ("own", "parent"):
            return Field(is_mean=self.how == "avg", is_total=self.how in ("sum", "count"))
        if self.link is None:
            return theirs[0].field
        key = Slot("own", self.link.child_columns[-1:])
        return replace(theirs[0].field, via=slots.index(key) if key in slots else -1)

    def over_child(self, columns: list[Column], alias: str) -> str:
        """SQL that aggregates the child's rows."""
        product = " * ".join(column.sql(alias) for column in columns)
        return f"{self.how}({product})" if columns else "count(*)::DOUBLE"

    def plain_sql(self, own: str, columns: Columns, schema: Description) -> str:
        """SQL for a reader, in a query that calls the table t."""
        theirs = self.columns(own, columns) or []
        if self.link is None:
            return theirs[0].typed("t") if theirs else f"t.{quote(self.names[0])}"
        if self.link not in schema.links:
            return "NULL"
        value = " * ".join(column.typed("u") for column in theirs) or "*"
        aliases = ("t", "u") if self.how == "parent" else ("u", "t")
        return (
            f"(SELECT {'any_value' if self.how == 'parent' else self.how}({value}) FROM "
            f"{schema.tables[self.table(own)].sql} u WHERE {schema.condition(self.link, *aliases)})"
        )


def slots_of(table: str, schema: Description, columns: Columns) -> tuple[Slot, ...]:
    own = [Slot("own", (name,)) for name in columns[table]]
    by_parent = [
        [
            Slot("parent", (name,), link)
            for name, column in columns[link.parent].items()
            if not column.is_label and name not in link.parent_columns
        ][:_OF_A_PARENT]
        for link in schema.parents_of(table)
    ]
    in_turn = filter(None, itertools.chain(*itertools.zip_longest(*by_parent)))
    parents = set(itertools.islice(in_turn, _OF_PARENTS))
    slots = own + [slot for ours in by_parent for slot in ours if slot in parents]
    if _measures(columns[table]):
        for link in [k for k in schema.children_of(table) if k.child != table][:_CHILDREN]:
            names = [n for n in _measures(columns[link.child]) if n not in link.child_columns]
            names = names[:_OF_A_CHILD]
            pairs = itertools.combinations(names, 2) if len(names) <= _MULTIPLIED else ()
            slots += [Slot("count", (), link), *(Slot("sum", pair, link) for pair in pairs)]
            slots += [Slot(how, (name,), link) for name in names for how in ("sum", "avg")]
    return tuple(slots)


def _measures(columns: Mapping[str, Column]) -> list[str]:
    fields = {name: column.field for name, column in columns.items()}
    return [
        n for n, f in fields.items() if not (f.is_category or f.is_calendar) and f.unit == "number"
    ]
