"""Fetch the rows that were found suspect, and set them out as tables and pictures."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pyarrow as pa

from relclust.base.arrays import Floats, Ints, as_column, count_column, from_arrow, text_column
from relclust.base.quoting import free_name
from relclust.distributed.protocol import call
from relclust.engine.outlier_sources import Source
from relclust.engine.prepared import Prepared
from relclust.engine.shard import Shard
from relclust.engine.suspects import Judged, table_name
from relclust.results.accepting import finding_id
from relclust.schemas.names import column_names, names_own_rows, table_words
from relclust.solvers.suspects.check import Ground
from relclust.solvers.suspects.sheet import Key, some_rows
from relclust.space.features import Feature
from relclust.sql_oracles.row_keys import key_columns
from relclust.views.reasons import FeatureWords, in_full, shortened
from relclust.views.suspect_plots import PLOTTED, Axis, Panel
from relclust.views.text import cell
from relclust.views.values import values

ADDED = ("score", "feature", "value", "expected", "results", "reason")
_EXACT_IN_FLOAT = 2**53


@dataclass(frozen=True)
class Suspect:
    """A row, or a value of a column with all of its rows."""

    source: Source
    place: int  # among the findings of its source
    ids: tuple[int, ...]  # of its rows
    score: float
    feature: Feature
    value: float
    expected: float
    results: int
    reason: str
    name: str  # its key, in words
    id: str


def ranked_suspects(prepared: Prepared, judged: Judged) -> list[Suspect]:
    """Worst first."""
    found, words = [], FeatureWords(judged.features, judged.tables)
    for source, verdict in judged.verdicts.items():
        ours, counts = verdict.findings, _results(prepared, judged, source)
        rows = _rows_of(judged, source)
        names = _names(prepared, source, np.array([ids[0] for ids in rows], np.int64))
        for i, (ids, (name, identity)) in enumerate(zip(rows, names, strict=True)):
            case, score = ours.case(i), float(ours.scores[i])
            feature, pair = judged.features[case.feature], (case.value, case.expected)
            is_missing = math.isnan(case.value) and ours.grounds[i] != Ground.ROW
            claim = f"{feature.name} is missing" if is_missing else ours.reason(i, words)
            reason = f"{claim}; it is in {counts[i]:,} result{'s' * (counts[i] != 1)}."
            # A mean over other rows changes with each of them, and so is no part of the id.
            own = (
                in_full(feature, case.value, False)
                if case.feature in verdict.sheet.stated
                else None
            )
            said = reason, name, finding_id(identity, feature.name, own)
            found.append(Suspect(source, i, ids, score, feature, *pair, counts[i], *said))
    return sorted(found, key=lambda suspect: -suspect.score)


def with_findings(table: pa.Table, suspects: list[Suspect]) -> pa.Table:
    """The table, which has a row for each suspect, with the six added columns."""
    columns = [
        as_column(np.array([suspect.score for suspect in suspects], np.float64)),
        text_column(suspect.feature.name for suspect in suspects),
        _in_own_units(suspects, [suspect.value for suspect in suspects]),
        _in_own_units(suspects, [suspect.expected for suspect in suspects]),
        count_column([suspect.results for suspect in suspects]),
        text_column(suspect.reason for suspect in suspects),
    ]
    for name, column in zip(ADDED, columns, strict=True):
        table = table.append_column(free_name(name, table.column_names), column)
    return table


def source_name(prepared: Prepared, source: Source) -> str:
    table = table_name(prepared.query.relations, source.relation)
    return f"{table}.{source.column}" if source.column else table


def _names(prepared: Prepared, source: Source, ids: Ints) -> list[tuple[str, object]]:
    """For each row: its key in words, as in "origin EWR, hour 3", and what identifies it.

    That must not depend on which other rows are there. It is a column that is named as the table's
    own key, or else the whole row.
    """
    if not len(ids):
        return []
    rows = prepared.whole_rows(source.relation, np.sort(ids)).take(
        as_column(ids.argsort().argsort())
    )
    key = [source.column] if source.column else prepared.ask(call(_key_columns, source.relation))
    shown = [_texts(rows[name], partial(_shown, name)) for name in key]
    table = table_words(prepared.query.relations[source.relation].name)
    named = column_names(rows.column_names)
    own = [
        n for n, words in named.items() if words.marker and table and names_own_rows(words, table)
    ]
    telling = key if source.column else own[:1] or sorted(rows.column_names)
    identities = zip(*(_texts(rows[name], _in_full) for name in telling), strict=True)
    return list(zip(map(", ".join, zip(*shown, strict=True)), identities, strict=True))


def panel_of(
    prepared: Prepared, judged: Judged, suspects: list[Suspect], ranks: list[int]
) -> Panel:
    """The suspects of one problem, or those of them that share the first one's feature."""
    first = suspects[ranks[0]]
    ranks = [rank for rank in ranks if suspects[rank].feature is first.feature]
    return _panel(prepared, judged, first.source, ranks, [suspects[rank].place for rank in ranks])


