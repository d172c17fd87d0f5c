"""Hand rows to the macro relclust_sample as text, from which it casts them to the query's types."""

from __future__ import annotations

import pyarrow as pa

from relclust.base.errors import RelclustError
from relclust.base.quoting import quote
from relclust.sources.duck.arrow_types import IS_DUCKDB_2, incoming, type_ids, with_stand_ins
from relclust.sources.duck.session import Session

_NOT_FROM_JSON = {"bignum", "bit", "tuple"} | (set() if IS_DUCKDB_2 else {"blob"})
_AS_THEY_ARE = {"varchar", "null"}


def rows_as_text(session: Session, rows: pa.Table, query: str) -> str:
    """A JSON list with the text of each row. `session` must be able to bind the query."""
    with session.running(query):
        kinds = session.con.sql(query).types
    inner = {name for kind in kinds for name in type_ids(kind)}
    unreadable = inner & _NOT_FROM_JSON
    if "variant" in inner or ("union" in inner and unreadable):
        what = (
            "VARIANT" if "variant" in inner else f"{min(unreadable).upper()} together with a UNION"
        )
        raise RelclustError(
            f"relclust_sample cannot give a {what}. Cast it to JSON or VARCHAR in the query, or "
            "sample from Python."
        )
    has_json_list = any("JSON[" in str(kind) for kind in kinds)  # a NULL in its text is not JSON
    needs_json = "union" in inner or (has_json_list and not unreadable)  # text has no tags
    as_text = dict.fromkeys(inner - _AS_THEY_ARE, "VARCHAR")
    columns = []
    for name, kind in zip(map(quote, rows.column_names), kinds, strict=True):
        cast = f"::{with_stand_ins(kind, as_text)}" if needs_json else ""
        columns.append(f"{incoming(name, kind)}{cast} AS {name}")
    text = "to_json(_rc_row)::VARCHAR" if needs_json else "_rc_row::VARCHAR"
    with session.borrowed(rows) as table:
        return session.value(
            f"SELECT coalesce(to_json(list({text}))::VARCHAR, '[]') "
            f"FROM (SELECT {', '.join(columns)} FROM {table}) _rc_row"
        )


def typed_rows_sql(answer: str, row: str) -> str:
    """A SELECT of the rows in _rc_answer of the table `answer`, typed like the struct `row`."""
    texts = f"""(SELECT unnest(from_json(_rc_answer, '["VARCHAR"]')) AS _rc_text FROM {answer})"""
    is_json = """starts_with(_rc_text, '{"')"""
    return (
        f"SELECT unnest(cast_to_type(_rc_text, {row})) FROM {texts} WHERE NOT {is_json} UNION ALL "
        f"SELECT unnest(cast_to_type(_rc_text::JSON, {row})) FROM {texts} WHERE {is_json}"
    )
