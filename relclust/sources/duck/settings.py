"""Carry the user's settings to our connection. No setting of their database is ever changed."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress

import duckdb

from relclust.base.errors import RelclustError, StatementError
from relclust.base.quoting import literal
from relclust.sources.duck.session import Session
from relclust.sources.duck.setting_kinds import FIXED, MEANING, RESTRICTIONS

Settings = Mapping[str, str]

# DuckDB 2 leaves deprecated settings out of the plain list, though they still act.
ALL_SETTINGS = (
    "duckdb_settings()"
    if duckdb.__version__.startswith("1.")
    else "duckdb_settings(include_all := true)"
)
_WANTED = (*MEANING, *RESTRICTIONS, *FIXED, "temp_directory")
SETTINGS_SQL = (
    f"SELECT s.name, s.value FROM {ALL_SETTINGS} s "
    f"WHERE s.value IS NOT NULL AND s.name IN ({', '.join(map(literal, _WANTED))})"
)
# The restrictions that can differ between two connections to one database.
_OF_A_CONNECTION = (
    "max_execution_time",
    "max_expression_depth",
    "operator_memory_limit",
    "pivot_limit",
)
# A plain SET of these reaches every connection, unless it has a value of its own.
_SHARED = ("default_collation", "default_order", "default_null_order", *FIXED)
_REMOTE_FILE_SYSTEMS = {
    "HTTPFileSystem": ("http", "https"),
    "S3FileSystem": ("s3", "s3a", "s3n", "gs", "gcs", "r2"),
    "HuggingFaceFileSystem": ("hf",),
    "AzureBlobStorageFileSystem": ("az", "azure"),
    "AzureDfsStorageFileSystem": ("abfs", "abfss"),
}
_URL = re.compile(r"""['"](([a-z0-9]+)://[^'"]+)['"]""")


def read(session: Session) -> dict[str, str]:
    """The settings that an answer depends on, and the restrictions."""
    return dict(session.rows(SETTINGS_SQL))


def meaning(settings: Settings) -> dict[str, str]:
    """Those that decide what a query returns."""
    return {name: settings[name] for name in MEANING if name in settings}


def adopt(session: Session, settings: Settings, present: Settings | None = None) -> list[str]:
    """Make a query mean on this one connection what it does under `settings`.

    `present` are its own settings, where they are known. Returns those that DuckDB refused, as it
    does in a locked configuration.
    """
    present = read(session) if present is None else present
    wanted = {name: settings[name] for name in (*MEANING, *_OF_A_CONNECTION) if name in settings}
    refused = []
    for name, value in (wanted | FIXED).items():
        differs = present.get(name) != value
        if differs and name in FIXED and name not in present:
            continue
        if differs or name in _SHARED:
            scope = "" if name == "search_path" else "SESSION"  # DuckDB refuses the word there
            try:
                session.run(f"SET {scope} {name} = {literal(value)}")
            except StatementError:
                refused += [name] if differs else []
    return refused


def private_database(settings: Settings) -> Session:
    """An empty database that spills where the user's does, if theirs does."""
    folder = settings.get("temp_directory", "")
    is_chosen = bool(folder) and not folder.endswith(".tmp")  # as DuckDB's defaults do
    if is_chosen:
        with suppress(OSError):
            os.makedirs(folder, exist_ok=True)
    session = Session.in_memory(folder if is_chosen and os.path.isdir(folder) else None)
    if not folder:
        session.run("SET temp_directory = ''")
    return session


def restrict(private: Session, settings: Settings, cursor: Session, texts: Iterable[str]) -> None:
    """Forbid in a private database all that is forbidden in the one behind `cursor`.

    `texts` is the SQL that is going to run there.
    """
    present = read(private)
    disabled = _disabled_file_systems(cursor, texts)
    for name in RESTRICTIONS:
        if name == "enable_external_access":
            private.run(f"SET disabled_filesystems = {literal(','.join(disabled))}")
        if name in settings and settings[name] != present.get(name):
            try:
                private.run(f"SET {name} = {_value(cursor, name, settings[name])}")
            except StatementError as error:
                raise RelclustError(
                    f"relclust needs a private database here, and cannot give it your {name}: "
                    f"{error} End the transaction, or unlock the configuration."
                ) from None


def _value(cursor: Session, name: str, text: str) -> str:
    if not text.startswith("["):
        return literal(text)
    entries = cursor.value(f"SELECT current_setting({literal(name)})")
    return f"[{', '.join(map(literal, entries))}]"


def _disabled_file_systems(cursor: Session, texts: Iterable[str]) -> list[str]:
    """DuckDB does not tell which are disabled, so each is off until the user's database uses it."""

    def is_disabled(path: str) -> bool:
        try:
            cursor.run(f"FROM glob({literal(path)}) LIMIT 1")
        except StatementError as error:
            return "has been disabled" in str(error)
        return False

    urls = {scheme: url for text in texts for url, scheme in _URL.findall(text)}
    disabled = []
    for name, schemes in _REMOTE_FILE_SYSTEMS.items():
        named = [urls[scheme] for scheme in schemes if scheme in urls]
        if not named or is_disabled(named[0]):
            disabled.append(name)
    # Where external access is off, only an allowed path gets as far as its file system.
    ((paths, folders),) = cursor.rows(
        "SELECT current_setting('allowed_paths'), current_setting('allowed_directories')"
    )
    allowed = [*paths, *(os.path.join(folder, "relclust") for folder in folders)]
    local = [path for path in allowed if "://" not in path]
    if any(map(is_disabled, [os.devnull, *local])):
        disabled.append("LocalFileSystem")
    return disabled
