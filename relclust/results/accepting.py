"""The id of a finding, and the list of those that a user has reviewed and accepted.

An id is a digest of the row's key or values, the column and the wrong value. So it stays the same
wherever the row moves, and changes with the value. It starts with letters, so that no spreadsheet
takes it for a number.
"""

from __future__ import annotations

import hashlib
import json
import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pyarrow as pa

from relclust.base.errors import RelclustError, warn
from relclust.base.quoting import find_name, quote
from relclust.sources import folders
from relclust.sources.opening import open_session

_ID = re.compile(r"(?<![0-9a-z])rc[0-9a-f]{16}(?![0-9a-z])")
_TITLE = re.compile(r"""(?m)(?:^|[,;\t|])\W*id\W*?(?:$|[,;\t|])""")
_NOT_TEXT = (".parquet", ".xlsx", ".xlsm", ".xls", ".ods", ".feather", ".arrow", ".gz")
_NO_IDS = "has no column id. Give an earlier ranking or findings, with that column."


def finding_id(*parts: object) -> str:
    return "rc" + hashlib.sha256(json.dumps(parts, default=str).encode()).hexdigest()[:16]


def accepted_ids(given: Any) -> frozenset[str]:
    """From a result, a table or a file of its findings, or a list of their ids or of such files."""
    if given is None:
        return frozenset()
    if isinstance(given, str) and _ID.fullmatch(given):
        return frozenset([given])
    if isinstance(given, str | os.PathLike):
        return _in_file(Path(given).expanduser())
    if isinstance(given, list | tuple | set | frozenset):
        parts = (part.get("id") if isinstance(part, dict) else part for part in given)
        return frozenset().union(*map(accepted_ids, parts))
    if isinstance(given, pa.Array | pa.ChunkedArray):
        return _among(given.to_pylist(), "accept")
    if isinstance(given, int | float | bytes):
        raise RelclustError(f"accept must be a table or a file of findings, not {given!r}.")
    whole = (getattr(type(given), "__module__", "").startswith("relclust.")) and vars(given)
    return _in_table(whole.get("findings", whole.get("ranking")) if whole else given, "accept")


def _in_file(path: Path) -> frozenset[str]:
    """The ids are picked out of the bytes, so the delimiter, quotes and encoding do not matter."""
    if path.name.lower().endswith(_NOT_TEXT) and path.is_file():
        return _in_table(str(path), str(path))
    try:
        text = path.read_bytes().replace(b"\0", b"").decode("ascii", "ignore").lower()
    except OSError as error:
        raise RelclustError(f"Cannot read {path}: {error.strerror}.") from error
    found = frozenset(_ID.findall(text))
    if not found and text.strip() and not _TITLE.search(text.replace("\r", "\n")):
        raise RelclustError(f"{path} {_NO_IDS}")
    return found


def _in_table(table: Any, title: str) -> frozenset[str]:
    source = table if isinstance(table, str) else {"t": table}
    with open_session(source, None) as session:
        name = quote(folders.list_tables(source)[0][0])
        column = find_name("id", dict(session.describe(f"FROM {name}")))
        if column is None:
            raise RelclustError(f"{title} {_NO_IDS}")
        return _among(
            (v for (v,) in session.rows(f"SELECT {quote(column)}::VARCHAR FROM {name}")), title
        )


def _among(values: Iterable[object], title: str) -> frozenset[str]:
    texts = {str(value).strip().lower() for value in values if value is not None} - {""}
    found = frozenset(filter(_ID.fullmatch, texts))
    if odd := texts - found:
        message = f"{title} has the id {min(odd)!r}, which is not that of a finding."
        if not found:
            raise RelclustError(f"{message} Give an earlier ranking or findings.")
        warn(message)
    return found
