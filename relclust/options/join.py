"""The options of a Join: what is read, and what its features are."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import Any

from relclust.base import limits
from relclust.base.errors import RelclustError
from relclust.options import words
from relclust.options.declaring import Checked, Flag, option

NULLS = ("drop", "error", "mean")
SCALES = ("robust", "standard", "none")


def _columns(name: str, value: Any) -> tuple[str, ...]:
    if not isinstance(value, Iterable):
        raise RelclustError(f"{name} must be a list of column names, not {value!r}.")
    columns = (value,) if isinstance(value, str) else tuple(value)
    if odd := [column for column in columns if not isinstance(column, str)]:
        raise RelclustError(f"{name} must be column names, and {odd[0]!r} is not text.")
    return columns


def _scale(name: str, value: Any) -> Any:
    if not isinstance(value, Mapping):
        return limits.choice(name, value, SCALES)
    return {key: limits.real(f"The scale of {key!r}", by, 0) for key, by in value.items()}


@dataclass(frozen=True)
class JoinOptions(Checked):
    source: Any
    query: str
    _: KW_ONLY
    features: Iterable[str] | None = option(
        None,
        "the columns that are coordinates (default: numbers and times that are not keys)",
        _columns,
        Flag(metavar="A,B", parts=words.names),
        counts=True,
    )
    scale: str | Mapping[str, float] = option(
        "robust",
        "what features are divided by: robust, standard, none, or divisors by name",
        _scale,
        Flag(metavar="KIND|A=N,B=N", parts=words.scale),
    )
    nulls: str = option(
        "drop",
        "what happens to rows with a missing feature: drop, error or mean",
        partial(limits.choice, choices=NULLS),
        Flag(choices=NULLS),
        counts=True,
    )
    csv: Mapping[str, Any] | None = option(
        None,
        "how to read CSV files: encoding, delimiter, decimal, dates or null",
        flag=Flag(metavar="NAME=VALUE", parts=words.csv_options),
        in_sql=False,
        counts=True,
    )
    max_bag_rows: int = option(
        limits.BAG_ROWS,
        "the largest part of the join that may be materialized",
        partial(limits.whole, least=1),
        Flag(int, "N"),
        counts=True,
    )
    max_memory: int | None = option(
        None,
        "the bytes that the tables and their index may take (default: what is free)",
        partial(limits.whole, least=1),
        Flag(int, "BYTES"),
    )
    client: Any = option(None, "a Dask client, on whose workers the join is spread", in_sql=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.features == ():
            raise RelclustError("features is empty. Name at least one feature, or pass None.")
        if isinstance(self.source, str | os.PathLike) and str(self.source):
            object.__setattr__(self, "source", os.path.abspath(os.path.expanduser(self.source)))
