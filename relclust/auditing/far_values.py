"""How much it counts in an audit that a value is only far from what was expected.

`suspects` judges columns that a user chose for saying something about each other. An audit judges
all, and among them a true value is far much more often than it breaks a rule.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from relclust.base.arrays import Floats
from relclust.solvers.suspects.check import Check, Ground
from relclust.solvers.suspects.findings import Findings
from relclust.solvers.suspects.models.column import Column
from relclust.solvers.suspects.models.true_groups import are_a_group
from relclust.solvers.suspects.sheet import Key, Sheet
from relclust.solvers.suspects.steps.wild import columns_of

_FAR_ONLY = 0.5
_PLAIN_BIAS = 2.0  # spreads; a source whose rows miss by more in the mean counts in full
_TRUE_GROUP = 0.6  # and this much again, where the far rows have another value to themselves
_TURNS = (24, 360, 1440, 2400, 86_400)  # where hours, degrees and the times of a day start again
_AT_THE_END, _AT_THE_START = 0.9, 0.25  # the shares of a turn that such a column reaches


def weights(found: Findings, sheet: Sheet, checks: Sequence[Check]) -> Floats:
    """What the scores of one problem's findings are multiplied by."""
    check, columns = found.checks[0], columns_of(checks)
    if check.ground is Ground.SOURCE:
        return np.where(
            np.abs(sheet.members[check.feature].miss[found.rows]) > _PLAIN_BIAS, 1, _FAR_ONLY
        )
    weight = np.full(len(found), _FAR_ONLY)
    # 23:59 and 00:01 are close, and no trend or spread knows that.
    turn, *others = (
        _turn(columns[j]) if j in columns else 0 for j in (check.feature, *check.company())
    )
    if turn:
        weight[(found.values >= 0) & (found.values <= turn)] = 0
    elif any(others):
        weight *= _TRUE_GROUP ** np.count_nonzero(others)
    is_other = ~np.isnan(sheet.values[Key(check.feature)])
    is_other[found.rows] = False
    is_group = are_a_group(sheet, check.feature, found.rows, np.flatnonzero(is_other))
    return weight * (_TRUE_GROUP if is_group else 1)


def _turn(column: Column) -> float:
    """The value at which a column comes round to 0 again, or 0 if it does not."""
    low, high, highest = column.scale.back(column.quantiles[[0, -2, -1]])
    is_filled = (
        0 <= low <= _AT_THE_START * turn
        and _AT_THE_END * turn <= high <= highest <= turn * (1 + 1e-9)
        for turn in _TURNS
    )
    return next((turn for turn, fits in zip(_TURNS, is_filled, strict=True) if fits), 0)
