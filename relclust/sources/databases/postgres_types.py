"""How each Postgres type travels: as it is, or as text that DuckDB casts."""

from __future__ import annotations

from dataclasses import dataclass

import pyarrow as pa
import pyarrow.compute as pc

from relclust.base.quoting import literal
from relclust.sources.databases.catalog import Comparing
from relclust.sources.text import patterns
from relclust.sources.text.conversions import Conversion

_DECIMAL_DIGITS = 38
_DOUBLE_DIGITS = 15  # a double tells apart any two numbers of so many digits
_HEADER = 4  # that a type modifier counts
_AS_THEY_ARE = {
    **{"bool": "BOOLEAN", "int2": "SMALLINT", "int4": "INTEGER", "int8": "BIGINT"},
    **{"float4": "FLOAT", "float8": "DOUBLE", "bytea": "BLOB"},
}
_THROUGH_TEXT = {  # the driver would misread infinite dates and long intervals, and lacks the rest
    **{"date": "DATE", "timestamp": "TIMESTAMP", "timestamptz": "TIMESTAMPTZ", "time": "TIME"},
    **{"timetz": "TIMETZ", "uuid": "UUID", "json": "JSON", "jsonb": "JSON", "oid": "UINTEGER"},
    "interval": "INTERVAL",
}
_ALIKE = {"bool", "int2", "int4", "int8", "float8", "date", "timestamp", "timestamptz", "uuid"}
_INTERVAL = """CASE WHEN isfinite({0}) THEN
    (extract(year FROM {0}) * 12 + extract(month FROM {0}))::int8 || ' months '
    || extract(day FROM {0})::int8 || ' days '
    || (extract(hour FROM {0})::int8 * 3600000000 + extract(minute FROM {0})::int8 * 60000000
        + extract(microseconds FROM {0})::int8) || ' microseconds' ELSE {0}::text END"""
_ANCIENT = r"regexp_replace({}, '^(\S+)(.*) BC$', '\1 (BC)\2')"


@dataclass(frozen=True)
class ColumnType:
    """Domains are given by their base type, and arrays by their elements."""

    name: str  # empty for an enum, a composite, a range, or an array of arrays
    modifier: int
    labels: tuple[str, ...] | None  # of an enum, in order
    dimensions: int  # 0 unless it is an array
    loose_collation: str | None  # its collation, if different texts can be equal under it

    def selected(self, column: str) -> str:
        """SQL for Postgres. The driver would flatten an array of several dimensions."""
        if self.dimensions > 1:
            return f"to_json({column})::text"
        brackets = "[]" * self.dimensions
        if self.name == "interval" and self.dimensions:
            each = f"ARRAY(SELECT {_INTERVAL.format('e')} FROM unnest({column}) e)"
            return f"CASE WHEN {column} NOTNULL THEN {each} END"
        if self.name == "interval":
            return _INTERVAL.format(column)
        if self.name in _AS_THEY_ARE:
            return f"{column}::pg_catalog.{self.name}{brackets}"
        via = f"::numeric{brackets}" if self.name == "money" else ""
        return f"{column}{via}::text{brackets}"

    def conversion(self, values: pa.ChunkedArray) -> Conversion:
        kind, value = self._element(values), "v"
        if self.dimensions > 1:
            value = "v::JSON"
        elif kind in ("DATE", "TIMESTAMP", "TIMESTAMPTZ"):
            if self.dimensions:
                value = f"list_transform(v, lambda e: {_ANCIENT.format('e')})"
            elif patterns.count_matches(values, ".* BC"):
                value = _ANCIENT.format("v")
        return Conversion(values, f"{value}::{kind}{'[]' * self.dimensions}")

    def comparing(self, conversion: Conversion, collation: str) -> Comparing:
        """Text sorts by a locale in Postgres, and DuckDB compares an enum with text as text."""
        is_alike = self.name in _ALIKE or (self.name == "numeric" and "DECIMAL" in conversion.sql)
        is_text = self.name in ("text", "varchar") or self.labels is not None
        return Comparing(is_alike or (is_text and not self.loose_collation), is_alike, collation)

    def _element(self, values: pa.ChunkedArray) -> str:
        if self.labels:
            return f"ENUM({', '.join(map(literal, self.labels))})"
        if self.name in ("numeric", "money"):
            return self._numeric(values)
        if self.name in ("vector", "halfvec"):  # pgvector
            return f"FLOAT[{self.modifier if self.modifier > 0 else ''}]"
        return (_AS_THEY_ARE | _THROUGH_TEXT).get(self.name, "VARCHAR")

    def _numeric(self, values: pa.ChunkedArray) -> str:
        """A DECIMAL if one holds the declared type, or if the values may be keys."""
        if self.dimensions > 1:
            return "DOUBLE"
        if self.dimensions:
            values = pa.chunked_array([c.flatten() for c in values.chunks], pa.string())
        if patterns.starts_with(values, b"NI") or patterns.starts_with(values, b"-", b"I"):
            return "DOUBLE"  # NaN and Infinity
        if self.name == "money":
            return "DECIMAL(22,3)"
        precision, scale = divmod(self.modifier - _HEADER, 1 << 16)
        if self.modifier >= _HEADER and scale <= precision <= _DECIMAL_DIGITS:
            return f"DECIMAL({precision},{scale})"
        if patterns.all_match(values, rf"-?\d{{1,{_DECIMAL_DIGITS}}}"):
            return f"DECIMAL({_DECIMAL_DIGITS},0)"
        return _exact_where_needed(values)


def _exact_where_needed(numbers: pa.ChunkedArray) -> str:
    """DOUBLE, unless that would round a whole part or merge two values, and a DECIMAL would not."""

    def longest(texts: pa.Array, without: str) -> int:
        return int(pc.max(pc.binary_length(pc.replace_substring_regex(texts, without, ""))).as_py())

    if pc.max(pc.binary_length(numbers)).as_py() <= _DOUBLE_DIGITS:
        return "DOUBLE"
    distinct = pc.unique(pc.replace_substring_regex(numbers, r"\.0*$|(\.\d*[1-9])0*$", r"\1"))
    distinct = distinct.drop_null()
    whole, scale = longest(distinct, r"^-|\..*"), longest(distinct, r"^[^.]*\.?")
    if whole + scale > _DECIMAL_DIGITS:
        return "DOUBLE"
    merges = len(pc.unique(distinct.cast(pa.float64()))) < len(distinct)
    return f"DECIMAL({_DECIMAL_DIGITS},{scale})" if whole > _DOUBLE_DIGITS or merges else "DOUBLE"
