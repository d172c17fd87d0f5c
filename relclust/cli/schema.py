"""The command `relclust schema`."""

from __future__ import annotations

import json
from argparse import Namespace

import relclust
from relclust.cli import inputs, outputs
from relclust.views.text import printable


def run_schema(args: Namespace) -> None:
    outputs.check_plot_output(args)
    found = relclust.schema(args.source, args.joins, csv=inputs.csv_options(args))
    query = {} if args.query is None else {"query": found.query(args.query)}
    if args.json:
        print(json.dumps({"keys": found.keys, "joins": found.joins.to_pylist(), **query}))
    else:
        print("\n".join(map(printable, query["query"].split("\n"))) if query else found)
    if args.plot:
        outputs.write_picture(found.plot(), args.plot)
