"""Write the SQL that gives each row of the table its figures.

Each branch is grouped by its key before it is joined to the table above, from the leaves up. So no
step has more rows than one table, and two children of one row do not multiply each other's sums.
"""

from __future__ import annotations

from collections.abc import Mapping

from relclust.base.quoting import all_of, double, quote
from relclust.segments.branches import Branch, Subject
from relclust.segments.figures import Figure
from relclust.space.kinds import NUMBER, TIME, kind_of

DAY = 86_400
_NEVER = 7.25e9  # in seconds, the year 2200: later dates stand for "not yet"


class Summing:
    """Gives SQL for values of a row, and then the SELECT that has the sums which they need."""

    def __init__(self, subject: Subject, latest: Mapping[str, float] | None = None) -> None:
        """`latest` has, by figure, the time of an earlier reading that days were counted from."""
        self._subject, self._latest = subject, latest or {}
        self._parts: list[tuple[Branch, str, str]] = []  # a branch, sum or min or max, and of what

    def value(self, figure: Figure) -> str:
        if figure.branch is None and figure.column:
            return figure.column.sql
        if figure.kind == "count":
            return f"coalesce({self._part(figure, 'sum', '1')}, 0)::BIGINT"
        if figure.kind == "sum":
            return f"coalesce({self._part(figure, 'sum')}, 0)"
        if figure.kind == "mean":
            return f"({self._part(figure, 'sum')} / nullif({self.values_seen(figure)}, 0))"
        end = self._part(figure, "max" if figure.kind == "last" else "min")
        return f"(({self.latest(figure)} - {end}) / {DAY})"

    def latest(self, figure: Figure) -> str:
        """The time that days are counted back from: the latest that any row has."""
        now = f"max({self._part(figure, 'max')}) OVER ()"
        before = self._latest.get(figure.name)
        return now if before is None else f"greatest({now}, {double(before)})"

    def values_seen(self, figure: Figure) -> str:
        return self._part(figure, "count")

    def moments(self, figure: Figure) -> list[str]:
        """The number of values behind a figure, their sum, and the sum of their squares."""
        squares = self._part(figure, "sum", f"{_number(figure)} * {_number(figure)}")
        return [self.values_seen(figure), self._part(figure, "sum"), squares]

    def select(self, columns: list[str]) -> str:
        """These columns, which `value` and its kin gave, for each row in the table's order."""
        subject, alias = self._subject, quote(self._subject.alias)
        joins = "".join(self._join(top, "LEFT JOIN") for top in subject.branches if self._uses(top))
        return (
            f"{subject.prefix} SELECT {', '.join(columns)}\n"
            f"FROM (SELECT *, row_number() OVER () AS _rc_at FROM {subject.source}) AS {alias}"
            f"{joins}\nWHERE {all_of(subject.filters)} ORDER BY {alias}._rc_at ASC"
        ).strip()

    def _part(self, figure: Figure, function: str, of: str | None = None) -> str:
        assert figure.branch
        part = figure.branch, function, of or _number(figure)
        self._parts += [part] * (part not in self._parts)
        return f"_rc_p{self._parts.index(part)}"

    def _uses(self, branch: Branch) -> bool:
        return any(owner in list(branch.walk()) for owner, _, _ in self._parts)

    def _join(self, branch: Branch, kind: str) -> str:
        """Join a branch to the table above it, with one row for each key."""
        below, keys = list(branch.walk()), [own for own, _, _ in branch.on]
        number = [b for top in self._subject.branches for b in top.walk()].index(branch)
        columns = [f"{key} AS _rc_k{number}_{i}" for i, key in enumerate(keys)]
        for i, (owner, function, of) in enumerate(self._parts):
            if owner is branch:
                columns.append(f"{'count(*)' if of == '1' else f'{function}({of})'} AS _rc_p{i}")
            elif owner in below:
                columns.append(f"{function.replace('count', 'sum')}(_rc_p{i}) AS _rc_p{i}")
        joins = "".join(
            self._join(lower, "JOIN" if lower.is_required else "LEFT JOIN")
            for lower in branch.branches
            if lower.is_required or self._uses(lower)
        )
        on = all_of(
            f"_rc_k{number}_{i} {operator} {upper}"
            for i, (_, operator, upper) in enumerate(branch.on)
        )
        by = ", ".join(str(i + 1) for i in range(len(keys)))
        return (
            f"\n{kind} (SELECT {', '.join(columns)}\nFROM {branch.source}{joins} "
            f"WHERE {all_of(branch.filters)} GROUP BY {by}) AS _rc_b{number} ON {on}"
        )


def _number(figure: Figure) -> str:
    """The figure's column as a finite DOUBLE, or NULL. A time is in seconds."""
    assert figure.column
    type_ = figure.column.type
    value = (kind_of(type_) or NUMBER).sql(figure.column.sql, type_, 0)
    if kind_of(type_) is TIME:
        return f"if({value} < {_NEVER:.0f}, {value}, NULL)"
    return f"if(isfinite({value}), {value}, NULL)" if type_ in ("FLOAT", "DOUBLE") else value
