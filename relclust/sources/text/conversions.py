"""The ways to read a column of text as numbers or as dates. Every value has a say in each."""

from __future__ import annotations

import re
from contextlib import suppress
from dataclasses import dataclass, replace

import pyarrow as pa
import pyarrow.compute as pc

from relclust.base.quoting import literal
from relclust.sources.duck.session import Session
from relclust.sources.text import patterns
from relclust.sources.text.options import CsvOptions
from relclust.sources.text.patterns import GAPS, SERIAL, SIGN, SPACE, Text, all_match, matches

_EXACT_IN_DOUBLE = 1e15  # below it, a double holds every whole number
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
_FROM_SERIAL = (
    "TIMESTAMP '1899-12-30' + to_seconds(round(86400 * TRY_CAST(replace(v, ',', '.') AS DOUBLE)))"
)


@dataclass(frozen=True)
class Conversion:
    """One way to read a column: `sql` converts `values`, which it calls v."""

    values: pa.ChunkedArray
    sql: str = "v"
    option: str = ""  # the csv option that settles it
    value: str = ""

    def sql_of(self, column: str) -> str:
        """The same SQL for a column of another name. What stands in quotes is left alone."""
        return re.sub(r"('[^']*')|\bv\b", lambda found: found[1] or column, self.sql)


@dataclass(frozen=True)
class Fit:
    """The conversions that fit every value of a column, and that differ on some."""

    conversions: tuple[Conversion, ...] = ()
    example: str | None = None  # a value on which two of them differ, or that fits none
    sign: str = ""  # the currency or percent sign that was taken off


def plain(values: Text, sample: Text, has_point: bool) -> pa.ChunkedArray | None:
    """The column, if it is written as programs write. Arrow's casts then check every value."""
    kinds = []
    if all_match(sample, r"-?\d+" + (r"(\.\d+)?([eE][-+]?\d+)?" if has_point else "")):
        if patterns.starts_with(values, b"0", b"0123456789xX"):
            return None
        kinds = [pa.int64()] * all_match(sample, r"-?\d+") + [pa.float64()] * has_point
    elif all_match(sample, r"\d{4}-\d\d-\d\d([ T][\d:.]+)?"):
        kinds = [pa.date32()] * all_match(sample, _ISO) + [pa.timestamp("us")]
    elif all_match(sample, r"\d{4}-\d\d-\d\d[ T][\d:.]+(Z|[-+][\d:]+)"):
        kinds = [pa.timestamp("us", "UTC")]
    elif all_match(sample, "(?i)true|false") and not patterns.starts_with(values, b"01"):
        kinds = [pa.bool_()]
    for kind in kinds:
        with suppress(pa.ArrowInvalid):
            typed = values.cast(kind)
            if kind != pa.float64() or _are_ordinary(typed):
                return typed
    return None


def _are_ordinary(numbers: pa.ChunkedArray) -> bool:
    ends = pc.min_max(numbers).as_py().values()
    return max(map(abs, ends)) < _EXACT_IN_DOUBLE and not pc.any(pc.is_nan(numbers)).as_py()


def numbers(values: Text, decimal: str | None, takes_signs: bool) -> Fit:
    """Whole numbers, or else decimals with either mark. Amounts lose their sign: 12% is 12."""
    marks = [decimal] if decimal else [".", ","]
    if found := _bare_numbers(values, values, marks):
        return found
    bare, sign = values, ""
    if takes_signs:
        bare, sign = _without_sign(values)
        if found := _bare_numbers(bare, values, marks):
            return replace(found, sign=sign)
    anyhow = "|".join(map(_decimal_pattern, marks))
    odd = _first(values, pc.invert(matches(bare, anyhow)))
    return Fit((), odd or _first(values, pc.invert(matches(bare, _decimal_pattern(marks[-1])))))


