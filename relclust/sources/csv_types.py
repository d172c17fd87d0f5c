"""Give the text columns of a CSV file their types. Every value has a say, not a sample."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from pathlib import PurePath
from urllib.parse import unquote

import pyarrow as pa

from relclust.base.errors import RelclustError, warn
from relclust.base.quoting import any_of, find_name, fold_case, literal, quote
from relclust.plan import tokens
from relclust.sources.csv_text import CsvOptions, Layout, how_to_set, read_text
from relclust.sources.duck.session import Session
from relclust.sources.kinds import Reading

_GAPS = " '\u00a0\u202f\u2019"  # what else separates thousands
_MISSING = ("", "na", "n/a", "#n/a", "null", "none", "nan", "\\n")
NUMBER_LIKE = rf"[-+−(]?\s*[$€£¥]?\s*[-+]?[.,]?\pN[\pN.,．{_GAPS}]*([eE][-+]?\d+)?\s*[$€£¥%)-]?"
_DATE_LIKE = (
    r"(\d{1,4}[-/. ]+(\d{1,2}|\pL{3,9})[-/., ]+\d{1,4}|\pL{3,9}\.? \d{1,2},? \d{4})([ T,].*)?"
)
_ISO = r"\d{4}-\d\d?-\d\d?"
_TIMES = ("", " %H:%M", " %H:%M:%S", " %H:%M:%S.%f", " %I:%M %p", " %I:%M:%S %p")
_DATES = {
    "": (
        *("%Y/%m/%d", "%Y.%m.%d", "%Y-%m-%d", "%d %b %Y", "%d %B %Y", "%d-%b-%Y"),
        *("%b %d, %Y", "%B %d, %Y", "%b %d %Y", "%B %d %Y"),
    ),
    "dmy": ("%d/%m/%Y", "%d-%m-%Y"),
    "mdy": ("%m/%d/%Y", "%m-%d-%Y"),
}


@dataclass(frozen=True)
class _Conversion:
    """One way to read a column. `sql` converts the text `v`, and is NULL where it cannot."""

    sql: str
    option: str = ""  # the csv option that settles it
    value: str = ""


def load_csv(session: Session, name: str, paths: tuple[str, ...], reading: Reading) -> None:
    options, query = reading.csv, reading.query
    layouts, parts = zip(*(read_text(path, options) for path in paths), strict=True)
    if odd := [layout for layout in layouts if layout.header != layouts[0].header]:
        raise RelclustError(f"{odd[0].path} has other columns than {paths[0]}. Make them agree.")
    if odd := [layout for layout in layouts if layout.delimiter != layouts[0].delimiter]:
        raise RelclustError(
            f"{odd[0].path} has another delimiter than {paths[0]}. Make them agree."
        )
    filled = any_of(f"trim({column}) <> ''" for column in parts[0].column_names)
    layouts, table = _with_partitions(layouts, parts)
    with session.borrowed(table) as rows:
        text = session.store(f"FROM {rows} WHERE {filled}")
    columns = [_Column(session, text, i, layouts, options) for i in range(table.num_columns)]
    # What one column proves about decimal marks or the order of dates holds for the whole file.
    evidence = {(r.option, r.value) for c in columns if len(c.readings) == 1 for r in c.readings}
    names: list[str] = []
    selected = []
    for column in columns:
        title = column.title or f"column{column.index}"
        while find_name(title, names) is not None:
            title += "_1"
        names.append(title)
        sql = column.convert(evidence)
        if column.doubt:
            session.doubts[fold_case(name), title] = column.doubt
        if column.is_ambiguous and query is None:
            warn(column.doubt)
        elif column.is_ambiguous and query and fold_case(title) in tokens.mentioned(query):
            raise RelclustError(column.doubt)
        selected.append(f"{sql} AS {quote(title)}")
    session.run(f"CREATE TABLE {quote(name)} AS SELECT {', '.join(selected)} FROM {text}")
    session.run(f"DROP TABLE {text}")


def _with_partitions(
    layouts: tuple[Layout, ...], parts: tuple[pa.Table, ...]
) -> tuple[tuple[Layout, ...], pa.Table]:
    """Folders such as year=2024 give a column, as they do for Parquet."""
    folders = [
        dict(part.split("=", 1) for part in PurePath(layout.path).parent.parts if "=" in part)
        for layout in layouts
    ]
    table, header = pa.concat_tables(parts), layouts[0].header
    for key in folders[0]:
        if all(key in found for found in folders) and find_name(key, header) is None:
            values = [
                pa.repeat(unquote(f[key]), len(p)) for f, p in zip(folders, parts, strict=True)
            ]
            table = table.append_column(f"c{len(header)}", pa.chunked_array(values))
            header += (key,)
    return tuple(replace(layout, header=header) for layout in layouts), table


class _Column:
    def __init__(
        self, session: Session, text: str, index: int, layouts: tuple[Layout, ...], csv: CsvOptions
    ) -> None:
        self.session, self.index, self.layouts, self.csv = session, index, layouts, csv
        self.title = layouts[0].header[index]
        self.doubt, self.is_ambiguous = "", False
        missing = ", ".join(literal(word.lower()) for word in (*_MISSING, *csv.null))
        self.text = f"c{index}"
        if any(layout.is_spaced for layout in layouts):  # the space hid quotes and NA from Arrow
            words = ", ".join(map(literal, csv.null))
            bare = rf"""regexp_replace(ltrim(c{index}), '^"(.*)"$', '\1')"""
            self.text = f"if(ltrim(c{index}) IN ({words}), NULL, {bare})"
        is_missing = f"lower(trim({self.text})) IN ({missing})"
        if codes := [word for word in csv.null if re.fullmatch(r"-?\d+", word)]:  # also -999.0
            pattern = f" *({'|'.join(codes)})[.,]00? *"
            is_missing += f" OR regexp_full_match({self.text}, {literal(pattern)})"
        self.present = f"if({is_missing}, NULL, trim({self.text}))"
        self.values = session.store(
            f"SELECT {self.present} AS v, sum(n) AS n FROM (SELECT c{index}, count(*) AS n "
            f"FROM {text} GROUP BY ALL) WHERE v IS NOT NULL GROUP BY ALL"
        )
        self.readings = self._fitting()

    def convert(self, evidence: set[tuple[str, str]]) -> str:
        """SQL for the column's values."""
        readings = self.readings
        if len(readings) > 1:
            backed = [r for r in readings if (r.option, r.value) in evidence]
            plain = readings[0].option == "decimal" and self.layouts[0].delimiter != ";"
            plain = plain and not self._first("contains(v, ',')")
            if len(backed) != 1:
                readings = readings[:1] if plain else readings
            elif not (plain and backed[0].value == "," == self.layouts[0].delimiter):
                readings = backed  # between commas, a quoted "1,2" may be a list and proves nothing
        if len(readings) > 1:
            value = self._first(f"{readings[0].sql} <> {readings[1].sql}")
            settings = " or ".join(how_to_set(r.option, r.value) for r in readings)
            self.doubt = f"{self._where(value)} can be read in two ways. Pass {settings}."
            self.is_ambiguous = True
        self.session.run(f"DROP TABLE {self.values}")
        if len(readings) != 1:
            return f"nullif({self.text}, '')"
        return re.sub(r"\bv\b", lambda _: self.present, readings[0].sql)

    def _fitting(self) -> list[_Conversion]:
        """The readings that fit every value, and that differ on some."""
        shares = self.session.rows(
            f"SELECT sum(n), sum(n * {_matches(NUMBER_LIKE + '|(?i)[-+]?inf(inity)?')}::INT), "
            f"sum(n * {_matches(_DATE_LIKE)}::INT), bool_and({_matches('(?i)true|false')}), "
            f"bool_or({_matches(r'0[0-9]+')}) FROM {self.values}"
        )
        total, numbers, dates, is_boolean, has_codes = shares[0]
        if not total or is_boolean:
            return [_Conversion("v::BOOLEAN")] if total else []
        if 2 * dates >= total or "%" in (self.csv.dates or "") and 2 * numbers < total:
            kind, groups = "date", self._dates()
        elif 2 * numbers >= total and not has_codes:  # 007 is a code, and stays text
            kind, groups = "number", self._numbers()
        else:
            return []
        for group in groups:
            fitting = [r for r in group if self._first(f"({r.sql}) IS NULL") is None]
            if len(fitting) == 2 and self._first(f"{fitting[0].sql} <> {fitting[1].sql}") is None:
                return [_Conversion(fitting[0].sql)]
            if fitting:
                return fitting
        if 2 * max(numbers, dates) >= total:
            misses = [f"({reading.sql}) IS NULL" for group in groups for reading in group]
            value = self._first(" AND ".join(misses)) or self._first(misses[-1])
            self.doubt = (
                f"{self._where(value)} is not a {kind} like the column's other values, so the "
                f"column was read as text. Mend it; or if it means 'missing', pass "
                f"{how_to_set('null', str(value))}; or name the features, to keep it as a label."
            )
        return []

    def _numbers(self) -> list[list[_Conversion]]:
        is_long = self._first(_matches(r"[-+]?\d{16,}\.0")) is not None  # a double would round it
        whole = _matches(r"[-+]?\d+(\.0)?" if is_long else r"[-+]?\d+")
        marks = [self.csv.decimal] if self.csv.decimal else [".", ","]
        return [
            [_Conversion(f"if({whole}, TRY_CAST(v AS BIGINT), NULL)")],
            [_Conversion(f"if({whole}, TRY_CAST(v AS HUGEINT), NULL)")],
            [_Conversion(_decimal(mark), "decimal", mark) for mark in marks],
        ]

    def _dates(self) -> list[list[_Conversion]]:
        given = self.csv.dates
        groups = [
            [_Conversion(f"if({_matches(_ISO + tail)}, TRY_CAST(v AS {kind}), NULL)")]
            for kind, tail in (
                ("DATE", ""),
                ("TIMESTAMP", r"([ T][\d:]+(\.\d{0,6}0*)?)?"),
                ("TIMESTAMP_NS", r"([ T][\d:.]+)?"),
                ("TIMESTAMP", r"([ T][\d:.]+)?"),  # years that nanoseconds cannot reach
                ("TIMESTAMPTZ", r"[ T][\d:.]+ ?(Z|UTC|[-+][\d:]+)"),
            )
        ]
        for times, kind in ((_TIMES[:1], "DATE"), (_TIMES, "TIMESTAMP")):
            groups.append([])
            for order in [given] if given in ("dmy", "mdy") else ["dmy", "mdy"]:
                days = (*_DATES[""], *_DATES[order], "%m.%d.%Y" if given == "mdy" else "%d.%m.%Y")
                formats = ", ".join(literal(d + t) for d in days for t in times)
                full_year = r"regexp_matches(v, '\d{4}')"  # 01/02/03 has too many readings
                sql = f"if({full_year}, try_strptime(v, [{formats}])::{kind}, NULL)"
                groups[-1].append(_Conversion(sql, "dates", order))
        if given and given not in ("dmy", "mdy"):
            kind = "" if re.search("%[HIT]", given) else "::DATE"
            groups.insert(0, [_Conversion(f"try_strptime(v, {literal(given)}){kind}")])
        return groups

    def _first(self, condition: str) -> str | None:
        return self.session.value(f"SELECT min(v) FROM {self.values} WHERE {condition}")

    def _where(self, value: str | None) -> str:
        for layout in self.layouts:
            if line := layout.line_of(self.index, value or ""):
                return f"{layout.path}, line {line}, column {self.title!r}: {value!r}"
        return f"{self.layouts[0].path}, column {self.title!r}: {value!r}"


def _matches(pattern: str) -> str:
    return f"regexp_full_match(v, {literal(pattern)})"


def _decimal(mark: str) -> str:
    gaps = _GAPS + ("," if mark == "." else ".")
    digits = rf"(\d+|[1-9]\d?\d?([{gaps}]\d\d\d)+)"
    pattern = rf"[-+−]?(({digits}([{mark}]\d*)?|[{mark}]\d+)([eE][-+]?\d+)?|(?i)inf(inity)?)"
    plain = f"translate(v, {literal('−' + mark + gaps)}, '-.')"
    return f"if({_matches(pattern)}, TRY_CAST({plain} AS DOUBLE), NULL)"
