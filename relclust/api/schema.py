"""`schema`: the keys and joins of a source."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from relclust.results.schema import Schema
from relclust.schemas.finding import find_schema
from relclust.schemas.given import check_joins
from relclust.schemas.listing import open_whole


def schema(
    source: Any, joins: Sequence[str] | None = None, *, csv: Mapping[str, Any] | None = None
) -> Schema:
    """Find the keys and joins of a source: those that it declares, and the rest by inference.

    `joins`, such as `["orders.buyer = people.id"]`, adds to what is found, and overrules it.
    """
    given = check_joins(joins)
    with open_whole(source, csv) as session:
        return Schema(find_schema(session, given))
