"""Carry values between DuckDB and Arrow unchanged.

Arrow has no place for some of DuckDB's types, and for some values of others. Those travel as text.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from typing import Any

import duckdb
import numpy as np
import pyarrow as pa

from relclust.base import nested
from relclust.base.memory import is_on_disk
from relclust.base.quoting import quote

SqlType = Any  # a DuckDBPyType

IS_DUCKDB_2 = int(duckdb.__version__.split(".")[0]) >= 2
# By the id of a type: what it is cast to before Arrow sees it.
STAND_INS = {
    **dict.fromkeys(("uhugeint", "bignum", "bit", "time with time zone", "type"), "VARCHAR"),
    "variant": "JSON",
    "aggregate_state": "BLOB",
}
# Arrow's day ends before 24:00:00, and its intervals count nanoseconds in 64 bits.
PARTLY_HELD = dict.fromkeys(("time", "time_ns", "interval"), "VARCHAR")
_BATCH_ROWS = 1 << 16
_INTERVAL_HOURS = 2**63 // (3600 * 10**9)


def scannable(data: Any) -> Any:
    """An Arrow table or a frame, in the form in which DuckDB is to scan it."""
    return _Stream(data) if isinstance(data, pa.Table) else data


class _Stream:
    """An Arrow table as a bare stream. Given the table itself, DuckDB imports pandas."""

    def __init__(self, table: pa.Table) -> None:
        self.table = table

    def __arrow_c_schema__(self) -> object:
        return self.table.schema.__arrow_c_schema__()

    def __arrow_c_stream__(self, requested_schema: object = None) -> object:
        return self.table.__arrow_c_stream__(requested_schema)


def members(kind: SqlType) -> list[tuple[str, SqlType]]:
    """The names and types directly inside a nested type."""
    if kind.id in ("list", "array"):
        return list(kind.children[:1])
    if kind.id == "union":
        return list(kind.children[1:])  # the first is the tag
    return list(kind.children) if kind.id in ("struct", "tuple", "map") else []


def type_ids(kind: SqlType) -> Iterator[str]:
    """The id of a type, and of all types inside it."""
    yield kind.id
    for _, member in members(kind):
        yield from type_ids(member)


def with_stand_ins(kind: SqlType, stand_ins: Mapping[str, str]) -> str:
    """The name of a type, with these types replaced at any depth."""
    if kind.id == "array":  # DuckDB would read the positions of the ENUM's values back
        stand_ins = {"enum": "VARCHAR", **stand_ins}
    inner = [(name, with_stand_ins(member, stand_ins)) for name, member in members(kind)]
    if not inner:
        return stand_ins.get(kind.id, str(kind))
    if kind.id in ("list", "array"):
        return f"{inner[0][1]}[{kind.children[1][1] if kind.id == 'array' else ''}]"
    if kind.id == "map":
        return f"MAP({inner[0][1]}, {inner[1][1]})"
    fields = (f"{quote(name or f'element{i}')} {sql}" for i, (name, sql) in enumerate(inner, 1))
    return f"{'UNION' if kind.id == 'union' else 'STRUCT'}({', '.join(fields)})"


def outgoing(column: str, kind: SqlType, stand_ins: Mapping[str, str] = STAND_INS) -> str:
    """SQL for a column in the form in which it goes to Arrow."""
    inner = set(type_ids(kind))
    if inner & stand_ins.keys() or inner >= {"array", "enum"} or _has_unnamed_fields(kind):
        return f"{column}::{with_stand_ins(kind, stand_ins)}"
    return column


def incoming(column: str, kind: SqlType) -> str:
    """SQL for a column from `fetch`, in the type that it had before."""
    inner = set(type_ids(kind))
    if inner & {"type", "aggregate_state"} or kind.id == "null":  # no cast leads back to these
        return column
    if "variant" in inner:
        column = f"{column}::{with_stand_ins(kind, {'variant': 'JSON'})}"
    return f"{column}::{kind}"


def fetch(relation: duckdb.DuckDBPyRelation) -> pa.Table:
    """The rows, with text wherever Arrow would change or hide a value."""
    names, kinds = relation.columns, relation.types
    plain = [f"#{i}" for i in range(1, len(kinds) + 1)]
    columns = [outgoing(column, kind) for column, kind in zip(plain, kinds, strict=True)]
    doubtful = [i for i, kind in enumerate(kinds) if PARTLY_HELD.keys() & set(type_ids(kind))]
    columns += [outgoing(plain[i], kinds[i], STAND_INS | PARTLY_HELD) for i in doubtful]
    if columns == plain:
        return _in_usual_layout(_whole(relation))
    selected = ", ".join(f"{sql} AS c{i}" for i, sql in enumerate(columns))
    table = _in_usual_layout(_whole(relation.project(selected)))
    chosen = list(range(len(names)))
    for as_text, i in enumerate(doubtful, len(names)):
        if _is_beyond_arrow(table[i], table[as_text]):
            chosen[i] = as_text
    fields = [table.field(i).with_name(name) for i, name in zip(chosen, names, strict=True)]
    return pa.Table.from_arrays([table[i] for i in chosen], schema=pa.schema(fields))


def concat_rows(tables: Sequence[pa.Table]) -> pa.Table:
    """Put together tables from `fetch`. A column that is text in one becomes text in all."""
    tables = list(tables)
    for i in range(tables[0].num_columns):
        if len({table.field(i).type for table in tables}) > 1:
            for t, table in enumerate(tables):
                column = _through_duckdb(table.select([i]), PARTLY_HELD)
                tables[t] = table.set_column(i, column.field(0), column[0])
    return pa.concat_tables(tables)


def _has_unnamed_fields(kind: SqlType) -> bool:
    return any(not name or _has_unnamed_fields(member) for name, member in members(kind))


def _is_beyond_arrow(column: pa.ChunkedArray, as_text: pa.ChunkedArray) -> bool:
    from pyarrow import compute

    for values, texts in zip(nested.leaves(column), nested.leaves(as_text), strict=True):
        if pa.types.is_time(values.type):
            if compute.any(compute.starts_with(texts, "24:")).as_py():
                return True
        elif pa.types.is_interval(values.type):
            long = texts.filter(compute.match_substring_regex(texts, r"\d{7}:")).to_pylist()
            if any(int(re.findall(r"(\d+):", text)[0]) >= _INTERVAL_HOURS for text in long):
                return True
    return False


def _whole(relation: duckdb.DuckDBPyRelation) -> pa.Table:
    """All rows. Past memory, each batch moves into a NumPy array, as those can go to disk."""
    if not is_on_disk():
        return relation.to_arrow_table()
    with closing(relation.to_arrow_reader(_BATCH_ROWS)) as reader:
        return pa.Table.from_batches(map(_in_an_array, reader), reader.schema)


def _in_an_array(batch: pa.RecordBatch) -> pa.RecordBatch:
    stream = pa.BufferOutputStream()
    with pa.ipc.new_stream(stream, batch.schema) as writer:
        writer.write_batch(batch)
    moved = np.frombuffer(stream.getvalue(), np.uint8).copy()
    return pa.ipc.open_stream(pa.py_buffer(moved)).read_next_batch()


def _in_usual_layout(table: pa.Table) -> pa.Table:
    """Undo DuckDB's arrow_* settings, which hold for a whole database and are not ours to set."""
    for i, field in enumerate(table.schema):
        if any(map(_is_unusual, nested.types_in(field.type))):
            column = _through_duckdb(table.select([i]), {})
            table = table.set_column(i, column.field(0), column[0])
    return table


def _is_unusual(kind: pa.DataType) -> bool:
    if isinstance(kind, pa.BaseExtensionType):
        return not kind.extension_name.startswith("geoarrow")
    is_narrow_decimal = pa.types.is_decimal(kind) and kind.bit_width < 128
    return is_narrow_decimal or bool(re.match(r"large_|(string|binary|list)_view", str(kind)))


def _through_duckdb(column: pa.Table, stand_ins: Mapping[str, str]) -> pa.Table:
    """A table of one column, as a connection with the default settings gives it back."""
    with duckdb.connect(config={"threads": 1}) as con:
        con.register("given", scannable(column))
        relation = con.sql("FROM given")
        selected = outgoing("#1", relation.types[0], stand_ins)
        return relation.project(f"{selected} AS {quote(column.field(0).name)}").to_arrow_table()
