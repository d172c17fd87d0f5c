"""Write to a user's DuckDB file, which happens only where a flag asks for it."""

from __future__ import annotations

from contextlib import suppress

import pyarrow as pa

from relclust.base.errors import RelclustError
from relclust.base.quoting import quote
from relclust.plan.tokens import tokenize
from relclust.sources import database_files, opening
from relclust.sources.databases.urls import without_password
from relclust.sources.duck.session import Session
from relclust.sources.duck.typed_rows import typed_rows


def open_for_writing(source: str, flag: str) -> Session:
    if opening.kind_of(source).takes is not database_files.is_file:
        raise RelclustError(
            f"{flag} writes to a DuckDB file, and {without_password(source)} is none. Write the "
            "rows to a file instead."
        )
    return database_files.open_writable(source)


def check_new_table(source: str, name: str, force: bool) -> None:
    with open_for_writing(source, "--into") as session:
        if session.binds(f"DESCRIBE {_path(name)}") and not force:
            raise RelclustError(
                f"The table {name} exists. Name another, or pass --force to replace it."
            )


def write_table(source: str, name: str, rows: pa.Table, types: dict[str, str], force: bool) -> None:
    """`types` has DuckDB's type of the columns that came from there."""
    with open_for_writing(source, "--into") as session, typed_rows(session, rows, types) as select:
        session.run(f"CREATE {'OR REPLACE ' * force}TABLE {_path(name)} AS {select}")


def _path(name: str) -> str:
    """A name such as `mart.labels` has parts. Any other text is one name."""
    with suppress(RelclustError):
        if (tokens := tokenize(name)).is_name:
            return ".".join(map(quote, tokens.names()))
    return quote(name)
