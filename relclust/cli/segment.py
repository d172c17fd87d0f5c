"""The command `relclust segment`."""

from __future__ import annotations

import json
from argparse import Namespace
from pathlib import Path

import relclust
from relclust.cli import inputs, outputs
from relclust.cli.arguments import given
from relclust.options.fit import FitOptions
from relclust.options.join import JoinOptions
from relclust.results.summary import headline
from relclust.views import files

_FILES = r"model\.json|(centers|outliers|sizes|examples|labels)\.(parquet|csv)"


def run_segment(args: Namespace) -> None:
    options = given(args, FitOptions) | given(args, JoinOptions)
    outputs.check_output(args.report, args.force, is_picture=True)
    outputs.check_plot_output(args)
    earlier = outputs.earlier_files(Path(args.out), _FILES, args.force) if args.out else []
    query = None if args.query is None else inputs.read_sql(args.query)
    schema = inputs.given_schema(args)
    result = relclust.segment(args.source, args.table, query=query, schema=schema, **options)
    tables = {name: getattr(result, name) for name in ("centers", "outliers", "sizes", "examples")}
    if args.json:
        content = headline(result) | {"features": result.features}
        print(json.dumps(content | {name: files.json_rows(rows) for name, rows in tables.items()}))
    else:
        print(result)
    if args.out:
        tables["labels"], model = result.label(), (outputs.MODEL, result.save)
        outputs.write_folder(Path(args.out), tables, args.format, model, earlier)
    if args.report:
        result.report(args.report)
    if args.plot:
        outputs.write_picture(result.plot(), args.plot)
