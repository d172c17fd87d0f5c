"""Copy a table from the user's connection to ours, with its types and collations."""

from __future__ import annotations

import re

import pyarrow as pa

from relclust.db.session import Session
from relclust.errors import RelclustError
from relclust.quoting import quote

_LOSSY_IN_ARROW = re.compile(r"HUGEINT|\bBIT\b|TIME WITH TIME ZONE|BIGNUM|VARINT")


def copy_table(user: Session, session: Session, path: str, create: str, is_frame: bool) -> None:
    """Give `session` a table at the same path. `create` is CREATE or CREATE TEMP."""
    declared, selected = [], []
    for name, kind in user.describe(f"FROM {path}"):
        collations = None
        if "VARCHAR" in kind and not is_frame:
            collations = user.collations(f"SELECT {quote(name)} FROM {path}")
        if collations and kind != "VARCHAR":
            raise RelclustError(
                f"{path}.{name} has a collation inside a list or struct, which a copy would "
                "lose. Store and commit the table first."
            )
        declared.append(
            f"{quote(name)} {kind}" + (f" COLLATE {min(collations)}" if collations else "")
        )
        selected.append(quote(name) + ("::VARCHAR" if _LOSSY_IN_ARROW.search(kind) else ""))
    session.run(f"{create} TABLE {path} ({', '.join(declared)})")
    for batch in user.batches(f"SELECT {', '.join(selected)} FROM {path}"):
        with session.borrowed(pa.Table.from_batches([batch])) as rows:
            session.run(f"INSERT INTO {path} FROM {rows}")