def _panel(
    prepared: Prepared, judged: Judged, source: Source, ranks: list[int], places: list[int]
) -> Panel:
    verdict, ours = judged.verdicts[source], judged.oracle.relations[judged.units[source]]
    found, is_ordinary = verdict.findings[places[:PLOTTED]], np.ones(len(ours), bool)
    is_ordinary[verdict.findings.rows[: verdict.standing_out]] = False
    is_ordinary[found.rows] = False
    ordinary, j = some_rows(np.flatnonzero(is_ordinary), PLOTTED), int(found.features[0])

    def axis(j: int, suspects: Floats | None = None) -> Axis:
        feature = judged.features[j]
        column = ours.values[j] if j in ours.values else verdict.sheet.values[Key(j)]
        is_plain = j in ours.values or feature.category
        label = feature.name if is_plain else f"{feature.name}, mean over its results"
        marked = column[found.rows] if suspects is None else suspects
        return Axis(label, feature, column[ordinary], marked)

    across = Axis("number of results", None, ours.results[ordinary], ours.results[found.rows])
    others = [k for k in ours.values if k != j and not judged.features[k].category]
    check = found.checks[0]
    company = [
        k for k in (*check.company(), check.feature) if k != j and Key(k) in verdict.sheet.values
    ]
    for other in [
        *company[:1],
        verdict.companions.get(j),
        *(others if np.ptp(ours.results) == 0 else ()),
    ]:
        if other is not None and not np.isnan(axis(other).suspects).any():
            across = axis(other)
            break
    count = f"{len(ranks):,} suspect{'s' * (len(ranks) > 1)}"
    title = f"{source_name(prepared, source)}: {count} in {judged.features[j].name}"
    return Panel(title, across, axis(j, found.values), found.expected, np.array(ranks) + 1)


def _rows_of(judged: Judged, source: Source) -> list[tuple[int, ...]]:
    if source.column is None:
        return [(row,) for row in judged.ids(source).tolist()]
    oracle, unit = judged.oracle, judged.units[source]
    numbers = np.arange(len(oracle.ids[unit]), dtype=np.float64)
    of_rows = np.round(oracle.means(source.relation, [(unit, numbers)])[0])
    order = np.argsort(of_rows, kind="stable")
    wanted, ids = judged.verdicts[source].findings.rows, oracle.ids[source.relation][order]
    starts, ends = (np.searchsorted(of_rows[order], wanted + past) for past in (0, 1))
    return [tuple(ids[start:end].tolist()) for start, end in zip(starts, ends, strict=True)]


def _results(prepared: Prepared, judged: Judged, source: Source) -> list[int]:
    unit, rows = judged.units[source], judged.verdicts[source].findings.rows
    counts = judged.oracle.relations[unit].results[rows]
    if counts.max(initial=0) < _EXACT_IN_FLOAT:
        return [int(count) for count in counts]
    exact = prepared.profiles(source.relation, ())
    spots: list[Ints] = [np.searchsorted(exact.ids, ids) for ids in _rows_of(judged, source)]
    return [sum(map(int, exact.results[some])) for some in spots]


def _in_own_units(suspects: list[Suspect], coords: list[float]) -> pa.Array:
    """Doubles, timestamps or durations where all the blamed features are that, and else text."""
    by_name, known = defaultdict[str, list[int]](list), np.array(coords, np.float64)
    for place, suspect in enumerate(suspects):
        by_name[suspect.feature.name].append(place)
    parts, order = [], list[int]()
    for ours in by_name.values():
        column = suspects[ours[0]].feature.in_own_units(np.nan_to_num(known[ours]))
        parts.append(column.take(as_column(np.arange(len(ours)), np.isnan(known[ours]))))
        order += ours
    if len({part.type for part in parts}) > 1:
        cells = (value for part in parts for value in values(pa.chunked_array([part])))
        texts = [None if value is None else _in_full(value) for value in cells]
        parts = [text_column(texts)]
    whole = pa.concat_arrays(parts) if parts else as_column(known)
    return whole.take(as_column(np.argsort(np.array(order, np.int64))))


def _in_full(value: object) -> str:
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value)


def _shown(name: str, value: object) -> str:
    return f"{name} {shortened(cell(value))}"


def _texts(column: pa.ChunkedArray, write: Callable[[object], str]) -> list[str]:
    """Write each value of a column. Doubles are slow to write, so equal ones are written once."""
    if column.type != pa.float64() or column.null_count:
        return list(map(write, values(column)))
    bits, places = np.unique(from_arrow(column, np.float64).view(np.int64), return_inverse=True)
    texts = list(map(write, bits.view(np.float64).tolist()))
    return [texts[place] for place in places.tolist()]


def _key_columns(shard: Shard, relation: int) -> list[str]:
    return key_columns(shard.tree.staging, relation, {f.column for f in shard.features})
