"""The kinds of evidence, one to a file, in the order in which they are learnt.

To add a kind, write a subclass of `Check` with `learn` and `judge`, and list it here.
"""

from relclust.solvers.suspects.check import Check
from relclust.solvers.suspects.steps.category import Category
from relclust.solvers.suspects.steps.consensus import Consensus
from relclust.solvers.suspects.steps.context import Context
from relclust.solvers.suspects.steps.dependency import Dependency
from relclust.solvers.suspects.steps.heap import Heap
from relclust.solvers.suspects.steps.missing import Missing
from relclust.solvers.suspects.steps.placeholder import Placeholder
from relclust.solvers.suspects.steps.rule import Rule
from relclust.solvers.suspects.steps.sentinel import Sentinel
from relclust.solvers.suspects.steps.source import Source
from relclust.solvers.suspects.steps.spelling import Spelling
from relclust.solvers.suspects.steps.stray import Stray
from relclust.solvers.suspects.steps.whole_row import WholeRow
from relclust.solvers.suspects.steps.wild import Wild
from relclust.solvers.suspects.steps.wrong_key import WrongKey

STEPS: tuple[type[Check], ...] = (
    Sentinel,
    Placeholder,
    Spelling,
    Heap,
    Stray,
    Wild,
    Rule,
    Consensus,
    Dependency,
    Missing,
    WrongKey,
    Context,
    Category,
    Source,
    WholeRow,
)
