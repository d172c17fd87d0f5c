"""`segment`: the groups among the rows of one table, by all that refers to them."""

from __future__ import annotations

from typing import Any

from relclust.base.memory import within_memory
from relclust.engine.segments import place_segments
from relclust.options.fit import AUTO
from relclust.options.segments import SegmentOptions
from relclust.plan.planner import plan_query
from relclust.results.schema import Schema, description_of
from relclust.results.segments.assembling import assemble_segments
from relclust.results.segments.segmentation import Segmentation
from relclust.schemas.finding import find_below
from relclust.schemas.listing import open_whole
from relclust.segments import from_query, from_schema
from relclust.segments.reading import Reading, read_figures
from relclust.sources.duck.blank import check_query
from relclust.sources.opening import open_session


def segment(
    source: Any,
    table: str,
    k: int | str = AUTO,
    z: float | str = 0,
    *,
    query: str | None = None,
    schema: Schema | None = None,
    **options: Any,
) -> Segmentation:
    """Group the rows of a table by their own measures, and by the rows that refer to them.

    Each row counts once, also one that nothing refers to. The joins are those of `schema`, which is
    found if it is not given, or else those of `query`. The options are those of `cluster`, and the
    objective is "means" by default. See docs/segments.md.
    """
    chosen = SegmentOptions.of(source, table, query, {"k": k, "z": z, **options})
    with within_memory(chosen.join.max_memory):
        reading = _read(chosen, table, query, schema)
        fitted = assemble_segments(reading, place_segments(reading, chosen), chosen)
    return Segmentation(**vars(fitted), _options=chosen.join)


def _read(options: SegmentOptions, table: str, query: str | None, schema: Schema | None) -> Reading:
    join, known = options.join, None if schema is None else description_of(schema)
    if query is not None:
        with open_session(
            join.source, check_query(query), join.csv, max_memory=join.max_memory
        ) as session:
            plan = plan_query(session.restated.get(query, query), session)
            subject = from_query.subject_of(plan, table)
            return read_figures(session, subject, join.features, join.categories)
    is_choosing = bool(join.features or join.categories)  # they may name a table at any depth
    with open_whole(join.source, join.csv, join.max_memory) as session:
        known = known or find_below(
            session, table, lambda child: is_choosing or from_schema.needs_children(child)
        )
        subject = from_schema.subject_of(known, table)
        return read_figures(session, subject, join.features, join.categories)