def _bare_numbers(values: Text, written: Text, marks: list[str]) -> Fit | None:
    sample = patterns.sample(values)

    def fits(pattern: str) -> bool:
        return all_match(sample, pattern) and all_match(values, pattern)

    if fits(r"[-+]?\d+(\.0)?") and (
        fits(r"[-+]?\d+") or patterns.count_matches(values, r"[-+]?\d{16,}\.0")
    ):  # a double would round the long ones
        whole = pc.replace_substring_regex(values, r"^\+|\.0$", "")
        with suppress(pa.ArrowInvalid):
            return Fit((Conversion(whole.cast(pa.int64())),))
        if all(abs(int(text)) < 2**127 for text in pc.unique(whole).drop_null().to_pylist()):
            return Fit((Conversion(whole, "v::HUGEINT"),))
    found = [
        Conversion(_decimals(values, mark), "v", "decimal", mark)
        for mark in marks
        if fits(_decimal_pattern(mark))
    ]
    if len(found) < 2:
        return Fit(tuple(found)) if found else None
    example = _first(written, pc.not_equal(found[0].values, found[1].values))
    return Fit(tuple(found), example) if example else Fit((Conversion(found[0].values),))


def _decimal_pattern(mark: str) -> str:
    gaps = GAPS + ("," if mark == "." else ".")
    lakhs = r"|[1-9]\d?(,\d\d)+,\d\d\d" if mark == "." else ""
    digits = rf"(\d+|[1-9]\d?\d?([{gaps}]\d\d\d)+{lakhs})"
    return rf"[-+−]?(({digits}([{mark}]\d*)?|[{mark}]\d+)([eE][-+]?\d+)?|(?i:inf(inity)?))"


def _decimals(values: Text, mark: str) -> pa.ChunkedArray:
    bare = pc.replace_substring(values, "," if mark == "." else ".", "")
    bare = pc.replace_substring(bare, ",", ".") if mark == "," else bare
    try:
        return bare.cast(pa.float64())
    except pa.ArrowInvalid:
        bare = pc.replace_substring_regex(bare, rf"^\+|[{GAPS}]", "")
        return pc.replace_substring(bare, "−", "-").cast(pa.float64())


def _without_sign(values: Text) -> tuple[Text, str]:
    """One sign goes. Others stay, so a column of several currencies fits no conversion."""
    marked = pc.filter(values, pc.match_substring_regex(values, SIGN))
    found = re.search(SIGN, marked[0].as_py()) if len(marked) else None
    sign = found[0] if found else ""
    if sign == "%" and not all_match(values, r".*%.*|0+([.,]0+)?"):
        return values, ""  # 0.12 beside 12% may be either
    bare = values
    if sign:
        escaped = sign.replace("$", r"\$").replace(".", r"\.")
        edges = rf"^([-+−(]?){SPACE}{escaped}{SPACE}|{SPACE}{escaped}(\)?)$"
        bare = pc.replace_substring_regex(bare, edges, r"\1\2")
    if patterns.starts_with(bare, b"("):  # a loss, in accounts
        bare = pc.replace_substring_regex(bare, r"^\((.*)\)$", r"-\1")
    return bare, sign


def _first(values: Text, condition: pa.ChunkedArray) -> str | None:
    return pc.min(pc.filter(values, condition)).as_py()


def durations(session: Session, values: Text) -> Fit:
    """As relclust and DuckDB write them. Only a column that a fit had as durations is tried."""
    with session.borrowed(pa.Table.from_arrays([values], ["v"])) as rows:
        misses = f"SELECT count(nullif(v, '')) - count(TRY_CAST(v AS INTERVAL)) FROM {rows}"
        fits = not session.value(misses)
    return Fit((Conversion(values, "TRY_CAST(v AS INTERVAL)"),) if fits else ())


