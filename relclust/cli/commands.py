"""What each command does. Results go to standard output, and all else to standard error."""

from __future__ import annotations

import codecs
import csv
import json
import os
import re
import sys
import urllib.parse
from argparse import Namespace
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import pyarrow as pa

import relclust
from relclust.api import one_shot
from relclust.base.errors import RelclustError
from relclust.base.quoting import find_name, quote
from relclust.options.fit import Options
from relclust.sources import opening
from relclust.sql_oracles.staged import Request
from relclust.views import files, plots, text

_MODEL = "model.json"
_TABLE_FILE = r"(centers|outliers|clusters|reasons|removed_.+)\.(parquet|csv)"


def fit(args: Namespace) -> None:
    from relclust.results.summary import headline

    options = _search_options(args, "method", "eps", "trials")
    Options(**options)
    _check_output(args.report, args.force, is_picture=True)
    earlier = _earlier_fit(Path(args.out), args.force) if args.out else []
    with _join(args) as join:
        result = join.cluster(**options)
        tables = {"centers": result.centers, "outliers": result.outliers}
        if args.describe:
            tables |= {
                "clusters": result.describe().clusters,
                "reasons": result.describe().outliers,
            }
        if args.json:
            content = headline(result) | {"features": result.features, "scale": result.scale}
            content |= {name: files.json_rows(table) for name, table in tables.items()}
            content["removed"] = {a: files.json_rows(rows) for a, rows in result.removed.items()}
            print(json.dumps(content | {"missing": result.missing}))
        else:
            print(f"{result}\n\n{result.describe()}" if args.describe else result)
        if args.out:
            tables |= {
                f"removed_{_file_name(alias)}": rows for alias, rows in result.removed.items()
            }
            _write_fit(Path(args.out), result, tables, args.format, earlier)
        if args.report:
            result.report(args.report)


def sweep(args: Namespace) -> None:
    _check_plot_output(args)
    with _join(args) as join:
        table = join.sweep(**_search_options(args))
    print(json.dumps(files.json_rows(table)) if args.json else text.table_text(table, None))
    if args.plot:
        _write_picture(plots.plot_sweep(table), args.plot)


def count(args: Namespace) -> None:
    if args.scheduler:
        with _join(args) as join:
            found = join.count(_box(args))
    else:
        found = one_shot.count(_request(args), _box(args), args.nulls or "drop")
    print(json.dumps({"count": found}) if args.json else found)


def sample(args: Namespace) -> None:
    _check_table_output(args)
    if args.scheduler:
        with _join(args) as join:
            table = join.sample(args.n, _box(args), args.seed)
    else:
        table = one_shot.sample(_request(args), args.n, _box(args), args.seed, args.nulls or "drop")
    _emit(table, args)


def explain(args: Namespace) -> None:
    _check_plot_output(args)
    with _join(args) as join:
        print(join.explain())
        if args.plot:
            _write_picture(join.plot(), args.plot)


def predict(args: Namespace) -> None:
    _check_table_output(args)
    model = relclust.load(Path(args.model, _MODEL) if os.path.isdir(args.model) else args.model)
    if args.query is None and len(tables := opening.list_tables(args.source) or []) != 1:
        raise RelclustError(f"{args.source} is not one table. Add a QUERY that selects the rows.")
    query = f"FROM {quote(tables[0][0])}" if args.query is None else read_sql(args.query)
    with opening.open_session(args.source, opening.check_query(query), _csv(args)) as session:
        rows = session.arrow(query)
        for (_, column), doubt in session.doubts.items():
            if column in model.features and pa.types.is_string(rows.schema.field(column).type):
                raise RelclustError(doubt)
    _emit(model.predict(rows), args)


def sql(args: Namespace) -> None:
    from relclust.cli.sql_shell import run_sql

    run_sql(args.source, None if args.query is None else read_sql(args.query), _csv(args))


def demo(args: Namespace) -> None:
    from relclust.cli.demo import run_demo, save_flights

    if args.save and os.path.lexists(args.save):
        raise RelclustError(f"{args.save} exists. Name a new file.")
    save_flights(args.save) if args.save else run_demo()


def read_sql(argument: str) -> str:
    """The argument itself, or the text of the file that it names."""
    if not os.path.isfile(argument) and not re.fullmatch(
        r"[^\n;'\"]*\.sql", argument, re.IGNORECASE
    ):
        return argument
    try:
        data = Path(argument).read_bytes()
        is_wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        return data.decode("utf-16" if is_wide else "utf-8-sig")
    except OSError as error:
        raise RelclustError(f"Cannot read {argument}: {error.strerror}.") from error
    except UnicodeError as error:
        raise RelclustError(f"{argument} is not UTF-8 text. Save it as UTF-8.") from error


def _request(args: Namespace) -> Request:
    limits = _given(args, "max_bag_rows", "max_memory")
    return Request.of(
        args.source, read_sql(args.query), _names(args.features), _csv(args), **limits
    )


