"""The index of a pandas frame. One with a name is a column, and one without is no feature."""

from __future__ import annotations

import json
import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa

from relclust.base.arrays import as_column
from relclust.base.quoting import find_name, fold_case
from relclust.plan.model import Output, Query
from relclust.sources.duck.session import Session
from relclust.sources.kinds import FileSession

# As pandas names an index when it saves Parquet, and when it reads its own CSV file again.
_UNNAMED = re.compile(r"(__index_level_\d+__|Unnamed: 0(\.\d+)?)([_:]\d+)?")


@dataclass(frozen=True)
class NamedRange:
    """An index of evenly spaced numbers, of which pandas saves only this description."""

    name: str
    start: int
    step: int
    size: int


def with_index(frame: Any) -> Any:
    """A frame or a series as a frame in which each named level of the index is a column."""
    frame = frame if hasattr(frame, "columns") else frame.to_frame()
    taken, levels = [str(title) for title in frame.columns], []
    for level, name in enumerate(frame.index.names):
        if name is not None and find_name(str(name), taken) is None:
            taken.append(str(name))
            levels.append(level)
    return frame.reset_index(levels) if levels else frame


def named_range(notes: bytes | None, columns: list[str]) -> NamedRange | None:
    """`notes` are what pandas keeps in the metadata of an Arrow table or a Parquet file."""
    try:
        (index,) = json.loads(notes or b"")["index_columns"]
        start, stop, step = (int(index[part]) for part in ("start", "stop", "step"))
        if index["name"] is None or find_name(str(index["name"]), columns):
            return None
        return NamedRange(str(index["name"]), start, step, len(range(start, stop, step)))
    except (ValueError, TypeError, KeyError):
        return None


def with_range(table: pa.Table) -> pa.Table:
    """A table that was cut or filtered keeps the notes, which then describe other rows."""
    index = named_range((table.schema.metadata or {}).get(b"pandas"), table.column_names)
    if index is None or index.size != len(table):
        return table
    return table.add_column(
        0, index.name, as_column(index.start + index.step * np.arange(len(table)))
    )


def indexes_as_keys(session: Session, query: Query) -> list[Output]:
    """The outputs of the query. An unnamed index counts as a key, and so is no default feature."""
    in_files = session.indexes if isinstance(session, FileSession) else set()

    def is_index(output: Output) -> bool:
        column = output.expression.column
        source = column and (fold_case(query.relations[column[0]].name), column[1])
        return source in in_files or bool(_UNNAMED.fullmatch(output.name))

    return [replace(o, is_key=True) if is_index(o) else o for o in query.outputs]
