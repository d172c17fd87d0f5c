"""The coordinates of rows that the fit did not see, in Python and as SQL.

A feature's column must be of the kind that was fitted: a number, a time, or a list of as many.
"""

from __future__ import annotations

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from relclust.base import nested
from relclust.base.arrays import Floats, from_arrow, to_arrow
from relclust.base.errors import RelclustError, StatementError
from relclust.base.quoting import fold_case, literal, quote
from relclust.sources.duck.arrow_types import IS_DUCKDB_2
from relclust.sources.duck.session import Session
from relclust.sources.frames import as_arrow, readable
from relclust.sources.python_values import Column
from relclust.space.columns import coordinates_of, list_sql, raw_sql
from relclust.space.features import Feature, by_column, is_numeric, shown_features
from relclust.space.kinds import DURATION, NUMBER, kind_of
from relclust.space.places import Place

_COME_AS_TEXT = ("HUGEINT", "UHUGEINT", "BIGNUM")
_LIST_SUFFIX = r"\[\d*\]"
_TEXT = r"VARCHAR|ENUM\((.|\n)*\)"


def as_rows(table: Any, features: tuple[Feature, ...], what: str) -> pa.Table:
    """Any frame as an Arrow table. The columns of a NumPy array are the features, in order."""
    if isinstance(table, np.ndarray) and table.dtype.names is None:
        names = [feature.name for feature in shown_features(features)]
        table = table[:, None] if table.ndim == len(names) == 1 else table
        if table.ndim != 2 or table.shape[1] != len(names):
            raise RelclustError(
                f"{what} is an array of shape {table.shape}. It needs a row for each point, and "
                f"these {len(names):,} columns: {', '.join(names):.200}."
            )
        table = dict(zip(names, np.asarray(table).T, strict=True))
    return as_arrow(table, what)


def coordinates(
    table: pa.Table, features: tuple[Feature, ...], *, takes_seconds: bool = True
) -> Floats:
    """The features of each row, with NaN where one is missing.

    With `takes_seconds`, a duration may be given in seconds, and a time in seconds since 1970.
    """
    parts, names = (
        [],
        {fold_case(name): i for i, name in reversed(list(enumerate(table.column_names)))},
    )
    with Session.in_memory() as session:
        for name, group in by_column(features).items():
            if place := group[0].place:
                degrees = coordinates(table, tuple(shown_features(group)))
                parts.append(_on_globe(session, place, group, degrees))
            elif fold_case(name) in names:
                parts.append(_numbers(session, table[names[fold_case(name)]], group, takes_seconds))
            elif group[0].element and all(fold_case(f.name) in names for f in group):
                parts.append(
                    _elements(session, [table[names[fold_case(f.name)]] for f in group], group)
                )
            else:
                raise RelclustError(
                    f"The table lacks the feature column {name!r}. "
                    f"It has: {', '.join(table.column_names)}."
                )
    return np.hstack(parts)


def checked_sql(
    table: str, features: tuple[Feature, ...], as_lists: bool = False
) -> tuple[str, list[str], list[str]]:
    """A subquery that refuses wrong columns, the columns that it adds, and each coordinate.

    With `as_lists`, the coordinates of each column come as one list.
    SQL must bind before a type can be tested. So each column is cast to every type that it may be
    read in, and DuckDB drops the casts that its real type rules out.
    """
    added: dict[str, str] = {}
    checks, numbers, lists = [], dict[Feature, str](), []
    for name, group in by_column(features).items():
        column, brackets = quote(name), "[]" if group[0].element else ""
        if globe := group[0].place:
            angles = (f"TRY_CAST({quote(angle)} AS DOUBLE)" for angle in globe.columns)
            added[place := f"_rc_v{len(added)}"] = globe.sql(*angles)
            numbers |= {feature: feature.number(place) for feature in group}
            lists.append(list_sql(group, place, ()))
            checks += [_check_sql([angle], "") for angle in shown_features(group)]
            continue
        if group[0].category:
            added[place := f"_rc_v{len(added)}"] = _category_value(group[0], column)
            numbers[group[0]] = group[0].number(place)
            lists.append(f"[{numbers[group[0]]}]")
            checks.append(_check_sql(group, ""))
            continue
        actual = f"regexp_replace(typeof({column}), '{_LIST_SUFFIX}$', '')"
        readings = []
        for pattern, kind in _readings(group):
            place = f"_rc_v{len(added)}"
            added[place] = group[0].prepared(cast := f"TRY_CAST({column} AS {kind}{brackets})")
            readings.append((f"regexp_full_match({actual}, {literal(pattern)})", place, kind))
        for feature in group:
            cases = (
                f"WHEN {test} AND {feature.of(at)} IS NOT NULL THEN {feature.number(at, kind)}"
                for test, at, kind in readings[:-1]
            )
            rest = feature.number(*readings[-1][1:])
            numbers[feature] = f"CASE {' '.join(cases)} ELSE {rest} END" if readings[1:] else rest
        lists.append(list_sql(group, place, (numbers[feature] for feature in group)))
        checks.append(_check_sql(group, cast))
    casts = ", ".join(f"{sql} AS {place}" for place, sql in added.items())
    rows = f"(SELECT *, {casts} FROM {table} WHERE {' AND '.join(checks)})"
    return rows, list(added), lists if as_lists else [numbers[feature] for feature in features]


