"""Build the tree to sum up from a schema: the table's children, and theirs.

By default the tree ends at a table that says how much, such as orders with their total. The items
of those orders would mostly say the same again, and cost the most to read. Below a table with other
measures, it goes on only to one that has money.
"""

from __future__ import annotations

from collections import Counter
from dataclasses import replace

from relclust.base.quoting import quote
from relclust.schemas.description import Description, Link, TableSchema
from relclust.schemas.names import column_names, shared_prefix, table_words
from relclust.segments import meanings
from relclust.segments.branches import Branch, Column, Subject
from relclust.space.kinds import NUMBER, TIME, kind_of

_DEPTH = 3  # customers, orders, items, returns
_MOST_MEASURES = 5  # of one branch by default; nobody reads segments on fifty figures


def subject_of(schema: Description, name: str) -> Subject:
    table = schema.table(name)
    alias = table.path[-1]
    branches = _branches(schema, table, quote(alias))
    columns = _columns(table, quote(alias))
    return Subject(table.name, alias, table.sql, dict(table.columns), table.key, columns, branches)


def needs_children(table: TableSchema) -> bool:
    """Whether the table leaves it to its children to say how much."""
    return not any(meanings.is_money(column.name) for column in _measures(_columns(table, "")))


def _branches(schema: Description, root: TableSchema, alias: str) -> list[Branch]:
    """Each table comes at the least depth at which it is found, so a cycle of keys ends."""
    top = Branch("", "", [], [])
    level, seen, made = [(top, root, alias)], set[str](), 0
    for depth in range(_DEPTH):
        found = [
            (upper, table, above, link)
            for upper, table, above in level
            for link in schema.children_of(table.name)
            if link.child not in seen
        ]
        seen |= {root.name} | {link.child for *_, link in found}
        times, level = Counter(link.child for *_, link in found), []
        for upper, table, above, link in found:
            child, own, made = schema.tables[link.child], f"_rc_t{made}", made + 1
            is_own_table = child is root
            adds = not _measures(upper.columns) or not needs_children(child)
            branch = Branch(
                _branch_name(upper, child, link, times[link.child] > 1 or is_own_table),
                f"{child.sql} AS {own}",
                [(lower, "=", higher) for lower, higher in schema.sides(link, own, above)],
                [] if is_own_table else _branch_columns(child, own),
                is_default=not depth or (upper.is_default and needs_children(table) and adds),
            )
            upper.branches.append(branch)
            level += [] if is_own_table else [(branch, child, own)]
    return top.branches


def _branch_name(upper: Branch, child: TableSchema, link: Link, is_ambiguous: bool) -> str:
    """A table that comes twice is also named after its column, or after the table above it."""
    if not is_ambiguous:
        return child.path[-1]
    role = "_".join(column_names(child.columns)[link.child_columns[0]].stem)
    return "_".join(filter(None, [upper.name, child.path[-1], "by", role or link.child_columns[0]]))


def _columns(table: TableSchema, alias: str) -> list[Column]:
    passed_over = table.identifiers | table.sparse | table.doubtful
    own_name = table_words(table.path[-1])
    named = [n for n, name in column_names(table.columns).items() if name.stem == own_name]
    passed_over |= {n for n in (*table.key, *named) if _may_number_rows(n, table.columns[n])}
    return [
        Column(
            name,
            f"{alias}.{quote(name)}",
            type_,
            name not in passed_over and not meanings.is_bookkeeping(name, type_),
        )
        for name, type_ in table.columns.items()
    ]


def _may_number_rows(name: str, type_: str) -> bool:
    """As a line number does, or `flight` in `flights`. A `rating` in `ratings` does not."""
    is_measure = meanings.is_level(name) or meanings.is_money(name) or meanings.is_quantity(name)
    return "INT" in type_ and not is_measure


def _branch_columns(table: TableSchema, alias: str) -> list[Column]:
    """Only its first time counts by default. A price and a quantity count as their product."""
    prefix, columns = shared_prefix(table.columns), _columns(table, alias)
    columns = [replace(c, name=c.name[len(prefix) :].lstrip("_ ") or c.name) for c in columns]
    later = [c for c in columns if c.is_default and kind_of(c.type) is TIME][1:]
    money = [c for c in _measures(columns) if meanings.is_money(c.name)]
    quantities = [c for c in _measures(columns) if meanings.is_quantity(c.name)]
    if len(money) == 1 and meanings.is_unit_price(money[0].name) and quantities:
        later.append(money[0])
        columns.append(Column("value", f"({money[0].sql}::DOUBLE * {quantities[0].sql})", "DOUBLE"))
    measures = [column for column in _measures(columns) if column not in later]
    measures.sort(key=lambda c: (not meanings.is_money(c.name), meanings.is_level(c.name)))
    later += measures[_MOST_MEASURES:]
    return [replace(c, is_default=False) if c in later else c for c in columns]


def _measures(columns: list[Column]) -> list[Column]:
    return [c for c in columns if c.is_default and kind_of(c.type) is NUMBER]