@contextmanager
def _join(args: Namespace) -> Iterator[relclust.Join]:
    request, options = _request(args), _given(args, "nulls", "scale")
    if "=" in options.get("scale", ""):
        divisors = _pairs(_names([options["scale"]]), "--scale")
        options["scale"] = {name: _number(value) for name, value in divisors}
    with ExitStack() as cleanup:
        if args.scheduler:
            from relclust.distributed.clients import connect_scheduler

            options["client"] = cleanup.enter_context(connect_scheduler(args.scheduler))
        yield cleanup.enter_context(
            relclust.Join(request.source, request.query, **request.reading, **options)
        )


def _search_options(args: Namespace, *more: str) -> dict[str, Any]:
    options = _given(args, "k", "z", "seed", "time_limit", "gap", *more)
    return options | {"outliers_from": _names(args.outliers_from)}


def _given(args: Namespace, *names: str) -> dict[str, Any]:
    return {name: vars(args)[name] for name in names if vars(args).get(name) is not None}


def _names(lists: list[str] | None) -> list[str] | None:
    """Names apart by commas. One that holds a comma goes in double quotes."""
    return lists and [name for row in csv.reader(lists, skipinitialspace=True) for name in row]


def _pairs(settings: list[str] | None, flag: str) -> list[tuple[str, str]]:
    pairs = [setting.rpartition("=") for setting in settings or []]
    if odd := [value for name, _, value in pairs if not name]:
        raise RelclustError(f"{flag} takes NAME=VALUE, not {odd[0]!r}.")
    return [(name, value) for name, _, value in pairs]


def _csv(args: Namespace) -> dict[str, Any] | None:
    pairs = _pairs(args.csv, "--csv")
    options: dict[str, Any] = {name: "\t" if value == "\\t" else value for name, value in pairs}
    if "null" in options:
        options["null"] = [value for name, value in pairs if name == "null"]
    return options or None


def _box(args: Namespace) -> dict[str, Any] | None:
    box: dict[str, Any] = {}
    for name, ends in _pairs(args.box, "--box"):
        if find_name(name, box) is not None:
            raise RelclustError(f"--box names {name!r} twice. Give both ends at once: LOW:HIGH.")
        sides = ends.split(".." if ".." in ends else ":")
        box[name] = [_number(side) if side else None for side in sides]
    return box or None


def _number(word: str) -> Any:
    for kind in (int, float):
        with suppress(ValueError):
            return kind(word)
    return word


def _check_output(path: str | None, force: bool, is_picture: bool = False) -> None:
    if path is not None and os.path.lexists(path) and not force:
        raise RelclustError(f"{path} exists. Name another file, or pass --force to overwrite it.")
    if path is not None and is_picture:
        plots.check_installed()


def _check_plot_output(args: Namespace) -> None:
    if args.plot and Path(args.plot).suffix.lower() != ".png":
        raise RelclustError(f"--plot must end in .png, and {args.plot} does not.")
    _check_output(args.plot, args.force, is_picture=True)


def _check_table_output(args: Namespace) -> None:
    if args.out and Path(args.out).suffix.lower() not in (".csv", ".parquet"):
        raise RelclustError(f"--out must end in .csv or .parquet, and {args.out} does not.")
    _check_output(args.out, args.force)


def _emit(table: pa.Table, args: Namespace) -> None:
    if args.out:
        with files.replacing(args.out) as scratch:
            files.write_table(table, scratch, Path(args.out).suffix.lower()[1:])
    if args.json:
        print(json.dumps(files.json_rows(table)))
    elif not args.out and sys.stdout.isatty():
        print(text.table_text(table, None))
    elif not args.out:
        files.write_csv(table, sys.stdout, "\n")


def _write_picture(figure: Any, path: str) -> None:
    with files.replacing(path) as scratch:
        scratch.write_bytes(plots.as_png(figure))


def _earlier_fit(folder: Path, force: bool) -> list[Path]:
    """The files in the folder that have the names of a fit's."""
    if os.path.lexists(folder) and not folder.is_dir():
        raise RelclustError(f"--out takes a folder, and {folder} is a file. Name another.")
    found = [
        p for p in sorted(folder.glob("*")) if p.name == _MODEL or re.fullmatch(_TABLE_FILE, p.name)
    ]
    for path in found:
        _check_output(str(path), force)
    return found


def _write_fit(
    folder: Path, result: Any, tables: dict[str, pa.Table], kind: str, earlier: list[Path]
) -> None:
    """No file is replaced until all are written."""
    folder.mkdir(parents=True, exist_ok=True)
    paths = {folder / f"{name}.{kind}": table for name, table in tables.items()}
    with ExitStack() as written:
        for path, table in paths.items():
            files.write_table(table, written.enter_context(files.replacing(path)), kind)
        result.save(folder / _MODEL)
    if stale := [path.name for path in earlier if path not in paths and path.name != _MODEL]:
        print(
            f"relclust: not from this fit, and left in {folder}: {', '.join(stale)}",
            file=sys.stderr,
        )


def _file_name(alias: str) -> str:
    return re.sub(
        r"[^\w -]", lambda found: urllib.parse.quote(found[0], safe="").replace(".", "%2E"), alias
    )
