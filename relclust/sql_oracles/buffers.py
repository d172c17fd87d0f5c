"""Give back the memory in which DuckDB keeps the blocks of a file that it has read."""

from __future__ import annotations

from contextlib import suppress

from relclust.base.errors import StatementError
from relclust.base.quoting import literal
from relclust.sources.duck.session import Session

_WORTH_IT = 1 << 24  # bytes
_SPARE = 1 << 22  # so that no temporary table has to go to disk


def drop_file_blocks(session: Session) -> None:
    """Only in a database that no other connection uses, as the limit is one for all of them."""
    if not session.frozen:
        return
    with suppress(StatementError):
        ((blocks, others, connections, limit),) = session.rows(
            "SELECT sum(if(tag = 'BASE_TABLE', memory_usage_bytes, 0)), "
            "sum(if(tag = 'BASE_TABLE', 0, memory_usage_bytes)), "
            "(FROM duckdb_connection_count()), current_setting('memory_limit') FROM duckdb_memory()"
        )
        if connections == 1 and blocks > _WORTH_IT:
            try:
                session.run(f"SET memory_limit = '{others + _SPARE}B'")
            finally:
                session.run(f"SET memory_limit = {literal(limit)}")