def _fitted_type(group: list[Feature]) -> str:
    return group[0].type + (f"[{len(group)}]" if group[0].element else "")


def _wrong_kind(group: list[Feature], kind: str) -> str:
    return (
        f"The column {group[0].column!r} is {kind}, but it was {_fitted_type(group)} in the fit. "
        "Convert it."
    )


def _wrong_length(group: list[Feature], length: str) -> str:
    return (
        f"The column {group[0].column!r} holds a list of length {length}, but its length was "
        f"{len(group)} in the fit."
    )


def _numbers(
    session: Session, values: pa.ChunkedArray, group: list[Feature], takes_seconds: bool
) -> Floats:
    first = group[0]
    if values.null_count == len(values):
        return np.tile([np.nan if f.fill is None else f.fill for f in group], (len(values), 1))
    given = readable(Column(values), first.column)
    try:
        with session.borrowed(pa.Table.from_arrays([given.values], ["v"])) as name:
            kind = given.cast or session.describe(f"FROM {name}")[0][1]
            kind = _kind_to_read(kind, given.values, group)
            rows = f"(SELECT v::{kind} AS v FROM {name})"
            element = kind if first.category else re.sub(f"{_LIST_SUFFIX}$", "", kind)
            is_list = element != kind
            is_seconds = (
                takes_seconds
                and first.kind is not NUMBER
                and is_numeric(element)
                and "[" not in element
            )
            fits = is_seconds or re.fullmatch(_pattern(first), element)
            if not fits or is_list != bool(first.element):
                raise RelclustError(_wrong_kind(group, kind))
            odd = f"SELECT len(v) FROM {rows} WHERE len(v) <> {len(group)} LIMIT 1"
            if is_list and (lengths := session.rows(odd)):
                raise RelclustError(_wrong_length(group, str(lengths[0][0])))
            found = session.arrow(f"SELECT {raw_sql(group, 'v', element)} FROM {rows}")
    except StatementError as error:
        raise RelclustError(
            f"The column {first.column!r} cannot be read as {_fitted_type(group)}, which it was in "
            f"the fit. {error}"
        ) from error
    return coordinates_of(group, found[0])


def _on_globe(session: Session, place: Place, group: list[Feature], degrees: Floats) -> Floats:
    """DuckDB converts them, since NumPy's sines could differ from the fit's in the last digit."""
    with session.borrowed(to_arrow({"north": degrees[:, 0], "east": degrees[:, 1]})) as rows:
        points = session.arrow(f"SELECT {place.sql('north', 'east')} FROM {rows}")
    return coordinates_of(group, points[0])


def _elements(session: Session, columns: list[pa.ChunkedArray], group: list[Feature]) -> Floats:
    """An array's features from one column for each, as the centers of k-means have them."""
    if all(pa.types.is_float64(column.type) for column in columns) and group[0].kind is NUMBER:
        origins = [float(feature.origin) for feature in group]
        return np.column_stack([from_arrow(column, np.float64) for column in columns]) - origins
    alone = (replace(f, column=f.name, element=0, is_normalized=False) for f in group)
    return np.hstack(
        [_numbers(session, c, [f], False) for c, f in zip(columns, alone, strict=True)]
    )


