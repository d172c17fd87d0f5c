"""Let a key join that is text in one table and a number in another.

DuckDB would cast the text, and fail on a value such as K1A, or round 1.5 to 2. Only then is the
number made text.
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass

from relclust.base.quoting import fold_case, quote
from relclust.sources.duck.session import Session
from relclust.sources.needs import Name, Needs

_WHOLE = ("TINYINT", "SMALLINT", "INTEGER", "BIGINT", "HUGEINT", "UINTEGER", "UBIGINT")
_NUMBERS = (*_WHOLE, "DOUBLE")  # pandas writes whole numbers with gaps as 20001.0


@dataclass(frozen=True)
class _Column:
    path: str  # of its table, as SQL
    table: str
    name: str
    type: str


def reconcile_keys(session: Session, needs: Needs) -> None:
    """With no query, a key is a column that two tables share, and that is unique in one."""
    columns = [
        _Column(".".join(map(quote, (database, schema, table))), table, name, kind)
        for database, schema, table, name, kind in session.rows(
            "SELECT database_name, schema_name, table_name, column_name, data_type "
            "FROM duckdb_columns() WHERE NOT internal AND database_name <> 'temp'"
        )
    ]
    while pair := next((p for p in _pairs(columns, needs) if _clash(session, needs, *p)), None):
        number, text = pair
        _make_text(session, number, text)
        columns[columns.index(number)] = _Column(number.path, number.table, number.name, "VARCHAR")


def _pairs(columns: list[_Column], needs: Needs) -> list[tuple[_Column, _Column]]:
    """Each column of numbers with each column of text that it may be compared with."""
    by_name: dict[str, list[_Column]] = {}
    for column in columns:
        by_name.setdefault(fold_case(column.name), []).append(column)

    def named(name: Name) -> list[_Column]:
        tables = needs.aliases.get(name[-2], set()) if name[1:] else set()
        found = by_name.get(name[-1], [])
        return [column for column in found if fold_case(column.table) in tables] or found

    keys = list(needs.keys)
    if needs.is_natural or needs.tables is None:
        keys += [((name,), (name,)) for name in by_name]
    return [
        (number, text)
        for key in keys
        for left, right in (key, key[::-1])
        for number, text in itertools.product(named(left), named(right))
        if number.type in _NUMBERS and text.type == "VARCHAR" and number.path != text.path
    ]


def _clash(session: Session, needs: Needs, number: _Column, text: _Column) -> bool:
    n, t = quote(number.name), quote(text.name)
    cast = f"TRY_CAST({t} AS {number.type})"
    is_lost = f"{cast} IS NULL OR {cast} <> TRY_CAST({t} AS DOUBLE)"
    tests = [f"EXISTS (FROM {text.path} WHERE {t} NOTNULL AND ({is_lost}))"]
    if number.type == "DOUBLE":
        tests.append(f"NOT EXISTS (FROM {number.path} WHERE {n} <> TRY_CAST({n} AS BIGINT))")
    if needs.tables is None:
        is_unique = "(SELECT count({0}) = count(DISTINCT {0}) FROM {1})".format
        tests.append(f"({is_unique(n, number.path)} OR {is_unique(t, text.path)})")
        tests.append(
            f"EXISTS (FROM {number.path} WHERE {n} IN "
            f"(SELECT TRY_CAST({t} AS {number.type}) FROM {text.path}))"
        )
    return all(session.value(f"SELECT {test}") for test in tests)


def _make_text(session: Session, number: _Column, text: _Column) -> None:
    """A number takes the other table's spelling, since a spreadsheet saves 01234 as 1234."""
    n, t = quote(number.name), quote(text.name)
    if session.parquet.pop(fold_case(number.table), None):
        copy = session.store(f"FROM {number.path}")
        session.run(f"DROP VIEW {number.path}; CREATE TABLE {number.path} AS FROM {copy}")
        session.run(f"DROP TABLE {copy}")
    session.run(
        f"ALTER TABLE {number.path} ALTER {n} TYPE VARCHAR USING TRY_CAST({n} AS HUGEINT)::VARCHAR"
    )
    session.run(
        f"UPDATE {number.path} AS _rc_n SET {n} = _rc_spelling FROM ("
        f"SELECT TRY_CAST({t} AS HUGEINT)::VARCHAR AS _rc_number, "
        f"arg_min({t}, (length({t}), {t})) AS _rc_spelling FROM {text.path} "
        rf"WHERE regexp_full_match({t}, ' *\d+(\.0+)? *') GROUP BY ALL) "
        f"WHERE _rc_n.{n} = _rc_number AND _rc_spelling <> _rc_number"
    )
