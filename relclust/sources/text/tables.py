"""Make a table of columns, of which some or all are still text."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import pyarrow as pa
import pyarrow.compute as pc

from relclust.base.arrays import text_column
from relclust.base.errors import RelclustError, warn
from relclust.base.quoting import fold_case, quote
from relclust.sources.duck.session import Session
from relclust.sources.kinds import FileSession, Reading, UndecidedNa
from relclust.sources.text.columns import (
    Evidence,
    Rules,
    TextColumn,
    Typed,
    Typing,
    as_text,
    may_be_dates,
)
from relclust.sources.text.conversions import Conversion
from relclust.sources.text.patterns import SERIAL, all_match, null_where, starts_with

_THREADED_ROWS = 20_000  # below this, starting threads costs more than they save


@dataclass(frozen=True)
class ReadyColumn:
    """One whose type its source has told."""

    title: str
    conversion: Conversion
    where: Callable[[str], str]


def type_columns(
    session: Session, columns: Sequence[TextColumn | ReadyColumn], rules: Rules
) -> tuple[list[Typed], Evidence]:
    columns = [_serials_as_text(column, rules) for column in columns]
    typings = {i: Typing(c, rules) for i, c in enumerate(columns) if isinstance(c, TextColumn)}
    if any(len(typing.column.values) > _THREADED_ROWS for typing in typings.values()):
        with ThreadPoolExecutor(pa.cpu_count()) as pool:
            list(pool.map(Typing.glance, typings.values()))
    else:
        for typing in typings.values():
            typing.glance()
    for typing in typings.values():
        typing.study(session)
    evidence = {proof for typing in typings.values() for proof in typing.evidence}
    typed = [
        Typed(column.conversion) if isinstance(column, ReadyColumn) else typings[i].settle(evidence)
        for i, column in enumerate(columns)
    ]
    return [_without_null_codes(column, rules) for column in typed], evidence


def _without_null_codes(column: Typed, rules: Rules) -> Typed:
    """A gap that is given as -99.9 is also one where it is written -99.90."""
    values, codes = column.conversion.values, rules.options.null_numbers
    if not codes or values.type not in (pa.int64(), pa.float64()):
        return column
    is_gap = pc.is_in(values.cast(pa.float64(), safe=False), pa.array(codes, pa.float64()))
    return replace(column, conversion=replace(column.conversion, values=null_where(values, is_gap)))


def _serials_as_text(column: TextColumn | ReadyColumn, rules: Rules) -> TextColumn | ReadyColumn:
    """Numbers that may be a spreadsheet's dates are looked at as a CSV file's would be."""
    if isinstance(column, TextColumn) or not may_be_dates(column.title, rules):
        return column
    values = column.conversion.values
    if values.type not in (pa.int64(), pa.float64()):
        return column
    text = values.cast(pa.string())
    is_serial = values.null_count < len(values) and all_match(text, SERIAL)
    return TextColumn(column.title, text, column.where, has_numbers=True) if is_serial else column


def create_table(
    session: FileSession,
    path: tuple[str, ...],
    columns: Sequence[TextColumn | ReadyColumn],
    reading: Reading,
    rules: Rules,
    origin: str,
    advice: str = "",
) -> None:
    """`origin` names the file in a message, and `advice` ends each doubt."""
    if not columns:
        raise RelclustError(f"{origin} holds no rows, and so no columns.")
    cleared = [_without_na(column) if rules.may_hold_na else column for column in columns]
    typed, evidence = type_columns(session, cleared, rules)
    titles, table = unique_titles([column.title for column in columns]), fold_case(path[-1])
    with_na = [i for i, column in enumerate(columns) if column is not cleared[i]]
    texts = [i for i in with_na if typed[i].is_text and not typed[i].doubt]
    for i in texts:
        typed[i] = replace(typed[i], conversion=as_text(values_of(columns[i])))
        session.undecided.append(UndecidedNa(origin, path[-1], titles[i], texts != with_na))
    if not columns[0].title and titles[0] not in reading.words and _numbers_rows(typed[0]):
        session.indexes.add((table, titles[0]))
    is_empty = not len(typed[0].conversion.values)
    if is_empty:
        session.empty.append(f"{origin} has a header, but no rows.")
    for title, column in zip(titles, typed, strict=True):
        if column.doubt or is_empty:
            session.doubts[table, title] = session.empty[-1] if is_empty else column.doubt + advice
        if column.is_ambiguous and reading.query is None:
            warn(column.doubt)
        elif column.is_ambiguous and fold_case(title) in reading.words:
            raise RelclustError(column.doubt)
        if column.notice and session.needs.reads(path[-1], title):
            warn(column.notice)
        session.has_amounts |= bool(column.sign)
        if form := _form(column.conversion, evidence, rules):
            session.forms[fold_case(title)] = form
    store(session, ".".join(map(quote, path)), titles, [column.conversion for column in typed])


def values_of(column: TextColumn | ReadyColumn) -> pa.ChunkedArray:
    return column.values if isinstance(column, TextColumn) else column.conversion.values


def _without_na(column: TextColumn | ReadyColumn) -> TextColumn | ReadyColumn:
    if isinstance(column, ReadyColumn) or not starts_with(column.values, b"N", b"A"):
        return column
    values = null_where(column.values, pc.is_in(column.values, text_column(["NA"])))
    return column if values is column.values else replace(column, values=values)


def _numbers_rows(column: Typed) -> bool:
    """Is it like the index that pandas and R write first, without a name?"""
    values = column.conversion.values
    if values.type != pa.int64() or values.null_count:
        return False
    return pc.count_distinct(values).as_py() == len(values) or pc.min(values).as_py() in (0, 1)


def store(
    session: Session, table: str, titles: list[str], columns: list[Conversion], order: str = ""
) -> None:
    places = [f"c{i}" for i in range(len(columns))]
    selected = [
        f"{column.sql_of(place)} AS {quote(title)}"
        for place, title, column in zip(places, titles, columns, strict=True)
    ]
    with session.borrowed(pa.Table.from_arrays([c.values for c in columns], places)) as rows:
        session.run(f"CREATE TABLE {table} AS SELECT {', '.join(selected)} FROM {rows}{order}")


def unique_titles(titles: Sequence[str]) -> list[str]:
    """Names that DuckDB tells apart."""
    chosen: dict[str, str] = {}
    for i, given in enumerate(titles):
        title = given or f"column{i}"
        while fold_case(title) in chosen:
            title += "_1"
        chosen[fold_case(title)] = title
    return list(chosen.values())


def _form(conversion: Conversion, evidence: Evidence, rules: Rules) -> dict[str, str]:
    """What a later file of the same make should be read with."""
    form = {name: value for name, value in evidence if sum(n == name for n, _ in evidence) == 1}
    if conversion.option:
        form[conversion.option] = conversion.value
    return form | ({"delimiter": rules.delimiter} if rules.delimiter else {})
