"""The limits that docs/limits.md states, and checks of the values that a user passes in."""

from __future__ import annotations

import math
import numbers
import os

from relclust.base.errors import RelclustError

TABLES = 64
FEATURES = 8192
CENTERS = 10_000
REMOVALS = 10_000  # z, where outliers are rows, values or sets
LISTED = 1_000_000  # result outliers that are listed, and so measured exactly
SAMPLE = 10_000_000
NESTING = 40
QUERY_CHARACTERS = 1_000_000
BAG_ROWS = 50_000_000
SHARD_ROWS = 2**31 - 2  # rows of one relation in one index
RESULTS = 1e300
MAGNITUDE = 1e300
LP_POINTS = 2_000
TRIALS = 10_000_000
EPS, MOST_EPS = 1e-3, 10
SWEEP = 1_000


def whole(name: str, value: object, least: int, most: float = math.inf) -> int:
    """Return `value` as an int, if it is a whole number in the range."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or value % 1 != 0:
        raise RelclustError(f"{name} must be a whole number, not {value!r}.")
    number = int(math.floor(value))
    if number < least:
        raise RelclustError(f"{name} must be at least {least}, not {number}.")
    if number > most:
        raise RelclustError(f"{name} is {number:,}, past the limit of {most:,}. Lower it.")
    return number


def real(name: str, value: object, above: float, most: float = math.inf) -> float:
    """Return `value` as a float, if it is finite and in (above, most]."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise RelclustError(f"{name} must be a number, not {value!r}.")
    number = float(value)
    if not (above < number <= most and math.isfinite(number)):
        upper = f" and at most {most:g}" if math.isfinite(most) else " and finite"
        raise RelclustError(f"{name} must be above {above:g}{upper}, not {value!r}.")
    return number


def choice(name: str, value: object, choices: tuple[str, ...]) -> str:
    """Return `value`, if it is one of the choices."""
    if not isinstance(value, str) or value not in choices:
        raise RelclustError(f"Unknown {name} {value!r}. Choose from: {', '.join(choices)}.")
    return value


def check_path(path: object) -> None:
    if not isinstance(path, str | os.PathLike):
        raise RelclustError(f"The path must be text or a Path, not {type(path).__name__}.")
