"""Named tables: a folder of files, one data file, or a dict of files and frames."""

from __future__ import annotations

import glob
import os
import re
import warnings
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, cast

from relclust.base.errors import RelclustError, RelclustWarning, warn
from relclust.base.quoting import fold_case
from relclust.plan import tokens
from relclust.sources import arrow_files, csv_files, json_files, parquet, workbooks
from relclust.sources.duck import settings
from relclust.sources.frames import load_frame
from relclust.sources.keys import reconcile_keys
from relclust.sources.kinds import FileFormat, FileSession, Reading
from relclust.sources.needs import needs_of
from relclust.sources.text.na_codes import settle_na
from relclust.sources.text.patterns import SIGN

CSV = FileFormat("CSV", csv_files.SUFFIXES, csv_files.load_csv)
PARQUET = FileFormat("Parquet", parquet.SUFFIXES, parquet.load_parquet)
FORMATS = (
    CSV,
    PARQUET,
    FileFormat("JSON", json_files.SUFFIXES, json_files.load_json, gives_way=True),
    FileFormat("Arrow", arrow_files.SUFFIXES, arrow_files.load_arrow, gives_way=True),
    FileFormat("Excel", workbooks.SUFFIXES, workbooks.load_workbook, gives_way=True),
)
_QUOTED_AMOUNT = re.compile(rf"-?{SIGN} ?[-\d.,]+|[-\d.,]+ ?{SIGN}")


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

    @property
    def gives_way(self) -> bool:
        return all(found.gives_way for found in self.formats)


def has_tables(source: Any) -> bool:
    if not isinstance(source, str | os.PathLike):
        return isinstance(source, Mapping)
    path = Path(source).expanduser()
    return bool(str(source)) and os.path.exists(path) and (path.is_dir() or bool(_stem(path)))


def open_tables(source: Any, reading: Reading) -> FileSession:
    """A private database with the tables that the query names."""
    with ExitStack() as cleanup:
        session = _load_all(source, reading)
        cleanup.callback(session.close)
        query = reading.query
        if query and session.has_amounts and _takes_amounts_for_text(session, query):
            with warnings.catch_warnings(action="ignore", category=RelclustWarning):
                as_text = _load_all(source, replace(reading, takes_signs=False))
            if as_text.binds(query):
                return as_text
            as_text.close()
        elif query and session.empty:
            _check_empty(session, query)
        cleanup.pop_all()
        return session


def _load_all(source: Any, reading: Reading) -> FileSession:
    tables = list_tables(source)
    session = cast(FileSession, FileSession.in_memory(max_memory=reading.max_memory))
    session.tables = sorted({name for name, _ in tables})
    try:
        if reading.meaning:
            settings.adopt(session, reading.meaning)
        session.needs = needs_of(session, reading.query)
        chosen = needed(_with_file_name(tables), reading.query)
        for name, table in chosen.items():
            try:
                _load(session, name, table, reading)
            except RelclustError as error:
                is_aside = isinstance(table, Files) and table.gives_way and len(tables) > 1
                if not is_aside or _is_named(name, session):
                    raise
                if reading.query is None:
                    warn(f"The table {name!r} is left out. {error}")
        if not chosen and tables and isinstance(tables[0][1], workbooks.Sheet):
            workbooks.check_filled(tables[0][1].path)
        settle_na(session, reading)
        if len(chosen) > 1:
            reconcile_keys(session, session.needs)
    except BaseException:
        session.close()
        raise
    return session


def _is_named(name: str, session: FileSession) -> bool:
    """A folder may hold settings or notes as JSON, whose name the query uses for a column."""
    return any(fold_case(name) in path for path in session.needs.tables or ())


def _takes_amounts_for_text(session: FileSession, query: str) -> bool:
    """As replace(price, '$', '') and rate = '5%' do."""
    texts = (token.text for token in tokens.tokenize(query).tokens if token.is_string)
    return any(map(_QUOTED_AMOUNT.fullmatch, texts)) or not session.binds(query)


def _check_empty(session: FileSession, query: str) -> None:
    """Columns without values have no type, on which the query may fail."""
    try:
        session.describe(query)
    except RelclustError as error:
        raise RelclustError(f"{session.empty[0]} {error}") from None


def _with_file_name(tables: list[tuple[str, Any]]) -> list[tuple[str, Any]]:
    """The one sheet of a workbook also goes by the name of the file, as it does in a folder."""
    name, table = tables[0] if len(tables) == 1 else ("", None)
    if not isinstance(table, workbooks.Sheet):
        return tables
    stem = _stem(Path(table.path))
    return tables if fold_case(stem) == fold_case(name) else [*tables, (stem, table)]


def list_tables(source: Any) -> list[tuple[str, Any]]:
    """The name of each table, with its files or its frame."""
    if isinstance(source, Mapping):
        return [(str(name), _files_or_frame(str(name), table)) for name, table in source.items()]
    path = Path(source).expanduser().absolute()
    if path.is_file() and path.name.lower().endswith(workbooks.SUFFIXES):
        return [(sheet.name, sheet) for sheet in workbooks.sheets(str(path))]
    try:
        entries = sorted(path.iterdir()) if path.is_dir() else [path]
        found = [
            (_stem(entry) or entry.name, _data_files(entry, entry.parent)) for entry in entries
        ]
    except OSError as error:
        raise RelclustError(f"Cannot read {error.filename}: {error.strerror}.") from error
    tables = [(name, Files(tuple(paths))) for name, paths in found if paths]
    if not tables:
        raise RelclustError(
            f"The folder {source} holds no .csv, .tsv, .parquet, .json, .feather or .xlsx file."
        )
    taken = {fold_case(name) for name, files in tables if not files.gives_way}
    return [(n, files) for n, files in tables if not (files.gives_way and fold_case(n) in taken)]


def needed(tables: list[tuple[str, Any]], query: str | None) -> dict[str, Any]:
    """The tables whose names the query mentions."""
    words = None if query is None else tokens.mentioned(query)
    chosen: dict[str, tuple[str, Any]] = {}
    for name, table in tables:
        key = fold_case(name)
        if key in chosen and words is None and isinstance(table, Files) and table.gives_way:
            warn(f"{table.paths[0]} is left out, since another file is the table {name!r}.")
            continue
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
    found = [
        str(file)
        for file in (sorted(path.rglob("*")) if path.is_dir() else [path])
        if _stem(file)
        and file.is_file()
        and not any(p.startswith((".", "~$", "_temporary")) for p in file.relative_to(root).parts)
    ]
    return [file for file in found if not Files((file,)).gives_way] or found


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


def _load(session: FileSession, name: str, table: Any, reading: Reading) -> None:
    if isinstance(table, workbooks.Sheet):
        workbooks.load_sheet(session, name, table, reading)
        return
    if not isinstance(table, Files):
        load_frame(session, name, table)
        return
    first, *others = sorted(table.formats, key=FORMATS.index)
    if others:
        raise RelclustError(
            f"The table {name!r} mixes {first.title} and {others[0].title} files. Keep one kind."
        )
    first.load(session, name, table.paths, reading)
