"""Build TPC-H with tpchgen-cli, as a DuckDB file or as a folder of Parquet files."""

from __future__ import annotations

import argparse
import shutil
import subprocess
import sysconfig
import tempfile
from pathlib import Path

import duckdb

from relclust.base.errors import RelclustError, missing_extra
from relclust.base.quoting import literal


def build(target: Path, scale: float) -> None:
    if target.exists():
        raise RelclustError(f"{target} exists. Name a new file or folder.")
    program = shutil.which("tpchgen-cli", path=sysconfig.get_path("scripts")) or shutil.which(
        "tpchgen-cli"
    )
    if program is None:
        raise missing_extra("tpchgen-cli", "dev")
    target.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=target.parent) as scratch:
        built = folder = Path(scratch, "tables")
        subprocess.run([program, "parquet", "-s", str(scale), "--output-dir", folder], check=True)
        if target.suffix == ".duckdb":
            built = Path(scratch, target.name)
            with duckdb.connect(built) as con:
                for path in sorted(folder.glob("*.parquet")):
                    con.execute(f"CREATE TABLE {path.stem} AS FROM {literal(str(path))}")
        built.rename(target)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("target", type=Path, help="FILE.duckdb, or a folder")
    parser.add_argument("--scale", type=float, default=1.0, help="the scale factor (default: 1)")
    arguments = parser.parse_args()
    try:
        build(arguments.target, arguments.scale)
    except RelclustError as error:
        parser.exit(1, f"{error}\n")
