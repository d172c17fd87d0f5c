"""Small sheets, on which one step of evidence can be tried without a database."""

import numpy as np

from relclust.options.suspects import THRESHOLD
from relclust.solvers.suspects import judging
from relclust.solvers.suspects.check import Ground
from relclust.solvers.suspects.findings import Listing
from relclust.solvers.suspects.sheet import Field, Key, Sheet


def sheet(*columns, categories=(), labels=(), gaps=False, first_id=0, members=None):
    """A column of Python objects is text."""
    stated, fields = {}, {}
    for j, column in enumerate(map(np.asarray, columns)):
        texts, numbers = (
            np.unique(column, return_inverse=True) if column.dtype == object else ((), column)
        )
        stated[j], is_category = (
            numbers.astype(float),
            j in (*categories, *labels) or len(texts) > 0,
        )
        fields[Key(j)] = Field(is_category, tuple(texts), is_label=j in labels, has_gaps=gaps)
    values, rows = {Key(j): column for j, column in stated.items()}, len(columns[0])
    return Sheet(fields, values, stated, first_id + np.arange(rows), rows, members or {})


def learnt(step, table):
    return [check for check in judging.learn(table, list(Ground)) if type(check) is step]


def accused(checks, table):
    """By row and feature, the value that was expected in each cell that stands out."""
    found = judging.judge(checks, table, Listing(THRESHOLD, 0))
    cells = zip(found.rows.tolist(), found.features.tolist(), strict=True)
    return dict(zip(cells, found.expected.tolist(), strict=True))
