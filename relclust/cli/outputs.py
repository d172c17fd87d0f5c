"""Where a command's results go. No file is overwritten without --force."""

from __future__ import annotations

import json
import os
import re
import sys
import urllib.parse
from argparse import Namespace
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import pyarrow as pa

from relclust.base.errors import RelclustError
from relclust.views import files, plots, terminal

MODEL, CLEAN_SQL = "model.json", "clean.sql"
FIT_FILES = (
    r"model\.json|(centers|outliers|sizes|examples|clusters|reasons|removed_.+)\.(parquet|csv)"
)


def check_output(path: str | None, force: bool, is_picture: bool = False) -> None:
    if path is not None and os.path.lexists(path) and not force:
        raise RelclustError(f"{path} exists. Name another file, or pass --force to overwrite it.")
    if path is not None and is_picture:
        plots.check_installed()


def check_plot_output(args: Namespace) -> None:
    if args.plot and Path(args.plot).suffix.lower() != ".png":
        raise RelclustError(f"--plot must end in .png, and {args.plot} does not.")
    check_output(args.plot, args.force, is_picture=True)


def check_table_output(args: Namespace) -> None:
    if args.out and Path(args.out).suffix.lower() not in (".csv", ".parquet"):
        raise RelclustError(f"--out must end in .csv or .parquet, and {args.out} does not.")
    check_output(args.out, args.force)


def emit(table: pa.Table, args: Namespace) -> None:
    if args.out:
        with files.replacing(args.out) as scratch:
            files.write_table(table, scratch, Path(args.out).suffix.lower()[1:])
    if args.json:
        print(json.dumps(files.json_rows(table)))
    elif not args.out and sys.stdout.isatty():
        print(terminal.table_in_full(table))
    elif not args.out:
        files.write_csv(table, sys.stdout, "\n")


def write_picture(figure: Any, path: str) -> None:
    with files.replacing(path) as scratch:
        scratch.write_bytes(plots.as_png(figure))


def write_text(content: str, path: Path) -> None:
    with files.replacing(path) as scratch:
        scratch.write_text(content, encoding="utf-8", newline="")


def earlier_files(folder: Path, names: str, force: bool) -> list[Path]:
    """The files in the folder that have these names, which a command would write."""
    if os.path.lexists(folder) and not folder.is_dir():
        raise RelclustError(f"--out takes a folder, and {folder} is a file. Name another.")
    found = [p for p in sorted(folder.glob("*")) if re.fullmatch(names, p.name)]
    for path in found:
        check_output(str(path), force)
    return found


def check_not_among(inputs: list[str], replaced: list[Path]) -> None:
    """A reviewed list of findings must not be lost to the next run's own."""
    for path in inputs:
        if os.path.exists(path) and any(os.path.samefile(path, other) for other in replaced):
            raise RelclustError(f"--out would overwrite {path}. Move that file out of the folder.")


def write_folder(
    folder: Path,
    tables: dict[str, pa.Table],
    kind: str,
    other: tuple[str, Callable[[Path], None]] | None,
    earlier: list[Path],
) -> None:
    """No file is replaced until all are written. `other` is one more, with what writes it."""
    name, write = other or ("", lambda path: None)
    run = "fit" if name == MODEL else "run"
    folder.mkdir(parents=True, exist_ok=True)
    paths = {folder / f"{name}.{kind}": table for name, table in tables.items()}
    with ExitStack() as written:
        for path, table in paths.items():
            files.write_table(table, written.enter_context(files.replacing(path)), kind)
        write(folder / name)
    if stale := [path.name for path in earlier if path not in paths and path.name != name]:
        print(
            f"relclust: not from this {run}, and left in {folder}: {', '.join(stale)}",
            file=sys.stderr,
        )


def file_name(alias: str) -> str:
    return re.sub(
        r"[^\w -]", lambda found: urllib.parse.quote(found[0], safe="").replace(".", "%2E"), alias
    )
