"""The command line's arguments. Nothing heavy is imported, so that --help answers at once."""

from __future__ import annotations

import argparse
from collections.abc import Iterable
from dataclasses import MISSING, replace
from typing import Any, NoReturn

from relclust import __version__
from relclust.base.errors import hide_passwords
from relclust.options.audit import AuditOptions
from relclust.options.declaring import Option, declared
from relclust.options.fit import FitOptions, SweepOptions
from relclust.options.join import JoinOptions
from relclust.options.segments import segment_options
from relclust.options.suspects import SuspectOptions

CHECK_FAILED = 3  # the exit status of --check; 1 is a mistake, and 2 a wrong flag
_COMMANDS = {
    "fit": (
        "choose k centers and z outliers",
        "fit nyc.duckdb weather.sql -k 5 -z 10 --outliers-from w",
        "fit nyc.duckdb weather.sql -k auto -z auto --objective means",
        "fit tables/ 'SELECT a.x, b.y FROM a JOIN b USING (id)' -k 8 -z 0.01 --json",
        "fit nyc.duckdb weather.sql -k 5 --out model/ --report report.html",
    ),
    "suspects": (
        "find the rows that look wrong, and say why",
        "suspects nyc.duckdb weather.sql",
        "suspects nyc.duckdb weather.sql --of w -n 20 --report suspects.html",
        "suspects nyc.duckdb weather.sql --check --threshold 8",
    ),
    "audit": (
        "find the wrong cells of a whole database, with no query",
        "audit nyc.duckdb --report audit.html --out review/ --save base.json",
        "audit nyc.duckdb --baseline base.json --where 'flights: month = 12' --check",
    ),
    "schema": (
        "find the keys and joins of a source",
        "schema nyc.duckdb --plot schema.png",
        "schema nyc.duckdb --query flights > flights.sql",
        "schema tables/ --joins 'orders.buyer = people.id'",
    ),
    "segment": (
        "group the rows of one table, by all that refers to them",
        "segment shop.duckdb customers",
        "segment nyc.duckdb planes -k 5 -z auto --out segments/ --report segments.html",
    ),
    "subset": (
        "a few results that cover a join, as a small database",
        "subset nyc.duckdb weather.sql -n 50 --out small.duckdb",
        "subset shop.duckdb 'FROM orders' -n 200 --categories status,country --out tables/",
    ),
    "sweep": (
        "the radius or the cost for several k or z",
        "sweep nyc.duckdb weather.sql -k 2 4 8 16 --plot k.png",
    ),
    "count": ("count the results of a join", "count nyc.duckdb weather.sql --box temp=32:50"),
    "sample": ("draw uniform results", "sample nyc.duckdb weather.sql -n 1000 --out sample.csv"),
    "explain": ("show the join tree and the features", "explain nyc.duckdb weather.sql"),
    "predict": (
        "label rows with a saved model",
        "predict model/ new_rows.csv --out labelled.parquet",
        "predict model/model.json nyc.duckdb weather.sql --out labelled.parquet",
    ),
    "label": (
        "give each row of one table its cluster, with a saved model",
        "label model/ nyc.duckdb p --out planes.parquet",
    ),
    "profiles": (
        "for each row of one table, its results and their means",
        "profiles nyc.duckdb weather.sql p --out planes.csv",
    ),
    "sql": (
        "run SQL with the relclust functions",
        "sql nyc.duckdb sql/flights.sql",
        "sql nyc.duckdb 'SELECT relclust_count($$FROM flights JOIN planes USING (tailnum)$$)'",
    ),
    "demo": ("three questions on the New York flights of 2013", "demo", "demo --save nyc.duckdb"),
    "compile": ("compile every kernel now, as for a container image", "compile"),
}
_SOURCE = "a DuckDB or SQLite file, a Postgres URL, a workbook, a data file, or a folder of them"


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        """argparse repeats a misplaced argument, which may be a URL."""
        super().error(hide_passwords(message))


