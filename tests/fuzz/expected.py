"""The plain join, with exact coordinates. Nothing here comes from relclust."""

import itertools
import math
import re
from collections import Counter
from fractions import Fraction

import numpy as np
import pyarrow as pa

_AS_TEXT = re.compile(r"\b(UHUGEINT|BIGNUM|BIT|TIME WITH TIME ZONE)\b")
_TICKS = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}


def fetch(con, sql):
    """As Arrow, with text for the types that the manual says come as text."""
    relation = con.sql(sql)
    columns = []
    for at, (name, kind) in enumerate(zip(relation.columns, relation.types, strict=True), 1):
        cast = "::" + _AS_TEXT.sub("VARCHAR", str(kind)) if _AS_TEXT.search(str(kind)) else ""
        columns.append(f'#{at}{cast} AS "{name}"')
    return relation.project(", ".join(columns)).to_arrow_table()


def rows_of(table, names):
    """Rows that can be hashed, and are equal although a sum was taken in another order."""
    return list(zip(*(map(_comparable, table[name].to_pylist()) for name in names), strict=True))


class Expected:
    """The query's results that have all their features, or all of them where `nulls` fills them."""

    def __init__(self, con, query, nulls):
        marks = [
            f"{r.alias}.{c} AS {c}_{i}" for i, r in enumerate(query.relations) for c in ("id", "s")
        ]
        table = fetch(con, query.text(marks))
        self.columns = table.column_names[: -len(marks)]
        self.everything = table.select(self.columns)
        values = dict(itertools.chain(*(_features(name, table[name]) for name in query.features)))
        exact = {name: _exact(column) for name, column in values.items()}
        self.is_complete = np.array(
            [None not in row for row in zip(*exact.values(), strict=True)], bool
        )
        kept = np.ones(len(table), bool) if nulls == "mean" else self.is_complete
        self.is_kept, self.table = kept, table.filter(pa.array(kept))
        self.values = {name: column.filter(pa.array(kept)) for name, column in values.items()}
        self.exact = {name: list(itertools.compress(found, kept)) for name, found in exact.items()}
        self.features = list(exact)
        self.rows = rows_of(self.table, self.columns)
        self.coords = np.column_stack([_shifted(found) for found in self.exact.values()])

    def __len__(self):
        return len(self.rows)

    def coords_from(self, origins):
        """The features less these origins, with the mean for what is missing."""
        pairs = zip(self.exact.values(), origins, strict=True)
        return np.column_stack([_shifted(values, origin) for values, origin in pairs])

    def positions(self, table):
        """Where each of these rows is among the results. Equal rows have equal coordinates."""
        places = {row: at for at, row in enumerate(self.rows)}
        rows = rows_of(table, self.columns)
        strangers = [row for row in rows if row not in places]
        assert not strangers, f"{strangers[0]} is no result. One that is: {self.rows[0]}"
        return np.array([places[row] for row in rows], int)

    def holds(self, table, among=None):
        """Are these rows results, none of them more often than the join has it?"""
        rows = self.rows if among is None else itertools.compress(self.rows, among)
        return not Counter(rows_of(table, self.columns)) - Counter(rows)

    def marks(self, relation, column="id"):
        """For each result, that column of the relation's row."""
        return self.table[f"{column}_{relation}"].to_pylist()


def optimum_without_sets(between, k, z, sets):
    """The best radius after removals that cost at most z. A set is a mask and its cost."""
    best = math.inf
    for size in range(z + 1):
        for removed in itertools.combinations(sets, size):
            kept = ~np.any([np.zeros(len(between), bool), *(mask for mask, _ in removed)], axis=0)
            if kept.any() and sum(cost for _, cost in removed) <= z:
                left = between[kept][:, kept]
                choices = list(itertools.combinations(range(len(left)), min(k, len(left))))
                best = min(best, left[np.array(choices)].min(axis=1).max(axis=1).min())
    return best


def _comparable(value):
    if isinstance(value, float):
        return "NaN" if math.isnan(value) else round(value, 9)
    if isinstance(value, dict):
        value = list(value.items())
    return tuple(map(_comparable, value)) if isinstance(value, list | tuple) else value


def _features(name, column):
    """The name and values of each feature in a column."""
    if not pa.types.is_fixed_size_list(column.type):
        return [(name, column)]
    lists, kind = column.to_pylist(), column.type.value_type
    return [
        (f"{name}[{i + 1}]", pa.array([items and items[i] for items in lists], kind))
        for i in range(column.type.list_size)
    ]


def _exact(column):
    """Fractions, with times in seconds, and None for what is missing."""
    unit = Fraction(1)
    if pa.types.is_timestamp(column.type):
        column, unit = column.cast(pa.int64()), Fraction(1, _TICKS[column.type.unit])
    elif pa.types.is_date(column.type):
        column, unit = column.cast(pa.int32()), Fraction(86400)
    return [
        None if v is None or (isinstance(v, float) and not math.isfinite(v)) else Fraction(v) * unit
        for v in column.to_pylist()
    ]


def _shifted(values, origin=None):
    """Differences from the origin, or else the mean. The mean, or NaN, fills what is missing."""
    present = [value for value in values if value is not None]
    if not present:
        return np.full(len(values), np.nan)
    mean = sum(present) / len(present)
    origin = mean if origin is None else Fraction(origin)
    return np.array([float((mean if value is None else value) - origin) for value in values])
