"""Small sheets, on which one step of evidence can be tried without a database."""

import numpy as np

from relclust.options.suspects import THRESHOLD
from relclust.solvers.suspects import judging
from relclust.solvers.suspects.check import Ground
from relclust.solvers.suspects.findings import Listing
from relclust.solvers.suspects.sheet import Field, Key, Sheet

LATER = 10**9  # the first id of rows that nothing has learnt from


def sheet(*columns, categories=(), first_id=0, members=None):
    stated = {j: np.asarray(column, float) for j, column in enumerate(columns)}
    fields = {Key(j): Field(j in categories) for j in stated}
    values, rows = {Key(j): column for j, column in stated.items()}, len(columns[0])
    return Sheet(fields, values, stated, first_id + np.arange(rows), rows, members or {})


def learnt(step, table):
    return [check for check in judging.learn(table, list(Ground)) if type(check) is step]


def accused(checks, table):
    """By row and feature, the value that was expected in each cell that stands out."""
    found = judging.judge(checks, table, Listing(THRESHOLD, 0))
    cells = zip(found.rows.tolist(), found.features.tolist(), strict=True)
    return dict(zip(cells, found.expected.tolist(), strict=True))
