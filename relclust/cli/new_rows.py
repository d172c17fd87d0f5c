"""Read the rows for `predict` as the fit read its own."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from relclust.base.errors import RelclustError
from relclust.base.quoting import find_name, fold_case, quote
from relclust.sources import folders, opening
from relclust.sources.databases.urls import without_password
from relclust.sources.duck.blank import check_query
from relclust.sources.text.options import Precedent

if TYPE_CHECKING:
    from relclust.results.clustering import Clustering


def read_new_rows(
    model: Clustering, source: str, query: str | None, csv: Mapping[str, Any] | None
) -> pa.Table:
    """The options `csv` come before all that the model knows."""
    columns = (name for feature in model.model.features for name in feature.outputs)
    types = {fold_case(name): model.model.outputs[name] for name in columns}
    given = model.origin.reading.get("csv") or {}
    # A new file may prove to be written otherwise, as relclust's own are.
    leanings = {
        name: str(value)
        for name, value in given.items()
        if name in ("delimiter", "decimal") or value in ("dmy", "mdy")
    }
    kept = {name: value for name, value in given.items() if name not in (*leanings, "header")}
    forms = {
        column: form | leanings
        for column, form in model.details.get("file_forms", {"": {}}).items()
    }
    query = check_query(_whole_table(source) if query is None else query)
    with opening.open_session(
        source, query, kept | dict(csv or {}), precedent=Precedent(forms, types)
    ) as session:
        rows = session.arrow(session.restated.get(query, query))
        for (_, column), doubt in session.doubts.items():
            name = find_name(column, rows.column_names)
            is_feature = name and len(rows) and types.get(fold_case(column), "VARCHAR") != "VARCHAR"
            if is_feature and pa.types.is_string(rows.schema.field(name).type):
                raise RelclustError(doubt)
    return rows


def _whole_table(source: str) -> str:
    is_files = opening.kind_of(source).takes is folders.has_tables
    tables = folders.list_tables(source) if is_files else []
    usual = [(n, t) for n, t in tables if not (isinstance(t, folders.Files) and t.gives_way)]
    if len(usual or tables) != 1:
        raise RelclustError(
            f"{without_password(source)} is not one table. Add a QUERY that selects the rows."
        )
    return f"FROM {quote((usual or tables)[0][0])}"
