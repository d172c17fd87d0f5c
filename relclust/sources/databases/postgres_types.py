"""How each Postgres type travels: as it is, or as text that DuckDB casts."""

from __future__ import annotations

from dataclasses import dataclass

import pyarrow as pa

from relclust.base.quoting import literal
from relclust.sources.text import patterns
from relclust.sources.text.conversions import Conversion

_DECIMAL_DIGITS = 38
_HEADER = 4  # that a type modifier counts
_AS_THEY_ARE = {
    **{"bool": "BOOLEAN", "int2": "SMALLINT", "int4": "INTEGER", "int8": "BIGINT"},
    **{"float4": "FLOAT", "float8": "DOUBLE", "bytea": "BLOB", "interval": "INTERVAL"},
}
_THROUGH_TEXT = {  # the driver would misread infinite dates, and has no type for the rest
    **{"date": "DATE", "timestamp": "TIMESTAMP", "timestamptz": "TIMESTAMPTZ", "time": "TIME"},
    **{"timetz": "TIMETZ", "uuid": "UUID", "json": "JSON", "jsonb": "JSON", "oid": "UINTEGER"},
}


@dataclass(frozen=True)
class ColumnType:
    """Domains are given by their base type, and arrays by their elements."""

    name: str
    modifier: int
    labels: tuple[str, ...] | None  # of an enum, in order
    dimensions: int  # 0 unless it is an array

    @property
    def collation(self) -> str:
        return "NOCASE" if self.name == "citext" and not self.dimensions else ""

    def selected(self, column: str) -> str:
        """SQL for Postgres. The driver would flatten an array of several dimensions."""
        if self.dimensions > 1:
            return f"to_json({column})::text"
        brackets = "[]" * self.dimensions
        if self.name in _AS_THEY_ARE:
            return f"{column}::{self.name}{brackets}"
        via = f"::numeric{brackets}" if self.name == "money" else ""
        return f"{column}{via}::text{brackets}"

    def conversion(self, values: pa.ChunkedArray) -> Conversion:
        kind, value = self._element(values), "v"
        if self.dimensions > 1:
            value = "v::JSON"
        elif not self.dimensions and kind in ("DATE", "TIMESTAMP", "TIMESTAMPTZ"):
            is_ancient = patterns.count_matches(values, ".* BC")
            value = r"regexp_replace(v, '^(\S+)(.*) BC$', '\1 (BC)\2')" if is_ancient else "v"
        return Conversion(values, f"{value}::{kind}{'[]' * self.dimensions}")

    def _element(self, values: pa.ChunkedArray) -> str:
        if self.labels:
            return f"ENUM({', '.join(map(literal, self.labels))})"
        if self.name in ("numeric", "money"):
            return self._numeric(values)
        if self.name in ("vector", "halfvec"):  # pgvector
            return f"FLOAT[{self.modifier if self.modifier > 0 else ''}]"
        return (_AS_THEY_ARE | _THROUGH_TEXT).get(self.name, "VARCHAR")

    def _numeric(self, values: pa.ChunkedArray) -> str:
        """A DECIMAL if one holds the declared type, or else whole numbers that may be keys."""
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
        is_whole = patterns.all_match(values, rf"-?\d{{1,{_DECIMAL_DIGITS}}}")
        return f"DECIMAL({_DECIMAL_DIGITS},0)" if is_whole else "DOUBLE"
