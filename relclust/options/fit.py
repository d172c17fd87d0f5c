"""The options of a fit and of a sweep."""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterable
from dataclasses import KW_ONLY, MISSING, dataclass
from fractions import Fraction
from functools import partial
from typing import Any

from relclust.base import limits
from relclust.base.errors import RelclustError
from relclust.options import words
from relclust.options.declaring import Checked, Flag, declared, option
from relclust.options.suspects import EVERY_TABLE

METHODS = ("auto", "greedy", "rcro", "rcto1", "rcto")
OBJECTIVES = ("center", "means", "median")  # engine.objectives has what each does
AUTO = "auto"


def check_seed(name: str, value: object) -> int | None:
    return None if value is None else limits.whole(name, value, 0)


def _centers(name: str, value: Any) -> int | str:
    is_auto = isinstance(value, str) and value == AUTO
    return AUTO if is_auto else limits.whole(name, value, 1, limits.CENTERS)


def _whole_or_auto(word: str) -> int | str:
    return word if word == AUTO else int(word)


def _number_or_auto(word: str) -> float | str:
    return word if word == AUTO else words.number(word)


def _outliers(name: str, value: Any) -> int | float | str:
    if isinstance(value, str) and value == AUTO:
        return AUTO
    is_share = isinstance(value, numbers.Real) and 0 < float(value) < 1
    return float(value) if is_share else limits.whole(name, value, 0)


def _gap(name: str, value: Any) -> float:
    return 0.0 if value == 0 else limits.real(name, value, 0)


def _eps(name: str, value: object) -> float:
    number = limits.real(name, value, 0, limits.MOST_EPS)
    if number < limits.EPS:
        raise RelclustError(f"eps is {number:g}, below the limit of {limits.EPS:g}. Raise it.")
    return number


def _several(name: str, value: Any) -> tuple[Any, ...]:
    return tuple(value) if isinstance(value, Iterable) and not isinstance(value, str) else (value,)


@dataclass(frozen=True, kw_only=True)
class SearchOptions(Checked):
    """What a fit and a sweep share."""

    objective: str = option(
        "center",
        "what is minimised: the largest distance (center), the mean squared distance (means) or "
        "the mean distance (median)",
        partial(limits.choice, choices=OBJECTIVES),
        Flag(choices=OBJECTIVES),
    )
    outliers_from: str | Iterable[str] | None = option(
        None,
        "remove rows of these tables ('*': any), or values of alias.column, in place of results",
        flag=Flag(metavar="A,B", parts=words.names),
    )
    seed: int | None = option(0, "one seed gives one answer", check_seed, Flag(int))
    time_limit: float | None = option(
        None,
        "seconds to search (default: a fixed amount of work)",
        partial(limits.real, above=0),
        Flag(float, "SECONDS"),
    )
    gap: float = option(0.02, "stop this close to the lower bound", _gap, Flag(float))


@dataclass(frozen=True)
class FitOptions(SearchOptions):
    k: int | str = option(
        MISSING,
        "the number of centers; for means and median, or auto",
        _centers,
        Flag(_whole_or_auto),
    )
    z: float | str = option(
        0,
        "the number of outliers, a share such as 0.01, or auto: the rows that stand out",
        _outliers,
        Flag(_number_or_auto),
    )
    _: KW_ONLY
    method: str = option(
        "auto",
        "the certified search (auto), or one of the paper's methods",
        partial(limits.choice, choices=METHODS),
        Flag(choices=METHODS),
    )
    eps: float = option(0.1, "the slack of rcro and rcto1", _eps, Flag(float))
    trials: int | None = option(
        None, "the budget of rcto", partial(limits.whole, least=1, most=limits.TRIALS), Flag(int)
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.z == AUTO and self.outliers_from is None:
            object.__setattr__(self, "outliers_from", EVERY_TABLE)
        if self.z == AUTO and self.method != AUTO:
            raise RelclustError(
                f"z='auto' goes with the default method, not with method={self.method!r}. Leave "
                "that out, or cluster the clean_sql() of the suspects."
            )
        by_sets = self.outliers_from is not None
        if self.objective == "center" and self.k == AUTO:
            raise RelclustError(
                "k='auto' needs objective='means' or 'median'. For 'center', give a number; "
                "sweep shows the radius for several."
            )
        if self.objective != "center" and self.method != AUTO:
            raise RelclustError(
                f"method={self.method!r} is one of the paper's, for objective='center' alone. "
                f"Leave it out with objective={self.objective!r}."
            )
        if self.method in (("greedy", "rcro") if by_sets else ("rcto1", "rcto")):
            raise RelclustError(
                f"method={self.method!r} drops join results, so it takes no outliers_from. To "
                "remove rows, use 'auto', 'rcto1' or 'rcto'."
                if by_sets
                else f"method={self.method!r} removes rows of tables. Name them in outliers_from, "
                "or use 'auto', 'greedy' or 'rcro' to drop join results."
            )
        if by_sets and isinstance(self.z, float):
            raise RelclustError("With outliers_from, z counts rows or values. Give a whole number.")
        if by_sets and self.z != AUTO:
            limits.whole("z", self.z, 0, limits.REMOVALS)
        if self.trials is not None and self.method != "rcto":
            raise RelclustError("trials is the budget of method='rcto' alone. Leave it out.")

    def budget(self, count: int) -> int:
        """z as a number of outliers, for a join of this size."""
        is_share = isinstance(self.z, float)
        return math.floor(Fraction(str(self.z)) * count) if is_share else int(self.z)


@dataclass(frozen=True)
class SweepOptions(SearchOptions):
    k: int | Iterable[int] = option(MISSING, "the numbers of centers", _several, Flag(int))
    z: float | Iterable[float] = option(
        0, "the numbers or shares of outliers", _several, Flag(words.number)
    )

    def grid(self) -> list[FitOptions]:
        """The fit of each pair of k and z."""
        ks, zs = _several("k", self.k), _several("z", self.z)
        if not 0 < len(ks) * len(zs) <= limits.SWEEP:
            raise RelclustError(f"A sweep takes from 1 to {limits.SWEEP:,} pairs of k and z.")
        if any(isinstance(k, str) and k == AUTO for k in ks):
            raise RelclustError("A sweep takes numbers for k. To have it chosen, use cluster.")
        if any(isinstance(z, str) and z == AUTO for z in zs):
            raise RelclustError(
                "A sweep takes numbers for z. To leave out the rows that stand out, sweep the "
                "clean_sql() of the suspects."
            )
        shared = {name: getattr(self, name) for name in declared(SearchOptions)}
        return [FitOptions(k, z, **shared) for k in ks for z in zs]
