"""A cell that is not of its column's type: '12 oz' among numbers, or a date in another order."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace

from relclust.auditing.columns import Column, is_placeholder, read_as
from relclust.auditing.problem import Problem, in_one_column
from relclust.auditing.rows import Database
from relclust.base.quoting import quote
from relclust.options.suspects import THRESHOLD
from relclust.views.reasons import quoted

_SCORE = THRESHOLD + 4
_MOST_PLACEHOLDERS = 0.1  # where more rows have one, that is how the column says "none"


def unreadable(database: Database, table: str, columns: Iterable[Column]) -> Iterator[Problem]:
    for column in columns:
        if column.form:
            text, ours = f"t.{quote(column.name)}", database.schema.tables[table]
            condition = f"trim({text}) <> '' AND {read_as(text, column.form)} IS NULL"
            gaps = f"SELECT count(*) FROM {ours.sql} t WHERE {is_placeholder(text)}"
            if database.session.value(gaps) > _MOST_PLACEHOLDERS * ours.rows:
                condition += f" AND NOT {is_placeholder(text)}"
            found = database.session.rows(
                f"SELECT _rc_row, {text} FROM {database.chosen(table)} t WHERE {condition}"
            )
            noun = "a number" if column.form == "number" else f"a date with the {column.form}"
            ending = f"which is not {noun}, as the other values are"
            reasons = [(row, f"{column.name} is {quoted(value)}, {ending}") for row, value in found]
            fault = f"a value of {column.name} that is not {noun}"
            problem = in_one_column(table, column.name, "type", fault, _SCORE, reasons)
            yield replace(problem, condition=condition)
