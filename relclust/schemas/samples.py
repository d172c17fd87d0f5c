"""A look at the first rows of a table, from which keys and joins are proposed.

Whatever is proposed is then counted on all rows. The first rows serve better than random ones,
since rows that share a key tend to lie together, and they are the same on every run.
"""

from __future__ import annotations

import re
from dataclasses import dataclass

from relclust.base.quoting import quote
from relclust.schemas.description import TableSchema
from relclust.schemas.names import Name, column_names, table_words
from relclust.sources.duck.session import Session
from relclust.space.features import is_numeric

SAMPLE_ROWS = 20_000  # shows a repeat in nearly any column that is no key
_LONGEST_KEY = 64  # characters, in the mean; longer text is a description
_LONGEST_CODE = 20
_WHOLE = r" *[-+]?\d+(\.0*)? *"
_MOSTLY = 0.9  # of a text's values are whole numbers, if it is a number with a few slips


@dataclass(frozen=True)
class ColumnSample:
    """A column of a kind that keys are: whole numbers, short text, or times."""

    name: str
    words: Name
    kind: str  # "number", "text" or "time"
    filled: int
    distinct: int
    length: float  # of its text, in the mean
    low: float  # of numbers
    high: float

    @property
    def is_code(self) -> bool:
        return self.kind == "text" and self.length <= _LONGEST_CODE

    @property
    def is_dense(self) -> bool:
        """Whether it counts things off, with few numbers skipped."""
        return self.kind == "number" and 2 * self.distinct > self.high - self.low


@dataclass(frozen=True)
class TableSample:
    table: TableSchema
    words: tuple[str, ...]  # of its name
    sql: str  # a temporary table of the rows
    rows: int
    columns: dict[str, ColumnSample]
    sparse: frozenset[str]


def sample_table(session: Session, table: TableSchema, size: int = SAMPLE_ROWS) -> TableSample:
    kinds = {name: kind for name, type_ in table.columns.items() if (kind := _kind(type_))}
    kept = [
        quote(name) if name in kinds else f"if({quote(name)} NOTNULL, true, NULL) AS {quote(name)}"
        for name in table.columns
    ]
    sql = session.store(f"SELECT {', '.join(kept)} FROM {table.sql} LIMIT {size}")
    rows, names = min(table.rows, size), column_names(table.columns)
    values = ", ".join(_values(quote(n), kinds.get(n), at) for at, n in enumerate(table.columns))
    facts = ", ".join(map(_facts, range(len(table.columns))))
    counted = session.rows(f"SELECT {facts} FROM (SELECT {values} FROM {sql})")[0]
    found = dict(zip(table.columns, counted, strict=True))
    columns = {}
    for name, kind in kinds.items():
        filled, distinct, whole, length, low, high = (value or 0 for value in found[name])
        is_whole = whole >= (filled if kind == "number" else _MOSTLY * filled)
        if is_whole if kind == "number" else length <= _LONGEST_KEY:
            kind = "number" if whole and is_whole else kind
            columns[name] = ColumnSample(
                name, names[name], kind, int(filled), int(distinct), length, low, high
            )
    sparse = frozenset(name for name in found if 2 * found[name][0] < rows)
    return TableSample(table, table_words(table.path[-1]), sql, rows, columns, sparse)


def _kind(type_: str) -> str | None:
    if type_.endswith("]") or type_ == "BOOLEAN":
        return None
    if re.match("VARCHAR|UUID|ENUM|BLOB", type_):
        return "text"
    return "time" if re.match("DATE|TIMESTAMP", type_) else "number" if is_numeric(type_) else None


def _values(column: str, kind: str | None, at: int) -> str:
    """SQL for what `_facts` counts: the value's hash, the value if it is whole, and its length."""
    text, whole = f"{column}::VARCHAR", "NULL::DOUBLE"
    if kind == "number":
        whole = f"if({column}::DOUBLE % 1 = 0, {column}::DOUBLE, NULL)"
    elif kind == "text":  # a cast that fails is slow, so most text is not tried
        whole = f"TRY_CAST(if(regexp_full_match({text}, '{_WHOLE}'), {text}, NULL) AS DOUBLE)"
    length = f"strlen({text})" if kind == "text" else "0"
    return (
        f"if({column} NOTNULL, hash({column}), NULL) AS h{at}, {whole} AS w{at}, {length} AS l{at}"
    )


def _facts(at: int) -> str:
    """SQL for a list: values, distinct ones, whole numbers, mean length, least and greatest."""
    distinct = f"list_unique(list(h{at}))"  # DuckDB takes long to set up many DISTINCT aggregates
    return f"[count(h{at}), {distinct}, count(w{at}), avg(l{at}), min(w{at}), max(w{at})]::DOUBLE[]"
