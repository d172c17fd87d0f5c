"""How each column of a table is read: as a number, a time or text.

A text column of which nearly all values are numbers, or dates of one form, is read as those. Its
other cells are then findings, and not a reason to refuse the column.
"""

from __future__ import annotations

import re
from dataclasses import dataclass, replace

from relclust.base.quoting import literal, quote
from relclust.engine.fields import field_of
from relclust.schemas.description import TableSchema
from relclust.solvers.suspects.sheet import Field
from relclust.solvers.suspects.steps.placeholder import PLACEHOLDER
from relclust.sources.duck.session import Session
from relclust.space.categories import Category
from relclust.space.features import Feature
from relclust.space.kinds import kind_of

_LOOKED_AT = 20_000  # rows
_MOST_LEVELS = 200_000  # of a text column; its rarer values are not judged
_MOST_TEXTS = 50_000  # rows; in a larger table, a text that differs in each row is not judged
_MOST_KINDS = 200  # a text column with more values names things, and does not sort them into kinds
_ONE_EACH = 0.9  # the share of distinct values from which a large table's text is not compared
_READABLE = 0.85  # of a text column's values must be numbers, or dates of one form
_READABLE_BESIDE_UNITS = 0.6  # or this share, if the others are numbers with a unit
_FEWEST_READABLE = 5
_LONGEST_NUMBER = 15  # digits that a double holds
_NUMBER = r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?"
_WITH_UNIT = r"[^\d\s]{0,3} ?[-+]?[\d.,]*\d ?[^\d]{0,8}"
_CLOCKS = ("", " %H:%M", " %H:%M:%S")
_DAYS = {
    "day first": ("%d/%m/%Y", "%d-%m-%Y", "%d.%m.%Y"),
    "month first": ("%m/%d/%Y", "%m-%d-%Y"),
}
_FORMS = ("number", "year first", *_DAYS)


@dataclass(frozen=True)
class Column:
    name: str
    type: str  # in the table
    form: str = ""  # of _FORMS, for text that is read as numbers or times
    levels: tuple[str, ...] | None = None  # of text, from the commonest
    is_label: bool = False  # it names a thing, and measures nothing
    is_whole: bool = True  # `levels` has all of its values
    known: int = -1  # so many of `levels` are from a baseline

    @property
    def is_text(self) -> bool:
        return self.levels is not None

    @property
    def feature(self) -> Feature:
        if self.levels is not None:
            return Feature(self.name, self.name, "VARCHAR", category=Category(self.levels))
        read = "DOUBLE" if self.form == "number" else "TIMESTAMP" if self.form else self.type
        return Feature(self.name, self.name, read)

    @property
    def field(self) -> Field:
        found = field_of(self.feature)
        is_category = found.is_category or self.is_label
        found = replace(
            found, is_category=is_category, is_label=self.is_label, has_gaps=self.is_whole
        )
        return replace(found, known=self.known) if self.known >= 0 else found

    def typed(self, alias: str = "") -> str:
        """SQL for the value as it is read, which is NULL where it cannot be."""
        column = f"{alias}.{quote(self.name)}" if alias else quote(self.name)
        return read_as(column, self.form) if self.form and not self.is_text else column

    def sql(self, alias: str = "") -> str:
        """SQL for what a sheet is made of: the text, or the value as a DOUBLE."""
        if self.is_text:
            return f"nullif({self.typed(alias)}::VARCHAR, '')"
        raw = self.feature.raw(self.typed(alias))
        return (
            f"if(isfinite({raw}), {raw}, NULL)"
            if self.type in ("FLOAT", "DOUBLE") or self.form
            else raw
        )


def read_as(text: str, form: str) -> str:
    """SQL that reads text in one of _FORMS."""
    if form == "number":
        is_number = f"regexp_full_match(trim({text}), {literal(_NUMBER)})"
        return f"if({is_number}, TRY_CAST({text} AS DOUBLE), NULL)"
    if form == "year first":
        return f"if(regexp_matches({text}, '^ *\\d{{4}}[-/]'), TRY_CAST({text} AS TIMESTAMP), NULL)"
    formats = ", ".join(literal(day + clock) for day in _DAYS[form] for clock in _CLOCKS)
    return f"if(regexp_matches({text}, '\\d{{4}}'), try_strptime({text}, [{formats}]), NULL)"


def is_placeholder(text: str) -> str:
    return f"regexp_full_match({text}, {literal(PLACEHOLDER.pattern)}, 'i')"


