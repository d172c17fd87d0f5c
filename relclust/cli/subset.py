"""The command `relclust subset`."""

from __future__ import annotations

import json
import os
from argparse import Namespace

import relclust
from relclust.base.errors import RelclustError
from relclust.cli import inputs
from relclust.results.subset_files import check_target
from relclust.views import files


def run_subset(args: Namespace) -> None:
    if args.out and check_target(args.out, args.force).exists() and _is_source(args):
        raise RelclustError(f"{args.out} is the source. Name another file.")
    schema = inputs.given_schema(args)
    with inputs.join_options(args) as options:
        given = vars(options) | {"nulls": args.nulls or "mean"}
        chosen = relclust.subset(n=args.n, schema=schema, **given)
    if args.json:
        content = {
            name: files.json_rows(getattr(chosen, name)) for name in ("results", "uncovered")
        }
        print(json.dumps(content | {"tables": {n: len(t) for n, t in chosen.tables.items()}}))
    else:
        print(chosen)
    if args.out:
        chosen.write(args.out, overwrite=args.force)


def _is_source(args: Namespace) -> bool:
    return os.path.exists(args.source) and os.path.samefile(args.source, args.out)
