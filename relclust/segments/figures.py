"""List the figures that can describe a row, and choose among them.

A *figure* is one value for each row of the table: a column of its own, or the count, a sum, a mean
or the first or last time of its rows in a branch. The chosen figures are the features.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace

from relclust.base.errors import RelclustError
from relclust.base.quoting import find_name, free_name, literal, quote
from relclust.segments import meanings
from relclust.segments.branches import Branch, Column, Subject
from relclust.space.kinds import NUMBER, TIME, kind_of

LevelsOf = Callable[[Branch | None, Column], list[str] | None]  # None where there are too many


@dataclass(frozen=True)
class Figure:
    name: str
    kind: str  # "own", "category", "count", "sum", "mean", "last" or "first"
    branch: Branch | None = None
    column: Column | None = None
    is_default: bool = True
    is_named: bool = False  # by the user, who thereby says that it matters

    @property
    def is_stored(self) -> bool:
        """Whether it is a column of the table as it stands."""
        sql = self.column.sql.strip("()") if self.column and not self.branch else ""
        return sql.endswith(f".{quote(self.name)}") and sql.count('"."') == 1


def choose_figures(
    subject: Subject,
    features: Iterable[str] | None,
    categories: Iterable[str] | None,
    levels_of: LevelsOf,
) -> list[Figure]:
    known = [*_own(subject), *(f for top in subject.branches for f in _of_tree(top))]
    as_categories = [f for name in categories or () for f in _category(subject, name, levels_of)]
    if features is None:
        chosen = [f for f in known if f.is_default and (f.kind != "category" or categories is None)]
        chosen = [f for f in chosen if f.kind != "category" or _has_few_levels(f, levels_of)]
    else:
        chosen = [figure for name in features for figure in _named(name, known)]
    replaced = [figure.column for figure in as_categories]
    chosen = [figure for figure in chosen if figure.column not in replaced] + as_categories
    taken, found = list(subject.types), []
    for figure in dict.fromkeys(chosen):
        taken.append(figure.name if figure.is_stored else free_name(figure.name, taken))
        found.append(replace(figure, name=taken[-1]))
    return found


def main_branch(
    subject: Subject, figures: list[Figure], counts: dict[Branch, float]
) -> Branch | None:
    """The child that says most of a row: one with money, or else the one with the most rows."""

    def rank(top: Branch) -> tuple[bool, float]:
        columns = (f.column for f in figures if f.branch in list(top.walk()))
        return any(c and meanings.is_money(c.name) for c in columns), counts[top]

    return max((top for top in subject.branches if top in counts), key=rank, default=None)


def _has_few_levels(figure: Figure, levels_of: LevelsOf) -> bool:
    return figure.column is not None and levels_of(None, figure.column) is not None


def _own(subject: Subject) -> Iterator[Figure]:
    for column in subject.columns:
        is_level = column.type in ("VARCHAR", "BOOLEAN") or column.type.startswith("ENUM")
        if is_level or kind_of(column.type):
            kind = "category" if is_level else "own"
            yield Figure(column.name, kind, None, column, column.is_default)


def _of_tree(branch: Branch, has_time_above: bool = False) -> Iterator[Figure]:
    yield Figure(f"{branch.name}_count", "count", branch, None, branch.is_default)
    times = [c for c in branch.columns if kind_of(c.type) is TIME and c.is_default]
    summed = _worth_summing(branch)
    for column in branch.columns:
        is_default, name = branch.is_default and column.is_default, f"{branch.name}_{column.name}"
        if kind_of(column.type) is TIME:
            stem = branch.name if times == [column] else name
            for end in ("last", "first"):
                title = f"{stem}_days_since_{end}"
                yield Figure(title, end, branch, column, is_default and not has_time_above)
        elif kind_of(column.type):
            yield Figure(f"{name}_sum", "sum", branch, column, is_default and column in summed)
            yield Figure(f"{name}_mean", "mean", branch, column, is_default)
    for lower in branch.branches:
        yield from _of_tree(lower, has_time_above or bool(times))


def _worth_summing(branch: Branch) -> list[Column]:
    """Money and quantities, or else the first measure that adds up. The others get only a mean."""
    numbers = [c for c in branch.columns if c.is_default and kind_of(c.type) is NUMBER]
    numbers = [c for c in numbers if c.type != "BOOLEAN" and not meanings.is_level(c.name)]
    amounts = [c for c in numbers if meanings.is_money(c.name) or meanings.is_quantity(c.name)]
    return amounts or numbers[:1]


def _named(name: str, known: list[Figure]) -> list[Figure]:
    """The figure of this name, or else those of the table or the column of this name."""
    found = [figure for figure in known if find_name(name, [figure.name])]
    if not found:
        found = [f for f in known if f.branch and f.column and _is_meant(name, f.branch, f.column)]
        found = [figure for figure in found if figure.is_default] or found
    if not found:
        found = [f for f in known if f.branch and find_name(name, [f.branch.name])]
        found = [figure for figure in found if not figure.column or figure.column.is_default]
    if not found:
        usual = [figure.name for figure in known if figure.is_default and figure.kind != "category"]
        raise RelclustError(
            f"There is no feature {name!r}. Name a column, a table that refers to this one, or one "
            f"of: {', '.join(usual)}."
        )
    return [replace(figure, is_named=True) for figure in found]


def _is_meant(name: str, branch: Branch, column: Column) -> bool:
    stored = column.sql.rpartition('."')[2].rstrip('")')
    names = [title for own in (column.name, stored) for title in (own, f"{branch.name}.{own}")]
    return find_name(name, names) is not None


def _category(subject: Subject, name: str, levels_of: LevelsOf) -> list[Figure]:
    """A category of the table itself. One of a branch gives the share of each of its levels."""
    for column in subject.columns:
        if find_name(name, [column.name]):
            return [Figure(column.name, "category", None, column, is_named=True)]
    for branch in (branch for top in subject.branches for branch in top.walk()):
        for column in (c for c in branch.columns if _is_meant(name, branch, c)):
            if (levels := levels_of(branch, column)) is None:
                raise RelclustError(
                    f"The category {name!r} has too many values to give each a feature, its share "
                    f"of a row's {branch.name}. Merge them with a CASE in query=."
                )
            tests = {level: f"({column.sql}::VARCHAR = {literal(level)})" for level in levels}
            shares = [
                Column(f"{column.name}_{level}", sql, "BOOLEAN") for level, sql in tests.items()
            ]
            return [
                Figure(f"{branch.name}_{share.name}_share", "mean", branch, share, is_named=True)
                for share in shares
            ]
    raise RelclustError(f"The category {name!r} is no column of {subject.name} or of its children.")
