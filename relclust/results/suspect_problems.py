"""Group the suspects of a join by their cause, and say what has shifted."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np
import pyarrow as pa

from relclust.base.arrays import as_column, text_column
from relclust.engine.later_rows import JoinBaseline
from relclust.engine.prepared import Prepared
from relclust.engine.suspects import Judged
from relclust.options.suspects import SuspectOptions
from relclust.results.suspect_rows import Suspect, panel_of, source_name
from relclust.solvers.suspects.problems import counted, headline
from relclust.views.problems import EXAMPLES, PICTURES, ProblemInWords
from relclust.views.reasons import FeatureWords
from relclust.views.shift_plots import ShiftInWords

FEWEST_EMPTY = 16  # rows; in fewer, a column may well be empty by chance


def problems_of(
    prepared: Prepared, judged: Judged, suspects: list[Suspect], options: SuspectOptions
) -> tuple[pa.Table, list[ProblemInWords]]:
    """The table of problems, worst first, and the same as they are shown.

    The rows that only `n` asked for are shown too, as one group for each table.
    """
    groups: dict[Hashable, list[int]] = {}
    for rank, suspect in enumerate(suspects):
        found, place = judged.verdicts[suspect.source].findings, suspect.place
        stands_out = suspect.score >= options.threshold
        cause = found.checks[place].cause(found.given[place]) if stands_out else None
        groups.setdefault((suspect.source, cause), []).append(rank)
    words, rows, shown = FeatureWords(judged.features, judged.tables), [], list[ProblemInWords]()
    for ranks in groups.values():
        first, size = suspects[ranks[0]], len(ranks)
        found, name = judged.verdicts[first.source].findings, source_name(prepared, first.source)
        noun, check = "value" if first.source.column else "row", found.checks[first.place]
        verb = "does" if size == 1 else "do"
        line = f"The next {counted(size, noun)} of {name} {verb} not stand out."
        if first.score >= options.threshold:
            line = headline(size, name, check.fault(found.case(first.place), words), noun)
            alias = prepared.query.relations[first.source.relation].alias
            rows.append((alias, first.feature.name, check.kind, size, line))
        listed = ranks if options.n else ranks[:EXAMPLES]
        examples = [f"{suspects[rank].name}: {suspects[rank].reason}" for rank in listed]
        panel = panel_of(prepared, judged, suspects, ranks) if len(shown) < PICTURES else None
        shown.append(ProblemInWords(line, examples, size, panel=panel))
    columns = [text_column(str(row[i]) for row in rows) for i in (0, 1, 2, 4)]
    columns.insert(3, as_column(np.array([row[3] for row in rows], np.int64)))
    return pa.Table.from_arrays(columns, ["source", "feature", "kind", "rows", "reason"]), shown


def shifts_of(
    prepared: Prepared, judged: Judged, old: JoinBaseline | None, emptied: frozenset[str]
) -> list[ShiftInWords]:
    """A row with a missing feature is dropped before it is judged, so gaps are counted apart."""
    if old is None:
        return []
    from relclust.auditing.wording import in_words  # it brings SciPy

    words, found = FeatureWords(judged.features, judged.tables), {}
    habits = {j: habit for one in old.learnt.values() for j, habit in one.lesson.habits.items()}
    for shift, batch in judged.shifts:
        found[shift.feature] = in_words(shift, habits.get(shift.feature), batch, words)
    sparse = {
        name for table, name in prepared.mostly_missing if prepared.missing[table] >= FEWEST_EMPTY
    }
    for j, feature in enumerate(judged.features):
        if feature.column in emptied or feature.name in sparse - old.sparse:
            how = "every row" if feature.column in emptied else "most rows"
            reason = f"{feature.name} is empty in {how}, and was not before."
            found[j] = ShiftInWords(words.table(j), feature.name, reason)
    return list(found.values())
