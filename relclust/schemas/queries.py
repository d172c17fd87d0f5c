"""Write the SELECT of a table with its parents, and theirs, for a person to read and edit.

The joins form a tree, and each row of the table stays one result. Identifiers are not selected,
since they would become features. Nor are measures that most results lack, since a result with a
missing feature is dropped.
"""

from __future__ import annotations

import functools
import re
import textwrap
from collections import Counter
from dataclasses import dataclass

import duckdb

from relclust.base import limits
from relclust.base.errors import printable
from relclust.base.quoting import find_name, fold_case, quote
from relclust.schemas.description import Description, Link, TableSchema
from relclust.schemas.names import column_names
from relclust.space.kinds import kind_of

_WIDTH = 96


@dataclass(frozen=True, eq=False)
class _Step:
    """One table of the query, and the way to it."""

    table: TableSchema
    link: Link | None = None
    child: _Step | None = None
    share: float = 1  # of the first table's rows that reach it, if NULLs fall independently

    @property
    def way(self) -> list[_Step]:
        return [*self.child.way, self] if self.child else [self]


def parents_query(schema: Description, table: TableSchema) -> str:
    steps = _steps(schema, table)
    aliases = _aliases(steps)
    selected, left_out = _columns(steps, aliases)
    lines = [f"-- Left out, as often NULL or not of one type: {', '.join(left_out)}"] * bool(
        left_out
    )
    lines = textwrap.wrap(printable("".join(lines)), _WIDTH, subsequent_indent="-- ")
    lines.append("SELECT " + ",\n       ".join(selected))
    for step in steps:
        alias, source = _name(aliases[step]), ".".join(map(_name, step.table.path))
        source += f" AS {alias}" * (aliases[step] != step.table.path[-1])
        if step.link is None or step.child is None:
            lines.append(f"FROM {source}")
            continue
        # A LEFT JOIN is built in advance, for which the table must be small enough.
        kind = "LEFT JOIN" if step.share < 1 and table.rows <= limits.BAG_ROWS else "JOIN"
        condition = schema.condition(step.link, _name(aliases[step.child]), alias, _name)
        lines.append(f"{kind} {source} ON {condition}")
    return "\n".join(lines)


def _steps(schema: Description, table: TableSchema) -> list[_Step]:
    """Nearest parents first. A cycle is followed once round, and only from the first table."""
    steps = [_Step(table)]
    for step in steps:
        earlier = [found.table for found in step.way]
        if step.table in earlier[:-1]:
            continue
        for link in schema.parents_of(step.table.name):
            parent = schema.tables[link.parent]
            is_cycle = parent in earlier and step.child is not None
            if not is_cycle and not _is_repeat(schema, step, link) and len(steps) < limits.TABLES:
                share = (link.referring - link.orphans) / step.table.rows if step.table.rows else 1
                steps.append(_Step(parent, link, step, step.share * share))
    return steps


def _is_repeat(schema: Description, step: _Step, link: Link) -> bool:
    """Whether a table on the way here has this parent too, by columns of the same names."""

    def target(found: Link) -> tuple[object, ...]:
        names = column_names(schema.tables[found.child].columns)
        return found.parent, *(names[column] for column in found.child_columns)

    others = (k for earlier in step.way[:-1] for k in schema.parents_of(earlier.table.name))
    return any(target(other) == target(link) for other in others)


def _aliases(steps: list[_Step]) -> dict[_Step, str]:
    """A table that comes twice is named after the column or the table that leads to it."""
    times, aliases = Counter(step.table.path[-1] for step in steps), dict[_Step, str]()
    for step in steps:
        alias = step.table.path[-1]
        if step.link and step.child and times[alias] > 1:
            twins = [s for s in steps if s.child is step.child and s.table is step.table]
            stem = column_names(step.child.table.columns)[step.link.child_columns[0]].stem
            role = re.sub(r"(?i)[ _]?(id|key)$", "", step.link.child_columns[0]) or "_".join(stem)
            is_role = twins[1:] or step.table is step.child.table
            alias = role if is_role and role else f"{aliases[step.child]}_{alias}"
        aliases[step] = _free(alias, list(aliases.values()))
    return aliases


def _columns(steps: list[_Step], aliases: dict[_Step, str]) -> tuple[list[str], list[str]]:
    """The lines of the select list, and the columns that were left out of it."""
    chosen, left_out = [], []
    for step in steps:
        table = step.table
        is_rare = step.share < 0.5 or (step.share < 1 and table is steps[0].table)
        for name, kind in table.columns.items():
            is_lacking = kind_of(kind) is not None and (is_rare or name in table.sparse)
            is_label = kind_of(kind) is None and not (
                step.link and name in step.link.parent_columns
            )
            if name in table.identifiers and not is_label:
                continue
            if is_lacking or name in table.doubtful:
                left_out.append(f"{aliases[step]}.{name}")
            elif not (step.link and name in step.link.parent_columns):
                chosen.append((step, name))
    chosen = chosen or [(steps[0], name) for name in steps[0].table.columns]
    times, titles, lines = Counter(fold_case(name) for _, name in chosen), list[str](), list[str]()
    for at, (step, name) in enumerate(chosen):
        is_shared = times[fold_case(name)] > 1 and step is not steps[0]
        titles.append(_free(f"{aliases[step]}_{name}" if is_shared else name, titles))
        entry = f"{_name(aliases[step])}.{_name(name)}"
        entry += f" AS {_name(titles[-1])}" * (titles[-1] != name)
        if at and chosen[at - 1][0] is step and len(f"SELECT {lines[-1]}, {entry},") <= _WIDTH:
            lines[-1] += f", {entry}"
        else:
            lines.append(entry)
    return lines, left_out


def _free(name: str, taken: list[str]) -> str:
    numbered = (f"{name}_{n}" if n > 1 else name for n in range(1, len(taken) + 2))
    return next(found for found in numbered if find_name(found, taken) is None)


def _name(name: str) -> str:
    """A name as SQL, in quotes only where it needs them."""
    is_plain = re.fullmatch(r"[A-Za-z_][A-Za-z_\d]*", name) and name.lower() not in _keywords()
    return name if is_plain else quote(name)


@functools.cache
def _keywords() -> frozenset[str]:
    """Those that DuckDB reserves, and those by which the planner finds its way through a query."""
    with duckdb.connect() as con:
        rows = con.execute(
            "SELECT keyword_name FROM duckdb_keywords() WHERE keyword_category <> 'unreserved'"
        ).fetchall()
    return frozenset(word for (word,) in rows) | {"by", "exclude", "replace", "rename", "set"}
