"""The coordinates of rows that the fit did not see, in Python and as SQL.

A feature's column must be of the kind that was fitted: a number, a time, or a list of as many.
"""

from __future__ import annotations

import re

import numpy as np
import pyarrow as pa

from relclust.base import nested
from relclust.base.arrays import Floats, from_arrow
from relclust.base.errors import RelclustError, StatementError
from relclust.base.quoting import find_name, literal, quote
from relclust.sources.duck.arrow_types import IS_DUCKDB_2
from relclust.sources.duck.session import Session
from relclust.sources.frames import readable
from relclust.sources.python_values import Column
from relclust.space.features import Feature, is_numeric

_COME_AS_TEXT = ("HUGEINT", "UHUGEINT", "BIGNUM")
_LIST_SUFFIX = r"\[\d*\]"


def coordinates(
    table: pa.Table, features: tuple[Feature, ...], *, takes_seconds: bool = True
) -> Floats:
    """The features of each row, with NaN where one is missing.

    With `takes_seconds`, a time may also be given as a number of seconds since 1970.
    """
    found: dict[Feature, Floats] = {}
    with Session.in_memory() as session:
        for name, group in _by_column(features).items():
            title = find_name(name, table.column_names)
            if title is None:
                raise RelclustError(
                    f"The table lacks the feature column {name!r}. "
                    f"It has: {', '.join(table.column_names)}."
                )
            column = table.column(table.column_names.index(title))
            found |= zip(group, _numbers(session, column, group, takes_seconds), strict=True)
    return np.column_stack([found[feature] for feature in features])


def checked_sql(table: str, features: tuple[Feature, ...]) -> tuple[str, list[str], list[str]]:
    """A subquery that refuses wrong columns, the columns that it adds, and each coordinate.

    SQL must bind before a type can be tested. So each column is cast to every type that it may be
    read in, and DuckDB drops the casts that its real type rules out.
    """
    added: dict[str, str] = {}
    checks, numbers = [], {}
    for name, group in _by_column(features).items():
        column, brackets = quote(name), "[]" if group[0].element else ""
        actual = f"regexp_replace(typeof({column}), '{_LIST_SUFFIX}$', '')"
        readings = []
        for pattern, kind in _readings(group):
            place = f"_rc_v{len(added)}"
            added[place] = f"TRY_CAST({column} AS {kind}{brackets})"
            readings.append((f"regexp_full_match({actual}, {literal(pattern)})", place, kind))
        for feature in group:
            cases = (
                f"WHEN {test} AND {feature.of(at)} IS NOT NULL THEN {feature.number(at, kind)}"
                for test, at, kind in readings[:-1]
            )
            rest = feature.number(*readings[-1][1:])
            numbers[feature] = f"CASE {' '.join(cases)} ELSE {rest} END" if readings[1:] else rest
        checks.append(_check_sql(group, added[readings[-1][1]]))
    casts = ", ".join(f"{sql} AS {place}" for place, sql in added.items())
    rows = f"(SELECT *, {casts} FROM {table} WHERE {' AND '.join(checks)})"
    return rows, list(added), [numbers[feature] for feature in features]


def _by_column(features: tuple[Feature, ...]) -> dict[str, list[Feature]]:
    groups: dict[str, list[Feature]] = {}
    for feature in features:
        groups.setdefault(feature.column, []).append(feature)
    return groups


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
) -> list[Floats]:
    first = group[0]
    if values.null_count == len(values):
        return [np.full(len(values), np.nan if f.fill is None else f.fill) for f in group]
    given = readable(Column(values), first.column)
    try:
        with session.borrowed(pa.Table.from_arrays([given.values], ["v"])) as name:
            kind = given.cast or session.describe(f"FROM {name}")[0][1]
            kind = _kind_to_read(kind, given.values, group)
            rows = f"(SELECT v::{kind} AS v FROM {name})"
            element = re.sub(f"{_LIST_SUFFIX}$", "", kind)
            is_list = element != kind
            is_seconds = (
                takes_seconds and first.is_time and is_numeric(element) and "[" not in element
            )
            fits = is_seconds or re.fullmatch(first.kind.pattern, element)
            if not fits or is_list != bool(first.element):
                raise RelclustError(_wrong_kind(group, kind))
            odd = f"SELECT len(v) FROM {rows} WHERE len(v) <> {len(group)} LIMIT 1"
            if is_list and (lengths := session.rows(odd)):
                raise RelclustError(_wrong_length(group, str(lengths[0][0])))
            selected = ", ".join(feature.number("v", element) for feature in group)
            found = session.arrow(f"SELECT {selected} FROM {rows}")
    except StatementError as error:
        raise RelclustError(
            f"The column {first.column!r} cannot be read as {_fitted_type(group)}, which it was in "
            f"the fit. {error}"
        ) from error
    return [from_arrow(column, np.float64) for column in found.columns]


def _kind_to_read(kind: str, values: pa.ChunkedArray, group: list[Feature]) -> str:
    """Its own, except for what relclust itself writes in another type, and lists of NULLs."""
    first, brackets = group[0], "[]" if group[0].element else ""
    element = re.sub(f"{_LIST_SUFFIX}$", "", kind)
    if element == "DECIMAL(38,0)" and first.type == "HUGEINT":  # which may have 39 digits
        return "HUGEINT" + kind.removeprefix(element)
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

    pattern = f'({first.kind.pattern}|"NULL")' + (_LIST_SUFFIX if first.element else "")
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
