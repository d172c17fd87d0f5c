"""Named tables: a folder of files, one data file, or a dict of files and frames."""

from __future__ import annotations

import glob
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from relclust.base.errors import RelclustError
from relclust.base.quoting import fold_case
from relclust.plan import tokens
from relclust.sources import parquet
from relclust.sources.csv_types import load_csv
from relclust.sources.duck import settings
from relclust.sources.duck.session import Session
from relclust.sources.frames import load_frame
from relclust.sources.kinds import FileFormat, Reading

CSV = FileFormat("CSV", (".csv", ".tsv", ".csv.gz", ".tsv.gz"), load_csv)
PARQUET = FileFormat("Parquet", parquet.SUFFIXES, parquet.load_parquet)
FORMATS = (CSV, PARQUET)


@dataclass(frozen=True)
class Files:
    """The files of one table."""

    paths: tuple[str, ...]

    @property
    def formats(self) -> set[FileFormat]:
        """A file that is named in a dict may have any suffix, and is then taken for CSV."""
        return {
            next((found for found in FORMATS if path.lower().endswith(found.suffixes)), CSV)
            for path in self.paths
        }

    @property
    def is_parquet(self) -> bool:
        return self.formats == {PARQUET}


def has_tables(source: Any) -> bool:
    if not isinstance(source, str | os.PathLike):
        return isinstance(source, Mapping)
    path = Path(source).expanduser()
    return bool(str(source)) and os.path.exists(path) and (path.is_dir() or bool(_stem(path)))


def open_tables(source: Any, reading: Reading) -> Session:
    """A private database with the tables that the query names."""
    tables, session = list_tables(source), Session.in_memory()
    session.tables = sorted({name for name, _ in tables})
    try:
        if reading.meaning:
            settings.adopt(session, reading.meaning)
        for name, table in needed(tables, reading.query).items():
            _load(session, name, table, reading)
    except BaseException:
        session.close()
        raise
    return session


def list_tables(source: Any) -> list[tuple[str, Any]]:
    """The name of each table, with its files or its frame."""
    if isinstance(source, Mapping):
        return [(str(name), _files_or_frame(str(name), table)) for name, table in source.items()]
    path = Path(source).expanduser().absolute()
    try:
        entries = sorted(path.iterdir()) if path.is_dir() else [path]
        found = [
            (_stem(entry) or entry.name, _data_files(entry, entry.parent)) for entry in entries
        ]
    except OSError as error:
        raise RelclustError(f"Cannot read {error.filename}: {error.strerror}.") from error
    tables = [(name, Files(tuple(paths))) for name, paths in found if paths]
    if not tables:
        raise RelclustError(f"The folder {source} holds no .csv, .tsv or .parquet file.")
    return tables


def needed(tables: list[tuple[str, Any]], query: str | None) -> dict[str, Any]:
    """The tables whose names the query mentions."""
    words = None if query is None else tokens.mentioned(query)
    chosen: dict[str, tuple[str, Any]] = {}
    for name, table in tables:
        key = fold_case(name)
        if key in chosen:
            raise RelclustError(f"Two files or entries are both the table {name!r}. Rename one.")
        if words is None or key in words:
            chosen[key] = name, table
    return dict(chosen.values())


def _stem(path: Path) -> str:
    suffixes = (suffix for found in FORMATS for suffix in found.suffixes)
    suffix = next((s for s in suffixes if path.name.lower().endswith(s)), None)
    return path.name[: -len(suffix)] if suffix else ""


def _data_files(path: Path, root: Path) -> list[str]:
    """Data files at or under `path`, without hidden files and the leftovers of other programs."""
    return [
        str(file)
        for file in (sorted(path.rglob("*")) if path.is_dir() else [path])
        if _stem(file)
        and file.is_file()
        and not any(p.startswith((".", "~$", "_temporary")) for p in file.relative_to(root).parts)
    ]


def _files_or_frame(name: str, table: Any) -> Any:
    listed = table if isinstance(table, list | tuple) and table else [table]
    if not all(isinstance(entry, str | os.PathLike) for entry in listed):
        return table
    paths: list[str] = []
    for entry in listed:
        path = Path(entry).expanduser().absolute()
        matches = (
            [path] if os.path.exists(path) else map(Path, glob.glob(str(path), recursive=True))
        )
        found = [
            f for m in sorted(matches) for f in (_data_files(m, m) if m.is_dir() else [str(m)])
        ]
        if not found:
            raise RelclustError(f"No data file for the table {name!r} at {entry}. Check the path.")
        paths += found
    return Files(tuple(paths))


def _load(session: Session, name: str, table: Any, reading: Reading) -> None:
    if not isinstance(table, Files):
        load_frame(session, name, table)
        return
    first, *others = sorted(table.formats, key=FORMATS.index)
    if others:
        raise RelclustError(
            f"The table {name!r} mixes {first.title} and {others[0].title} files. Keep one kind."
        )
    first.load(session, name, table.paths, reading)
