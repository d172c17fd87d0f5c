"""What `outliers_from` names: the relations or columns whose rows or values can be removed."""

from __future__ import annotations

from dataclasses import dataclass

from relclust.base.errors import RelclustError
from relclust.base.quoting import find_name
from relclust.plan import paths
from relclust.plan.model import Item, Path, Query
from relclust.space.oracle import SOURCES


@dataclass(frozen=True)
class Source:
    """A source of outliers: a relation whose rows, or whose values in a column, can be removed."""

    relation: int
    column: str | None = None  # None: each row is a set. Else each value of this column is.

    def title(self, query: Query) -> str:
        alias = query.relations[self.relation].alias
        return alias if self.column is None else f"{alias}.{self.column}"


def find_sources(query: Query, outliers_from: object) -> tuple[Source, ...]:
    """The sources that `outliers_from` names, in a fixed order.

    The plan must read the `named_views` whole, as that of `whole_views.prepared_for` does.
    """
    named_views(query, outliers_from)  # refuses a view together with a table inside it
    found = set()
    for item, column in _all_named(query, outliers_from):
        if item.relation is None:
            raise RelclustError(
                f"{paths.spelled(item.path)} was planned as a join of its tables, so it has no "
                f"rows of its own here. Name one of: {', '.join(r.alias for r in query.relations)}."
            )
        found.add(Source(item.relation, column))
    if len(found) > SOURCES:
        raise RelclustError(f"outliers_from names more than {SOURCES} sources. Name fewer.")
    return tuple(sorted(found, key=lambda source: (source.relation, source.column or "")))


def named_views(query: Query, outliers_from: object) -> frozenset[Path]:
    """The merged views, CTEs and subqueries whose own rows or values are named."""
    named = [item for item, _ in _all_named(query, outliers_from)]
    views = frozenset(item.path for item in named if item.relation is None)
    for item in named:
        if around := [path for path in views if paths.is_inside(item.path, path)]:
            raise RelclustError(
                f"outliers_from names both {paths.spelled(min(around))} and "
                f"{paths.spelled(item.path)}, which is inside it. Name one or the other."
            )
    return views


def _all_named(query: Query, outliers_from: object) -> list[tuple[Item, str | None]]:
    if outliers_from is None:
        return []
    names = [outliers_from] if isinstance(outliers_from, str) else outliers_from
    if not isinstance(names, list | tuple | set) or not all(isinstance(n, str) for n in names):
        raise RelclustError(f"outliers_from must be a name or a list of names, not {names!r}.")
    if not names:
        raise RelclustError("outliers_from is empty. Name a table, or pass None to drop results.")
    return [found for name in names for found in _named(query, name)]


def _named(query: Query, name: str) -> list[tuple[Item, str | None]]:
    """The tables or views that one name stands for, each with the column that it names, or None."""
    items = [item for item in query.items if not item.is_tested]
    if name == "*":
        return [(item, None) for item in items if len(item.path) == 1]
    if name == "**":
        return [(item, None) for item in items if item.relation is not None]
    dots = [at for at, character in enumerate(name) if character == "."]
    # The outermost names go first: "v.x" is a column of v, also if v reads a table x of schema v.
    for among in ([item for item in items if len(item.path) == 1], items):
        if found := _items(among, name):
            return [(item, None) for item in found]
        for dot in dots:
            if found := _items(among, name[:dot]):
                return [(item, _column(item, name, dot)) for item in found]
    raise _unknown(query, name)


def _items(items: list[Item], name: str) -> list[Item]:
    found, means_all = paths.find_items(items, name)
    if found and not means_all:
        choices = ", ".join(repr(paths.shortest_name(items, item)) for item in found)
        raise RelclustError(
            f"outliers_from names {name!r}, which is in the query more than once. "
            f"Give its path: {choices}."
        )
    return found


def _column(item: Item, name: str, dot: int) -> str:
    column = find_name(name[dot + 1 :], item.columns) or find_name(name[dot + 2 : -1], item.columns)
    if column is None:
        raise RelclustError(
            f"outliers_from names {name!r}, but {name[:dot]} has no such column. "
            f"It has: {', '.join(item.columns)}."
        )
    return column


def _tables(query: Query) -> list[Source]:
    return [Source(item.relation) for item, _ in _named(query, "**") if item.relation is not None]


def _unknown(query: Query, name: str) -> RelclustError:
    """The error for a name that is not in the query, which lists those that are."""
    if paths.find_items(query.items, name)[0]:
        return RelclustError(
            f"outliers_from names {name!r}, which a SEMI or ANTI join only tests, so none of its "
            "rows is part of a result. Name a table on the left of that join."
        )
    views = [(path[0], path[0]) for path in query.merged if len(path) == 1]
    tables = [query.relations[source.relation] for source in _tables(query)]
    pairs = [*views, *((relation.alias, relation.name) for relation in tables)]
    known = (
        alias if alias.rpartition("/")[2] == table else f"{alias} ({table})"
        for alias, table in pairs
    )
    whole = "".join(
        f" The tables inside {paths.spelled(item.path)} cannot be named, since {item.reason}."
        for item in query.items
        if item.reason and not item.is_tested
    )
    return RelclustError(
        f"outliers_from names {name!r}, which is not in the query. "
        f"It has: {', '.join(known)}.{whole}"
    )
