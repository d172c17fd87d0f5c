"""The commands `relclust suspects` and `relclust audit`, which may serve as a pipeline's gate."""

from __future__ import annotations

import json
import sys
from argparse import Namespace
from functools import partial
from pathlib import Path
from typing import Any

import relclust
from relclust.api.suspects import suspects_of
from relclust.cli import inputs, outputs
from relclust.cli.arguments import CHECK_FAILED, given
from relclust.options.audit import AuditOptions
from relclust.options.suspects import SuspectOptions
from relclust.views import files

_SUSPECT_FILES = r"clean\.sql|(ranking|shifts|suspects_.+)\.(parquet|csv)"
_AUDIT_FILES = r"(findings|problems|rules|shifts)\.(parquet|csv)"


def run_suspects(args: Namespace) -> int:
    options = SuspectOptions(**given(args, SuspectOptions))
    earlier = _check_outputs(args, _SUSPECT_FILES, needs_pictures=True)
    with inputs.join_options(args) as reading:
        found = suspects_of(reading, options)
    figures = {name: getattr(found, name) for name in ("standing_out", "unused")}
    if args.json:
        figures["rows"] = {alias: files.json_rows(rows) for alias, rows in found.rows.items()}
    _show(args, found, figures, ("ranking", "problems", "shifts"))
    if args.out:
        tables = {f"suspects_{outputs.file_name(a)}": rows for a, rows in found.rows.items()}
        tables |= {"ranking": found.ranking} | ({"shifts": found.shifts} if args.baseline else {})
        clean = outputs.CLEAN_SQL, partial(outputs.write_text, f"{found.clean_sql()}\n")
        outputs.write_folder(Path(args.out), tables, args.format, clean, earlier)
    return _finish(args, found, found.standing_out)


def run_audit(args: Namespace) -> int:
    options = given(args, AuditOptions)
    earlier = _check_outputs(args, _AUDIT_FILES, needs_pictures=False)
    found = relclust.audit(args.source, csv=inputs.csv_options(args), **options)
    names = ("findings", "problems", "rules", "shifts")
    _show(args, found, {}, names)
    if args.out:
        tables = {name: getattr(found, name) for name in names[: 4 if args.baseline else 3]}
        outputs.write_folder(Path(args.out), tables, args.format, None, earlier)
    return _finish(args, found, len(found))


def _check_outputs(args: Namespace, names: str, needs_pictures: bool) -> list[Path]:
    outputs.check_output(args.report, args.force, is_picture=needs_pictures)
    outputs.check_output(args.save, args.force)
    earlier = outputs.earlier_files(Path(args.out), names, args.force) if args.out else []
    outputs.check_not_among(args.accept or [], earlier)
    return earlier


def _show(args: Namespace, found: Any, figures: dict[str, Any], tables: tuple[str, ...]) -> None:
    if not args.json:
        print(found)
        return
    content = {n: getattr(found, n) for n in ("threshold", "judged", "skipped", "accepted")}
    content |= {name: files.json_rows(getattr(found, name)) for name in tables}
    print(json.dumps(figures | content))


def _finish(args: Namespace, found: Any, findings: int) -> int:
    """Write the report and the baseline, and give the exit status."""
    if args.report:
        found.report(args.report)
    if args.save:
        found.save(args.save)
    is_blind = found._why_nothing_was_judged() is not None
    if args.check and is_blind:
        print("relclust: the check fails, since nothing was judged.", file=sys.stderr)
    return CHECK_FAILED if args.check and (findings or len(found.shifts) or is_blind) else 0
