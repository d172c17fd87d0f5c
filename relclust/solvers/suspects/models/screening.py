"""Judge only the likeliest rows of a large table closely, since finding neighbours is slow."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from relclust.base.arrays import Floats, Ints
from relclust.options.suspects import THRESHOLD
from relclust.solvers.suspects.check import Opinion
from relclust.solvers.suspects.sheet import Sheet, highest

_SHARE = 2 / 3e6  # of the rows for each one of `Care.closely`, if that is more: 2% for 30,000
_MANY, _MORE = 0.25, 4  # while this share of them stands out, so many times as many are judged


def screened(
    sheet: Sheet, rows: int, oddness: Callable[[], Floats], judge: Callable[[Ints], Opinion]
) -> Opinion:
    """`oddness` gives a quick measure for each of the rows, and `judge` takes places among them."""
    most = max(sheet.in_sheet(sheet.care.closely), int(_SHARE * sheet.care.closely * rows), 1)
    if rows <= most:
        return judge(np.arange(rows))
    quick = oddness()
    while True:
        opinion = judge(highest(quick, most))
        if most >= rows or np.mean(opinion.surprise > THRESHOLD) < _MANY:
            return opinion
        most *= _MORE
