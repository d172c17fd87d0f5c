"""Make a table of columns, of which some or all are still text."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import pyarrow as pa
import pyarrow.compute as pc

from relclust.base.errors import RelclustError, warn
from relclust.base.quoting import fold_case, quote
from relclust.sources.duck.session import Session
from relclust.sources.kinds import FileSession, Reading
from relclust.sources.text.columns import Evidence, Rules, TextColumn, Typed, Typing, may_be_dates
from relclust.sources.text.conversions import Conversion, numbers
from relclust.sources.text.patterns import SERIAL, all_match

_TOTAL = re.compile(r"(?i)((grand )?totals?|sum|summe|gesamt|totale|totaal):?")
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
    return typed, evidence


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
    typed, evidence = _without_totals(session, columns, rules, origin) or type_columns(
        session, columns, rules
    )
    titles, table = unique_titles([column.title for column in columns]), fold_case(path[-1])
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


def _without_totals(
    session: Session, columns: Sequence[TextColumn | ReadyColumn], rules: Rules, origin: str
) -> tuple[list[Typed], Evidence] | None:
    """The columns without their last row, if that is called a total and is one."""
    last = [_values(column)[-1:] for column in columns]
    texts = [cell for cell in last if cell.type == pa.string() and cell.null_count < len(cell)]
    if not any(_TOTAL.fullmatch(cell[0].as_py().strip()) for cell in texts):
        return None
    shorter = [
        replace(c, values=c.values[:-1])
        if isinstance(c, TextColumn)
        else replace(c, conversion=replace(c.conversion, values=c.conversion.values[:-1]))
        for c in columns
    ]
    typed, evidence = type_columns(session, shorter, rules)
    if not any(_adds_up(t.conversion.values, cell) for t, cell in zip(typed, last, strict=True)):
        return None
    warn(f"{origin}: the last row holds totals, and is left out.")
    return typed, evidence


def _values(column: TextColumn | ReadyColumn) -> pa.ChunkedArray:
    return column.values if isinstance(column, TextColumn) else column.conversion.values


def _adds_up(values: pa.ChunkedArray, cell: pa.ChunkedArray) -> bool:
    if values.type not in (pa.int64(), pa.float64()) or len(values) < 2 or cell.null_count:
        return False
    total = pc.sum(values.cast(pa.float64(), safe=False)).as_py() or 0
    readings = numbers(pc.utf8_trim_whitespace(cell.cast(pa.string())), None, True).conversions
    return any(math.isclose(float(r.values[0].as_py()), total, rel_tol=1e-3) for r in readings)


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