def _pattern(feature: Feature) -> str:
    """A regular expression for the types that are of the feature's kind."""
    kind = kind_of(feature.type)
    if kind is not None:
        return kind.pattern
    return _TEXT if re.fullmatch(_TEXT, feature.type) else r"(.|\n)*"


def _category_value(feature: Feature, column: str) -> str:
    """SQL that binds whatever the column's type is, so that the check can refuse it."""
    if kind_of(feature.type) is None:
        return column
    is_integer = re.fullmatch(r"U?(TINYINT|SMALLINT|INTEGER)", feature.type)  # 1.4 is not 1
    return f"TRY_CAST({column} AS {'DOUBLE' if is_integer else feature.type})"


def _kind_to_read(kind: str, values: pa.ChunkedArray, group: list[Feature]) -> str:
    """Its own, except for what relclust itself writes in another type, and lists of NULLs."""
    first, brackets = group[0], "[]" if group[0].element else ""
    element = re.sub(f"{_LIST_SUFFIX}$", "", kind)
    if element == "DECIMAL(38,0)" and first.type == "HUGEINT":  # which may have 39 digits
        return "HUGEINT" + kind.removeprefix(element)
    if first.category and kind_of(first.type) is None:
        return kind
    if element == "VARCHAR" and first.type in _COME_AS_TEXT:
        return "BIGNUM" + (kind.removeprefix(element) or brackets)
    if kind == "VARCHAR" and brackets:  # a list in a CSV file
        is_exact = (
            first.is_time or first.type in ("FLOAT", "BOOLEAN") or any(f.origin for f in group)
        )
        return (first.type if is_exact else "DOUBLE") + brackets
    if element != kind and all(leaf.null_count == len(leaf) for leaf in nested.leaves(values)):
        return ("TIMESTAMP" if first.is_time else "DOUBLE") + "[]"
    return kind


def _readings(group: list[Feature]) -> list[tuple[str, str]]:
    """Patterns of types, the first match counting, each with a type that holds their values."""
    first = group[0]
    if first.kind is DURATION:
        return [(".*", "INTERVAL")]
    if first.is_time:
        readings = [("DATE", "DATE"), ("TIMESTAMP_NS", "TIMESTAMP_NS")]
        readings += [("TIMESTAMPTZ_NS", "TIMESTAMPTZ_NS")] * IS_DUCKDB_2
        return [*readings, (".*ZONE", "TIMESTAMPTZ"), (".*", "TIMESTAMP")]
    origin = max(abs(feature.origin) for feature in group)
    if not origin:
        return [(".*", "DOUBLE")]
    places = max(0, 37 - len(str(origin)))  # leaves room for values ten times the origin
    return [
        (re.escape(first.type), first.type),
        ("UHUGEINT|BIGNUM", "BIGNUM"),
        (".*INT(EGER)?", "HUGEINT"),
        ("DECIMAL.*", f"DECIMAL(38,{places})"),
        (".*", "DOUBLE"),
    ]


def _check_sql(group: list[Feature], as_list: str) -> str:
    """True, or an error. A NULL is missing, whatever its type."""
    first, column = group[0], quote(group[0].column)

    def failure(message: str, value: str) -> str:
        before, _, after = message.rpartition("\0")
        return f"error({literal(before)} || {value} || {literal(after)})"

    pattern = f'({_pattern(first)}|"NULL")' + (_LIST_SUFFIX if first.element else "")
    cases = [
        f"WHEN {column} IS NULL THEN true",
        f"WHEN NOT regexp_full_match(typeof({column}), {literal(pattern)}) "
        f"THEN {failure(_wrong_kind(group, chr(0)), f'typeof({column})')}",
    ]
    if first.element:
        length = f"len({as_list})"
        wrong = failure(_wrong_length(group, "\0"), length)
        cases.append(f"WHEN {length} <> {len(group)} THEN {wrong}")
    return f"CASE {' '.join(cases)} ELSE true END"