def parser() -> argparse.ArgumentParser:
    top = _Parser(
        prog="relclust",
        description="Cluster a join and find its wrong records, without materializing it.",
        epilog=_examples([_COMMANDS[name][1] for name in ("demo", "fit", "audit")]),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    top.add_argument("--version", action="version", version=f"relclust {__version__}")
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")
    add = {
        name: commands.add_parser(
            name,
            help=summary,
            description=summary.capitalize() + ".",
            epilog=_examples(examples),
            formatter_class=argparse.RawDescriptionHelpFormatter,
        ).add_argument
        for name, (summary, *examples) in _COMMANDS.items()
    }
    for name in ("fit", "suspects", "sweep", "count", "sample", "explain", "profiles"):
        _join_arguments(add[name], is_measured=name not in ("count", "sample"))
    _flags(add["fit"], declared(FitOptions).values())
    _flags(add["sweep"], declared(SweepOptions).values(), several=("k", "z"))
    add["fit"]("--describe", action="store_true", help="add cluster sizes, ranges and reasons")
    add["fit"]("--out", metavar="DIR", help="write the model and its tables here")
    _flags(add["suspects"], declared(SuspectOptions).values())
    _audit_arguments(add["audit"])
    for name in ("suspects", "audit"):
        add[name]("--save", metavar="FILE", help="write what was learnt, as a baseline")
        add[name](
            "--check",
            action="store_true",
            help=f"exit with status {CHECK_FAILED} on a finding or shift, or if nothing was judged",
        )
    add["label"]("--into", metavar="TABLE", help="write the labels to this new table of SOURCE")
    add["sql"]("--write", action="store_true", help="open a DuckDB file for writing")
    add["suspects"]("--out", metavar="DIR", help="write the ranking, the rows and clean.sql here")
    for name in ("fit", "suspects"):
        add[name]("--format", choices=("parquet", "csv"), default="parquet", help="of those tables")
        add[name]("--report", metavar="FILE.html", help="write a single offline page")
    add["sample"]("-n", type=int, default=10, help="how many (default: 10)")
    add["sample"]("--seed", type=int)
    for name in ("predict", "label"):
        add[name]("model", metavar="MODEL", help="a model file, or the --out folder of a fit")
        add[name]("source", metavar="SOURCE", help=_SOURCE)
    for name in ("label", "profiles"):
        add[name]("alias", metavar="TABLE", help="its alias in the query")
    add["predict"](
        "query", metavar="QUERY", nargs="?", help="the rows to label, unless SOURCE is one table"
    )
    add["sql"]("source", metavar="SOURCE", help=_SOURCE)
    add["sql"](
        "query",
        metavar="SQL",
        nargs="?",
        help="statements or a .sql file (default: standard input)",
    )
    add["demo"](
        "--save", metavar="FILE", help="write the flights tables to a new DuckDB file instead"
    )
    for name in ("count", "sample"):
        add[name](
            "--box",
            action="append",
            metavar="COLUMN=LOW:HIGH",
            help="a closed range; a side may be empty; use LOW..HIGH for times",
        )
    for name in ("sample", "predict", "label", "profiles"):
        add[name](
            "--out",
            metavar="FILE",
            help="a .parquet or .csv file (default: CSV on standard output)",
        )
    for name in ("sweep", "explain"):
        add[name]("--plot", metavar="FILE.png", help="write the picture")
    for name in ("fit", "suspects", "sweep", "count", "sample", "predict", "label", "profiles"):
        add[name]("--json", action="store_true", help="print JSON")
    for name in ("fit", "suspects", "sweep", "sample", "explain", "predict", "label", "profiles"):
        add[name]("--force", action="store_true", help="overwrite files that exist")
    for name in ("predict", "sql"):
        _flags(add[name], [declared(JoinOptions)["csv"]])
    _schema_arguments(add["schema"])
    _segment_arguments(add["segment"])
    _subset_arguments(add["subset"])
    return top


def given(args: argparse.Namespace, kind: Any) -> dict[str, Any]:
    """The options of this class that the command line has."""
    found = {}
    for name, option in declared(kind).items():
        if option.flag and (value := vars(args).get(name)) is not None:
            found[name] = option.flag.parts(_flag(name), value) if option.flag.parts else value
    return found


def _schema_arguments(add: Any) -> None:
    add("source", metavar="SOURCE", help=_SOURCE)
    add("--query", metavar="TABLE", help="print a SELECT of this table with its parents")
    add("--plot", metavar="FILE.png", help="write the picture")
    _flags(add, [declared(JoinOptions)["csv"]])
    _database_arguments(add)


def _audit_arguments(add: Any) -> None:
    add("source", metavar="SOURCE", help=_SOURCE)
    options = declared(AuditOptions) | {"csv": declared(JoinOptions)["csv"]}
    _flags(add, [option for option in options.values() if option.name != "joins"])
    add("--out", metavar="DIR", help="write the findings, the problems and the rules here")
    add("--format", choices=("parquet", "csv"), default="csv", help="of those tables")
    add("--report", metavar="FILE.html", help="write a single offline page")
    _database_arguments(add)


def _segment_arguments(add: Any) -> None:
    add("source", metavar="SOURCE", help=_SOURCE)
    add("table", metavar="TABLE", help="the table whose rows are grouped")
    add("--query", metavar="QUERY", help="a SELECT or a .sql file, in place of the schema's joins")
    _flags(add, segment_options())
    add("--out", metavar="DIR", help="write the model, its tables and each row's label here")
    add("--format", choices=("parquet", "csv"), default="parquet", help="of those tables")
    add("--report", metavar="FILE.html", help="write a single offline page")
    add("--plot", metavar="FILE.png", help="write the picture")
    _database_arguments(add)


def _subset_arguments(add: Any) -> None:
    _join_arguments(add, is_measured=True, nulls="mean")
    add("-n", type=int, default=50, help="how many results (default: 50)")
    add("--out", metavar="PATH", help="a new .duckdb file, or a new folder for Parquet files")
    _database_arguments(add)


def _database_arguments(add: Any) -> None:
    """What the commands that find a schema share."""
    add("--joins", action="append", metavar="JOIN", help="child.column = parent.column; may repeat")
    add("--json", action="store_true", help="print JSON")
    add("--force", action="store_true", help="overwrite files that exist")


def _join_arguments(add: Any, is_measured: bool, nulls: str = "drop") -> None:
    add("source", metavar="SOURCE", help=_SOURCE)
    add("query", metavar="QUERY", help="one SELECT, or a .sql file that holds it")
    options = declared(JoinOptions)
    options["nulls"] = replace(options["nulls"], default=nulls)
    _flags(add, [option for option in options.values() if is_measured or option.counts])
    add("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")


def _flags(add: Any, options: Iterable[Option], several: tuple[str, ...] = ()) -> None:
    for option in options:
        if (flag := option.flag) is not None:
            has_default = option.default not in (None, MISSING)
            add(
                _flag(option.name),
                type=flag.word,
                action="append" if flag.parts else "store",
                nargs="+" if option.name in several else None,
                required=option.default is MISSING,
                choices=flag.choices,
                metavar=flag.metavar,
                help=option.help + f" (default: {option.default})" * has_default,
            )


def _flag(name: str) -> str:
    return f"-{name}" if len(name) == 1 else f"--{name.replace('_', '-')}"


def _examples(examples: list[str]) -> str:
    return "examples:\n" + "\n".join(f"  relclust {example}" for example in examples)
