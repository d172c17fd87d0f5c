"""The kinds of evidence, one to a file, in the order in which they are learnt.

To add a kind, write a subclass of `Check` with `learn` and `judge`, and list it here.
"""

from relclust.solvers.suspects.check import Check
from relclust.solvers.suspects.steps.category import Category
from relclust.solvers.suspects.steps.context import Context
from relclust.solvers.suspects.steps.source import Source
from relclust.solvers.suspects.steps.wild import Wild

STEPS: tuple[type[Check], ...] = (
    Wild,
    Context,
    Category,
    Source,
)
