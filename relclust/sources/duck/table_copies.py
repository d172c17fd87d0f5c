"""Copy a table from the user's connection to ours, with its types and collations."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext

import pyarrow as pa

from relclust.base.errors import RelclustError, StatementError, warn
from relclust.base.quoting import literal, quote
from relclust.sources.duck.arrow_types import (
    PARTLY_HELD,
    STAND_INS,
    SqlType,
    incoming,
    members,
    outgoing,
    type_ids,
)
from relclust.sources.duck.session import Session

_AS_TEXT = STAND_INS | PARTLY_HELD | {"hugeint": "VARCHAR"}
_ALL_ROWS = 2**40
_SAMPLE_SETTING = "SELECT current_setting('pandas_analyze_sample')"
_MAY_BE_ROUNDED = re.compile(
    r"\b(INTEGER|HUGEINT|DECIMAL|DATE)\b"
)  # what DuckDB infers for objects


def copy_table(user: Session, session: Session, path: str, create: str, is_frame: bool) -> None:
    """Give `session` a table at the same path. `create` is CREATE or CREATE TEMP."""
    with _typed_from_all_rows(user, path) if is_frame else nullcontext():
        with user.running(f"FROM {path}"):
            relation = user.con.sql(f"FROM {path}")
        columns = list(zip(relation.columns, relation.types, strict=True))
        declared = [
            f"{quote(name)} {kind}" + ("" if is_frame else _collation(user, path, name, str(kind)))
            for name, kind in columns
        ]
        session.run(f"{create} TABLE {path} ({', '.join(declared)})")
        sent = [f"{_sent(quote(name), kind)} AS c{i}" for i, (name, kind) in enumerate(columns)]
        received = ", ".join(_received(f"c{i}", kind) for i, (_, kind) in enumerate(columns))
        for batch in user.batches(f"SELECT {', '.join(sent)} FROM {path}"):
            with session.borrowed(pa.Table.from_batches([batch])) as rows:
                session.run(f"INSERT INTO {path} SELECT {received} FROM {rows}")


def _collation(user: Session, path: str, name: str, kind: str) -> str:
    collations = user.collations(f"SELECT {quote(name)} FROM {path}") if "VARCHAR" in kind else None
    if collations and kind != "VARCHAR":
        raise RelclustError(
            f"{path}.{name} has a collation inside a list or struct, which a copy would "
            "lose. Store and commit the table first."
        )
    return f" COLLATE {min(collations)}" if collations else ""


def _sent(column: str, kind: SqlType) -> str:
    portable = outgoing(column, kind, _AS_TEXT)
    if _is_plain_variant(kind):  # Parquet's encoding keeps the inner types, where it has them
        parts = f"variant_to_parquet_variant({column}::VARIANT)::STRUCT(metadata BLOB, value BLOB)"
        return f"{{'encoded': try({parts}), 'plain': {portable}}}"
    if _is_plain_union(kind):  # in Arrow, a NULL member is a NULL union
        return f"{{'tag': union_tag({column})::VARCHAR, 'plain': {portable}}}"
    return portable


def _received(column: str, kind: SqlType) -> str:
    plain = incoming(f"{column}.plain", kind)
    if _is_plain_variant(kind):
        decoded = f"variant_bytes_to_variant({column}.encoded.metadata || {column}.encoded.value)"
        return f"if({column}.encoded.value IS NULL, {plain}::VARIANT, {decoded})::{kind}"
    if _is_plain_union(kind):
        empty = " ".join(
            f"WHEN {literal(name)} THEN union_value({quote(name)} := NULL::{member})::{kind}"
            for name, member in members(kind)
        )
        return f"coalesce({plain}, CASE {column}.tag {empty} END)"
    return incoming(column, kind)


def _is_plain_union(kind: SqlType) -> bool:
    """DuckDB has no CASE on fixed-size arrays."""
    return kind.id == "union" and "array" not in type_ids(kind)


def _is_plain_variant(kind: SqlType) -> bool:
    """A VARIANT, or lists and structs around one, which a cast to VARIANT and back leaves alone."""
    inner = set(type_ids(kind))
    return "variant" in inner and not inner & {"union", "map", "array", "tuple"}


@contextmanager
def _typed_from_all_rows(user: Session, path: str) -> Iterator[None]:
    """DuckDB types a pandas object column from a sample, and rounds the other values to fit."""
    before = user.value(_SAMPLE_SETTING)
    if user.value("SELECT current_setting('lock_configuration')"):
        _warn_of_sample(user, path, int(before))
        yield
        return
    user.run(f"SET SESSION pandas_analyze_sample = {_ALL_ROWS}")
    try:
        yield
    except StatementError as error:
        raise RelclustError(
            f"The frame {path.rpartition('.')[2]} cannot be read: {error}\nGive each of its "
            "columns one type, or pass it in a dict of tables."
        ) from error
    finally:
        user.run("RESET SESSION pandas_analyze_sample")
        if user.value(_SAMPLE_SETTING) != before:
            user.run(f"SET SESSION pandas_analyze_sample = {before}")


def _warn_of_sample(user: Session, path: str, sample: int) -> None:
    doubtful = [
        name for name, kind in user.describe(f"FROM {path}") if _MAY_BE_ROUNDED.search(kind)
    ]
    is_pandas = doubtful and "PANDAS_SCAN" in str(user.rows(f"EXPLAIN FROM {path}")).upper()
    if is_pandas and user.value(f"SELECT count(*) FROM {path}") > sample:
        warn(
            f"The configuration is locked, so DuckDB types the object columns of "
            f"{path.rpartition('.')[2]} from {sample:,} rows, and rounds the others to fit. If "
            f"{', '.join(doubtful)} may be such a column, pass the frame in a dict of tables."
        )
