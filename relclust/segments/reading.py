"""Run the sums in DuckDB, and hand the figures of every row to NumPy."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from relclust.base.arrays import Floats, from_arrow
from relclust.base.errors import RelclustError
from relclust.base.memory import check_memory
from relclust.base.quoting import quote
from relclust.schemas.names import words
from relclust.segments.branches import Branch, Column, Subject
from relclust.segments.figures import Figure, choose_figures, main_branch
from relclust.segments.summing import Summing
from relclust.sources.duck.session import Session
from relclust.space.categories import OTHER, Category
from relclust.space.features import Feature, is_numeric

_FEW_LEVELS = 12  # text with more values is a label, unless the user names it as a category
_MOST_LEVELS = 200  # of a named category; rarer values count as one
_BYTES_PER_CELL = 32  # in Arrow, in NumPy, and twice more on the way to coordinates
_GLANCE_ROWS = 5000  # show whether a column has few values


@dataclass(frozen=True)
class Reading:
    """The figures of all rows of a table. The lists and columns are in the order of `figures`."""

    subject: Subject
    figures: list[Figure]
    features: tuple[Feature, ...]
    values: Floats  # NaN where a row has none; a category as the number of its level
    moments: dict[int, Floats]  # by figure: each row's number of values, their sum and squares
    marker: int | None  # the figure that is 0 or missing for a row without its main children
    rows: pa.Table  # the key and the name of each row, and its figures
    latest: dict[str, float]  # by figure, the time that its days are counted back from
    sql: str  # gives all of the table's columns, and then the figures
    outputs: dict[str, str]  # the types of those

    @property
    def main_branch(self) -> Branch | None:
        return None if self.marker is None else self.figures[self.marker].branch


def read_figures(
    session: Session,
    subject: Subject,
    features: Iterable[str] | None,
    categories: Iterable[str] | None,
) -> Reading:
    def few_levels(branch: Branch | None, column: Column) -> list[str] | None:
        source = branch.source if branch else f"{subject.source} AS {quote(subject.alias)}"
        rows = f"{subject.prefix} SELECT {column.sql} AS v FROM {source}"
        rows += "" if branch else f" LIMIT {_GLANCE_ROWS}"
        counts = _levels(session, f"({rows})", "v", _FEW_LEVELS + 1)
        repeats = branch is not None or sum(counts.values()) > 2 * len(counts)
        return sorted(counts) if len(counts) <= _FEW_LEVELS and repeats else None

    figures = choose_figures(subject, features, categories, few_levels)
    summing = Summing(subject)
    shown = {name: f"{quote(subject.alias)}.{quote(name)}" for name in _naming(subject)}
    shown |= {figure.name: summing.value(figure) for figure in figures}
    derived = [j for j, figure in enumerate(figures) if figure.branch and figure.column]
    helpers = [sql for j in derived for sql in summing.moments(figures[j])]
    timed = [figure for figure in figures if figure.kind in ("first", "last")]
    helpers += map(summing.latest, timed)
    columns = [f"{sql} AS {quote(name)}" for name, sql in shown.items()]
    columns += [f"{sql}::DOUBLE AS _rc_h{i}" for i, sql in enumerate(helpers)]
    stored = session.store(summing.select(columns or ["1"]))
    types = dict(session.describe(f"FROM {stored}"))
    figures = [_as_flag(session, stored, figure, types[figure.name]) for figure in figures]
    found = [_feature(session, stored, figure, types[figure.name]) for figure in figures]
    numbers = [feature.number(quote(feature.column)) for feature in found]
    numbers += [f"_rc_h{i}" for i in range(len(helpers))]
    cells = session.value(f"SELECT count(*) FROM {stored}") * (len(numbers) + len(shown))
    check_memory(_BYTES_PER_CELL * cells, None)
    table = session.arrow(f"SELECT {', '.join([*numbers, *map(quote, shown), '1'])} FROM {stored}")
    if not len(table):
        raise RelclustError(
            f"{subject.name} has no rows to segment. Load some, or name another table."
        )
    arrays = [from_arrow(column, np.float64) for column in table.columns[: len(numbers)]]
    extra = iter(arrays[len(figures) :])
    moments = {j: np.array([next(extra) for _ in range(3)]) for j in derived}
    latest = {figure.name: float(next(extra)[0]) for figure in timed}
    latest = {name: at for name, at in latest.items() if np.isfinite(at)}
    kept = _telling(subject, figures, arrays)
    figures, values = [figures[j] for j in kept], np.array([arrays[j] for j in kept]).T
    sql = _plain_sql(subject, figures, latest)
    rows = table.select(range(len(numbers), table.num_columns - 1))
    return Reading(
        subject,
        figures,
        tuple(found[j] for j in kept),
        values,
        {at: moments[j] for at, j in enumerate(kept) if j in moments},
        _marker(subject, figures, values),
        rows.select(list(dict.fromkeys([*_naming(subject), *(f.name for f in figures)]))),
        {figure.name: latest[figure.name] for figure in figures if figure.name in latest},
        sql,
        dict(session.describe(sql)),
    )


def _naming(subject: Subject) -> list[str]:
    """The columns by which a reader knows a row: its key, and its name if it has one."""
    named = [name for name in subject.types if words(name)[-1] in ("name", "title")]
    return list(dict.fromkeys([*(subject.key or list(subject.types)[:1]), *named[:2]]))


def _levels(session: Session, rows: str, column: str, most: int) -> dict[str, int]:
    """The most common values as text, with their counts."""
    found = session.rows(
        f"SELECT min({column}::VARCHAR) AS level, count(*) AS n FROM {rows} WHERE {column} NOTNULL "
        f"GROUP BY encode({column}::VARCHAR) ORDER BY n DESC, encode(level) ASC LIMIT {most}"
    )
    return dict(found)


def _as_flag(session: Session, stored: str, figure: Figure, type_: str) -> Figure:
    """A column of 0 and 1 is a category. As a measure, its rarer value would lie far off."""
    column = quote(figure.name)
    is_integer = (
        figure.kind == "own" and not figure.is_named and "INT" in type_ and is_numeric(type_)
    )
    is_flag = is_integer and session.value(f"SELECT bool_and({column} IN (0, 1)) FROM {stored}")
    return replace(figure, kind="category") if is_flag else figure


def _feature(session: Session, stored: str, figure: Figure, type_: str) -> Feature:
    feature = Feature(figure.name, figure.name, type_)
    if figure.kind != "category":
        return feature
    levels = _levels(session, stored, quote(figure.name), _MOST_LEVELS)
    return replace(feature, category=Category(tuple(levels)), fill=OTHER)


def _telling(subject: Subject, figures: list[Figure], arrays: list[Floats]) -> list[int]:
    """The figures that the user named, and those that vary and repeat no earlier one."""
    kept: list[int] = []
    for j, figure in enumerate(figures):
        known = arrays[j][~np.isnan(arrays[j])]
        is_repeat = any(np.array_equal(arrays[j], arrays[i], equal_nan=True) for i in kept)
        if figure.is_named or (len(known) and np.ptp(known) and not is_repeat):
            kept.append(j)
    if not kept:
        raise RelclustError(
            f"Nothing tells the rows of {subject.name} apart: no measure or category of its own "
            "varies, and nor does any table that refers to it. If a join was missed, give it in "
            "schema=relclust.schema(source, joins=[...]). Otherwise name columns in categories."
        )
    return kept


def _marker(subject: Subject, figures: list[Figure], values: Floats) -> int | None:
    """The count of the main branch. Where that is no feature, a mean or a time of it serves."""
    markers: dict[Branch, int] = {}
    for j, figure in sorted(enumerate(figures), key=lambda pair: pair[1].kind != "count"):
        if figure.branch and figure.kind != "sum":
            markers.setdefault(figure.branch, j)
    counts = {
        branch: float(values[:, j].sum() if figures[j].kind == "count" else 0)
        for branch, j in markers.items()
    }
    main = main_branch(subject, figures, counts)
    return None if main is None else markers[main]


def _plain_sql(subject: Subject, figures: list[Figure], latest: dict[str, float]) -> str:
    summing = Summing(subject, latest)
    added = [f"{summing.value(f)} AS {quote(f.name)}" for f in figures if not f.is_stored]
    return summing.select([f"{quote(subject.alias)}.* EXCLUDE (_rc_at)", *added])
