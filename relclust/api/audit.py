"""`audit`: the wrong cells of a whole database, with no query."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from relclust.auditing.baseline import DatabaseBaseline, carried_over
from relclust.auditing.rows import Database
from relclust.auditing.run import run_audit
from relclust.base.errors import RelclustError
from relclust.base.memory import within_memory
from relclust.base.quoting import find_name
from relclust.options.audit import AuditOptions
from relclust.options.declaring import shared_out, with_options
from relclust.options.suspects import THRESHOLD
from relclust.results.accepting import accepted_ids
from relclust.results.audit import Audit, assemble_audit
from relclust.results.baseline import learnt_from
from relclust.results.schema import Schema
from relclust.schemas.description import Description
from relclust.schemas.finding import find_schema
from relclust.schemas.given import check_joins
from relclust.schemas.listing import list_tables, open_whole
from relclust.sources.duck.session import Session
from relclust.views.progress import progress_bar


def audit(
    source: Any,
    tables: str | Iterable[str] | None = None,
    threshold: float = THRESHOLD,
    schema: Schema | None = None,
    *,
    csv: Mapping[str, Any] | None = None,
    **options: Any,
) -> Audit:
    """Judge every column of every table, by its own rows and by those that they join with."""
    chosen = AuditOptions(tables, threshold, schema, **shared_out(options, AuditOptions)[0])
    if schema is not None and not isinstance(schema, Schema):
        raise RelclustError(f"schema must come from relclust.schema, not {type(schema).__name__}.")
    old = None if chosen.baseline is None else learnt_from(chosen.baseline, "audit")
    joins, accept = check_joins(chosen.joins), accepted_ids(chosen.accept)
    if joins and (old or schema):
        raise RelclustError("joins cannot be added to those of a schema or a baseline.")
    earlier = old.schema if old else schema._description if schema else None
    with (
        within_memory(chosen.max_memory),
        open_whole(source, csv, chosen.max_memory) as session,
        progress_bar() as progress,
        session.snapshot(),
        np.errstate(over="ignore", invalid="ignore"),  # values near the largest double
    ):
        progress("keys and joins", 0.0)
        found = _as_it_is(session, earlier) if earlier else find_schema(session, joins)
        where = {found.table(name).name: sql for name, sql in (chosen.where or {}).items()}
        database = Database(session, found, where, is_counted=earlier is None)
        audited = run_audit(database, _names(chosen, found, old), old, chosen.threshold, progress)
        return assemble_audit(database, audited, accept, chosen.threshold)


audit.__doc__ = with_options(audit, AuditOptions)


def _as_it_is(session: Session, earlier: Description) -> Description:
    return carried_over(earlier, list_tables(session).tables)


def _names(options: AuditOptions, schema: Description, old: DatabaseBaseline | None) -> list[str]:
    """The tables to judge. Those of a baseline are among them even if they are gone."""
    known = list(old.tables) if old else []
    if options.tables is None:
        return list(dict.fromkeys([*known, *schema.tables]))
    return [find_name(name, known) or schema.table(name).name for name in options.tables]
