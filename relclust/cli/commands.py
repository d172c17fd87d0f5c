"""What each command does. Results go to standard output, and all else to standard error."""

from __future__ import annotations

import json
import os
from argparse import Namespace
from pathlib import Path

import relclust
from relclust.api import one_shot
from relclust.base.errors import RelclustError
from relclust.base.quoting import find_name
from relclust.cli import inputs, outputs, writing
from relclust.cli.arguments import given
from relclust.cli.new_rows import read_new_rows
from relclust.options.fit import FitOptions, SweepOptions
from relclust.views import files, terminal
from relclust.views.sweep_plot import plot_sweep


def fit(args: Namespace) -> None:
    from relclust.results.summary import headline

    options = given(args, FitOptions)
    FitOptions(**options)
    outputs.check_output(args.report, args.force, is_picture=True)
    earlier = (
        outputs.earlier_files(Path(args.out), outputs.FIT_FILES, args.force) if args.out else []
    )
    with inputs.opened_join(args) as join:
        result = join.cluster(**options)
        tables = {"centers": result.centers, "outliers": result.outliers}
        tables |= {"sizes": result.sizes, "examples": result.examples}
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
                f"removed_{outputs.file_name(alias)}": rows
                for alias, rows in result.removed.items()
            }
            model = outputs.MODEL, result.save
            outputs.write_folder(Path(args.out), tables, args.format, model, earlier)
        if args.report:
            result.report(args.report)


def suspects(args: Namespace) -> int:
    from relclust.cli.judging import run_suspects

    return run_suspects(args)


def audit(args: Namespace) -> int:
    from relclust.cli.judging import run_audit

    return run_audit(args)


def sweep(args: Namespace) -> None:
    outputs.check_plot_output(args)
    with inputs.opened_join(args) as join:
        table = join.sweep(**given(args, SweepOptions))
    print(json.dumps(files.json_rows(table)) if args.json else terminal.table_in_full(table))
    if args.plot:
        outputs.write_picture(plot_sweep(table), args.plot)


def profiles(args: Namespace) -> None:
    outputs.check_table_output(args)
    with inputs.opened_join(args) as join:
        outputs.emit(join.profiles(args.alias), args)


def label(args: Namespace) -> None:
    outputs.check_table_output(args)
    model = _model(args)
    if args.into:
        writing.check_new_table(args.source, args.into, args.force)
    labels = model.label(args.alias, args.source)
    if args.into:
        types = model.origin.columns.get(find_name(args.alias, model.origin.columns) or "", {})
        writing.write_table(args.source, args.into, labels, types, args.force)
    if args.out or args.json or not args.into:
        outputs.emit(labels, args)


def count(args: Namespace) -> None:
    with inputs.join_options(args) as options:
        found = one_shot.count(options, inputs.box(args))
    print(json.dumps({"count": found}) if args.json else found)


def sample(args: Namespace) -> None:
    outputs.check_table_output(args)
    with inputs.join_options(args) as options:
        table = one_shot.sample(options, args.n, inputs.box(args), args.seed)
    outputs.emit(table, args)


def explain(args: Namespace) -> None:
    outputs.check_plot_output(args)
    with inputs.opened_join(args) as join:
        print(join.explain())
        if args.plot:
            outputs.write_picture(join.plot(), args.plot)


def predict(args: Namespace) -> None:
    outputs.check_table_output(args)
    model = _model(args)
    query = None if args.query is None else inputs.read_sql(args.query)
    rows = read_new_rows(model, args.source, query, inputs.csv_options(args))
    outputs.emit(model.predict(rows), args)


def schema(args: Namespace) -> None:
    from relclust.cli.schema import run_schema

    run_schema(args)


def segment(args: Namespace) -> None:
    from relclust.cli.segment import run_segment

    run_segment(args)


def subset(args: Namespace) -> None:
    from relclust.cli.subset import run_subset

    run_subset(args)


def sql(args: Namespace) -> None:
    from relclust.cli.sql_shell import run_sql

    run_sql(
        args.source,
        None if args.query is None else inputs.read_sql(args.query),
        inputs.csv_options(args),
        args.write,
    )


def demo(args: Namespace) -> None:
    from relclust.cli.demo import run_demo, save_flights

    if args.save and os.path.lexists(args.save):
        raise RelclustError(f"{args.save} exists. Name a new file.")
    save_flights(args.save) if args.save else run_demo()


def compile(args: Namespace) -> None:
    from relclust.api.compiling_ahead import compile_ahead

    print("Compiling for this processor, and for any other of its family.", flush=True)
    print(f"The kernels are in {compile_ahead()}")


def _model(args: Namespace) -> relclust.Clustering:
    path = Path(args.model, outputs.MODEL) if os.path.isdir(args.model) else args.model
    if isinstance(model := relclust.load(path), relclust.Clustering):
        return model
    raise RelclustError(f"{path} is a baseline, and no clustering. Pass it as --baseline.")