def dates(session: Session, values: Text, options: CsvOptions, only_iso: bool = False) -> Fit:
    """Dates or timestamps. Among them, a number such as 45292 is a spreadsheet's date."""
    distinct = pa.chunked_array([pc.unique(values).drop_null()])
    groups = _iso_formats() + ([] if only_iso else _local_formats(options, distinct[0].as_py()))
    if options.dates and "%" in options.dates:
        kind = "TIMESTAMP" if re.search("%[HIT]", options.dates) else "DATE"
        sql = f"try_strptime(v, {literal(options.dates)})" + "::DATE" * (kind == "DATE")
        groups.insert(0, [_Format(".*", sql, kind)])
    if not only_iso and patterns.count_matches(distinct, SERIAL):
        groups = [[found.with_serials() for found in group] for group in groups]
    with (
        session.borrowed(pa.Table.from_arrays([distinct], ["v"])) as every,
        session.borrowed(pa.Table.from_arrays([patterns.sample(distinct)], ["v"])) as some,
    ):

        def first(condition: str, table: str = every) -> str | None:
            return session.value(f"SELECT min(v) FROM {table} WHERE {condition}")

        for group in groups:
            fitting = [
                found
                for found in group
                if all_match(distinct[:1], found.pattern)
                and not any(first(found.misses, table) for table in (some, every))
            ]
            conversions = tuple(
                Conversion(values, found.sql, "dates" if found.order else "", found.order)
                for found in fitting
            )
            if len(fitting) == 2:
                example = first(f"{fitting[0].sql} <> {fitting[1].sql}")
                either = (Conversion(values, fitting[0].sql),)
                return Fit(conversions, example) if example else Fit(either)
            if fitting:
                return Fit(conversions)
        misses = [found.misses for group in groups for found in group]
        return Fit((), None if only_iso else first(" AND ".join(misses)) or first(misses[-1]))


@dataclass(frozen=True)
class _Format:
    pattern: str
    sql: str  # NULL where it cannot convert
    kind: str
    order: str = ""

    @property
    def misses(self) -> str:
        fits = f"regexp_full_match(v, {literal(self.pattern)})"
        return f"(if({fits}, {self.sql}, NULL) IS NULL)"

    def with_serials(self) -> _Format:
        serial = r"[2-5]\d{4}" if self.kind == "DATE" else SERIAL
        test = f"regexp_full_match(v, {literal(serial)})"
        sql = f"if({test}, ({_FROM_SERIAL})::{self.kind}, {self.sql})"
        return replace(self, pattern=f"{self.pattern}|{serial}", sql=sql)


def _iso_formats() -> list[list[_Format]]:
    return [
        [_Format(_ISO + tail, f"TRY_CAST(v AS {kind})", kind)]
        for kind, tail in (
            ("DATE", ""),
            ("TIMESTAMP", r"([ T][\d:]+(\.\d{0,6}0*)?)?"),
            ("TIMESTAMP_NS", r"([ T][\d:.]+)?"),
            ("TIMESTAMP", r"([ T][\d:.]+)?"),  # years that nanoseconds cannot reach
            ("TIMESTAMPTZ", r"[ T][\d:.]+ ?(Z|UTC|[-+][\d:]+)"),
        )
    ]


def _local_formats(options: CsvOptions, example: str) -> list[list[_Format]]:
    """DuckDB tries formats in turn, so those that are punctuated like the example go first."""
    given, punctuation = options.dates, re.sub(r"\w", "", example)
    groups: list[list[_Format]] = []
    for times, kind in ((_TIMES[:1], "DATE"), (_TIMES, "TIMESTAMP")):
        groups.append([])
        for order in [given] if given in ("dmy", "mdy") else ["dmy", "mdy"]:
            days = (*_DATES[order], "%m.%d.%Y" if given == "mdy" else "%d.%m.%Y", *_DATES[""])
            formats = [day + time for day in days for time in times]
            formats.sort(key=lambda text: re.sub(r"%\w", "", text) != punctuation)
            sql = f"try_strptime(v, [{', '.join(map(literal, formats))}])::{kind}"
            groups[-1].append(_Format(r".*\d{4}.*", sql, kind, order))  # 01/02/03 is anyone's guess
    return groups