def choose_columns(session: Session, table: TableSchema) -> tuple[list[Column], dict[str, str]]:
    """The columns that the steps of evidence can judge, and by name why the others cannot."""
    columns, skipped = [], {}
    for name, type_ in table.columns.items():
        column = Column(name, type_, is_label=name in table.identifiers)
        if _is_textual(type_) or (column.is_label and _is_long(session, table, name)):
            column = _text_column(session, table, column)
        if column.is_text or column.form or kind_of(type_):
            columns.append(column)
        elif _is_textual(type_):
            skipped[name] = "nearly every row has a text of its own"
        else:
            skipped[name] = f"values of the type {type_} are not compared"
    return columns, skipped


def as_it_is_now(old: Column, table: TableSchema, session: Session, rows: str) -> Column | None:
    """A baseline's column in a later table, or None if it is gone. `rows` is SQL for the batch."""
    type_ = table.columns.get(old.name)
    if type_ is None:
        return None
    if old.levels is not None:
        now = replace(old, type=type_, form=old.form if type_ == "VARCHAR" else "")
        levels = dict.fromkeys([*old.levels, *_levels(session, now, rows)])
        return replace(now, levels=tuple(levels), known=len(old.levels))
    if type_ == "VARCHAR":
        return replace(
            old, type=type_, form=old.form or ("year first" if old.feature.is_time else "number")
        )
    return replace(old, type=type_, form="") if kind_of(type_) is old.feature.kind else None


def _is_textual(type_: str) -> bool:
    return bool(re.fullmatch(r"VARCHAR|UUID|ENUM\(.*\)|TIME", type_, re.DOTALL))


def _is_long(session: Session, table: TableSchema, name: str) -> bool:
    """Is it a number with more digits than a double holds?"""
    if not re.fullmatch(r"U?(BIGINT|HUGEINT)|DECIMAL.*\)", table.columns[name]):
        return False
    largest = session.value(f"SELECT max(abs({quote(name)}::DOUBLE)) FROM {table.sql}")
    return bool((largest or 0) >= 10**_LONGEST_NUMBER)


def _text_column(session: Session, table: TableSchema, column: Column) -> Column:
    text = f"nullif({quote(column.name)}::VARCHAR, '')"
    first = f"SELECT {text} AS v FROM {table.sql} WHERE {text} NOTNULL LIMIT {_LOOKED_AT}"
    # Only a value with a digit can be read, and most text has none.
    counts = [
        f"if(regexp_matches(v, '\\d'), {read_as('v', form)} NOTNULL, false)" for form in _FORMS
    ]
    counts += [
        f"regexp_full_match(v, {literal(p)})"
        for p in (_WITH_UNIT, rf"0\d+|\d{{{_LONGEST_NUMBER + 1},}}")
    ]
    sums = ", ".join(f"coalesce(sum(n) FILTER ({count}), 0)" for count in ["true", *counts])
    values = f"SELECT v, count(*) AS n FROM ({first}) GROUP BY v"
    distinct, rows, *readable, with_unit, codes = session.rows(
        f"SELECT count(*), {sums} FROM ({values}) WHERE NOT {is_placeholder('v')}"
    )[0]
    best, form = max(readable), _FORMS[readable.index(max(readable))]
    is_measure = (
        form == "number" and not (codes or column.is_label) and with_unit >= _READABLE * rows
    )
    least = _READABLE_BESIDE_UNITS if is_measure else _READABLE
    if column.type == "VARCHAR" and best >= max(least * rows, _FEWEST_READABLE):
        column = replace(column, form=form)
        if not codes:
            return column
    if table.rows > _MOST_TEXTS and distinct >= _ONE_EACH * min(rows, _LOOKED_AT) > 0:
        return replace(column, is_label=bool(column.form))
    levels = _levels(session, replace(column, levels=()), table.sql)
    is_label = len(levels) > _MOST_KINDS or (column.is_label and len(levels) == table.rows)
    return replace(column, levels=levels, is_label=is_label, is_whole=len(levels) < _MOST_LEVELS)


def _levels(session: Session, column: Column, rows: str) -> tuple[str, ...]:
    """They are told apart by their bytes, since a collation would hide a slip of case."""
    found = session.rows(
        f"SELECT decode(v) FROM (SELECT encode({column.sql()}) AS v, count(*) AS n FROM {rows} "
        f"GROUP BY ALL) WHERE v NOTNULL ORDER BY n DESC, v ASC LIMIT {_MOST_LEVELS}"
    )
    return tuple(text for (text,) in found)
