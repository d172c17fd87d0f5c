"""Judge only the likeliest rows of a large table closely, since finding neighbours is slow."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from relclust.base.arrays import Floats, Ints
from relclust.options.suspects import THRESHOLD
from relclust.solvers.suspects.check import Opinion
from relclust.solvers.suspects.sheet import Sheet, highest

_SHARE = 2 / 3e6  # of the rows for each one of `Care.closely`, if that is more: 2% for 30,000
_FEWEST, _FARTHEST_SHARE = 500, 0.1  # rows, and a share of them, where the quick measure is good
_MANY, _MORE = 0.25, 4  # while this share of them stands out, so many times as many are judged


def screened(
    sheet: Sheet,
    rows: int,
    oddness: Callable[[], Floats],
    judge: Callable[[Ints], Opinion],
    is_rough: bool = False,
) -> Opinion:
    """`oddness` gives a quick measure for each of the rows, and `judge` takes places among them.

    If that measure `is_rough`, an odd row may rank low by it, and so more rows are judged.
    """
    most = max(sheet.in_sheet(sheet.care.closely), int(_SHARE * sheet.care.closely * rows), 1)
    if not is_rough:
        most = min(most, max(_FEWEST, int(_FARTHEST_SHARE * rows)))
    if rows <= most:
        return judge(np.arange(rows))
    quick = oddness()
    while True:
        opinion = judge(highest(quick, most))
        if most >= rows or np.mean(opinion.surprise > THRESHOLD) < _MANY:
            return opinion
        most *= _MORE
