"""`Schema`, the keys and joins of a source as a user sees them."""

from __future__ import annotations

from typing import Any

import pyarrow as pa

from relclust.base.errors import RelclustError
from relclust.schemas.description import Description, Link
from relclust.schemas.queries import parents_query
from relclust.views import html, terminal, text

_NAMES = pa.list_(pa.string())
_JOINS = pa.schema(
    {
        **{"child": pa.string(), "child_columns": _NAMES, "parent": pa.string()},
        **{"parent_columns": _NAMES, "declared": pa.bool_(), "orphans": pa.int64()},
    }
)


class Schema:
    """The tables of a source, their keys, and the joins between them. See docs/schema.md."""

    def __init__(self, description: Description) -> None:
        self._description = description

    @property
    def keys(self) -> dict[str, list[str]]:
        """By table, the columns of its key. A table without one is absent."""
        return {name: list(t.key) for name, t in self._description.tables.items() if t.key}

    @property
    def joins(self) -> pa.Table:
        """One row for each join. `orphans` counts the child's rows with a key and no parent."""
        return pa.Table.from_pylist(list(map(vars, self._description.links)), _JOINS)

    def query(self, table: str) -> str:
        """A SELECT of this table with its parents and theirs, which `Join` takes."""
        return parents_query(self._description, self._description.table(table))

    def plot(self) -> Any:
        """The tables and their joins, as a Matplotlib figure."""
        from relclust.views.schema_plot import plot_schema

        return plot_schema(self._description)

    def __repr__(self) -> str:
        parts = (f"{title}\n{terminal.table_in_full(rows)}" for title, rows in self._shown())
        advice = "\n\nNo join was found. If there is one, give it as child.column = parent.column."
        is_apart = len(self._description.tables) > 1 and not self._description.links
        return "\n\n".join(parts) + advice * is_apart

    def _repr_html_(self) -> str:
        shown = self._shown()
        return html.fragment([], shown, max(len(rows) for _, rows in shown))

    def _shown(self) -> list[tuple[str, pa.Table]]:
        tables, links = self._description.tables, self._description.links
        rows = [
            {
                "table": table.name,
                "rows": table.rows,
                "key": ", ".join(table.key) or "(none)",
                "known": _known(table.is_key_declared) * bool(table.key),
                "repeated or missing keys": _count(table.key_faults, table.rows),
            }
            for table in tables.values()
        ]
        shown = [
            (_counted(len(rows), "table"), rows),
            (_counted(len(links), "join"), list(map(_join_row, links))),
        ]
        return [(title, _without_blank_columns(rows)) for title, rows in shown if rows]


def description_of(schema: object) -> Description:
    """What a user's argument `schema=` holds."""
    if not isinstance(schema, Schema):
        raise RelclustError(
            f"schema takes what relclust.schema gives, not {type(schema).__name__}."
        )
    return schema._description


def _join_row(link: Link) -> dict[str, Any]:
    def side(table: str, columns: tuple[str, ...]) -> str:
        return f"{table}.({', '.join(columns)})" if columns[1:] else f"{table}.{columns[0]}"

    return {
        "child": side(link.child, link.child_columns),
        "parent": side(link.parent, link.parent_columns),
        "known": _known(link.declared),
        "orphans": _count(link.orphans, link.referring),
    }


def _known(is_declared: bool) -> str:
    return "declared" if is_declared else "inferred"


def _count(some: int, of: int) -> str:
    return f"{some:,} ({text.percent(some / of)})" if some else ""


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _without_blank_columns(rows: list[dict[str, Any]]) -> pa.Table:
    return pa.Table.from_pylist(rows).select(
        [name for name in rows[0] if any(row[name] != "" for row in rows)]
    )
