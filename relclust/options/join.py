"""The options of a Join: what is read, and what its features are."""

from __future__ import annotations

import numbers
import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, field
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


def _weights(name: str, value: Any) -> dict[str, float]:
    if not isinstance(value, Mapping):
        raise RelclustError(f"{name} must be a dict such as {{'temp': 2}}, not {value!r}.")
    for key, weight in value.items():
        if isinstance(weight, numbers.Real) and weight < 0:
            raise RelclustError(f"The weight of {key!r} is negative: {weight}. Give 0 or more.")
    return {
        key: 0.0 if weight == 0 else limits.real(f"The weight of {key!r}", weight, 0)
        for key, weight in value.items()
    }


def _places(name: str, value: Any) -> dict[str, tuple[str, ...]]:
    example = "{'site': ('latitude', 'longitude')}"
    if not isinstance(value, Mapping) or not all(isinstance(key, str) and key for key in value):
        raise RelclustError(f"{name} must be a dict such as {example}, not {value!r}.")
    found = {key: _columns(f"The place {key!r}", columns) for key, columns in value.items()}
    if odd := [key for key, columns in found.items() if len(columns) != 2]:
        raise RelclustError(f"The place {odd[0]!r} needs two columns, as in {example}.")
    return found


def memory_option() -> Any:
    return option(
        None,
        "the bytes of memory to keep to; the rest goes to disk (default: what is free)",
        partial(limits.whole, least=1),
        Flag(int, "BYTES"),
        counts=True,
    )


@dataclass(frozen=True)
class JoinOptions(Checked):
    source: Any = field(repr=False)  # a URL may hold a password
    query: str
    _: KW_ONLY
    features: Iterable[str] | None = option(
        None,
        "the columns that are coordinates (default: numbers and times that are not keys)",
        _columns,
        Flag(metavar="A,B", parts=words.names),
        counts=True,
    )
    categories: Iterable[str] | None = option(
        None,
        "more features, of any type, whose values are 0 apart if equal and else 1",
        _columns,
        Flag(metavar="A,B", parts=words.names),
        counts=True,
    )
    weights: Mapping[str, float] | None = option(
        None,
        "what each feature's scaled difference is multiplied by (default: 1)",
        _weights,
        Flag(metavar="A=N,B=N", parts=words.numbers_by_name),
    )
    normalize: Iterable[str] | None = option(
        None,
        "arrays whose rows get the length 1, so that distance follows cosine similarity",
        _columns,
        Flag(metavar="A,B", parts=words.names),
        counts=True,
    )
    scale: str | Mapping[str, float] = option(
        "robust",
        "what features are divided by: robust, standard, none, or divisors by name",
        _scale,
        Flag(metavar="KIND|A=N,B=N", parts=words.scale),
        is_saved=False,  # a model keeps the divisors that came of it
    )
    nulls: str = option(
        "drop",
        "what happens to rows with a missing feature: drop, error or mean",
        partial(limits.choice, choices=NULLS),
        Flag(choices=NULLS),
        counts=True,
        is_saved=False,  # every model has it, for `predict`
    )
    csv: Mapping[str, Any] | None = option(
        None,
        "how to read CSV files: encoding, delimiter, decimal, dates, header or null",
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
    max_memory: int | None = memory_option()
    row_weights: str | Iterable[str] | None = option(
        None,
        "the column that says how many times each result counts in means and median; several "
        "are multiplied",
        _columns,
        Flag(metavar="A,B", parts=words.names),
        counts=True,
    )
    places: Mapping[str, Iterable[str]] | None = option(
        None,
        "by name, a latitude and a longitude in degrees that are one feature, a point on the globe",
        _places,
        Flag(metavar="NAME=LAT,LON", parts=words.places),
        counts=True,
    )
    client: Any = option(
        None, "a Dask client, on whose workers the join is spread", in_sql=False, is_saved=False
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.features == () and not self.categories and not self.places:
            raise RelclustError("features is empty. Name at least one feature, or pass None.")
        is_url = isinstance(self.source, str) and re.match(r"[\w+]+://", self.source)
        if isinstance(self.source, str | os.PathLike) and str(self.source) and not is_url:
            object.__setattr__(self, "source", os.path.abspath(os.path.expanduser(self.source)))

    def refuse_row_weights(self, use: str, advice: str = "Leave row_weights out for that.") -> None:
        """Raise if there are row weights, for a use that would count every result once."""
        if self.row_weights:
            raise RelclustError(f"{use} cannot honour row_weights. {advice}")
