"""Give a column of text its type.

A sample only suggests what to try. A type is chosen if it holds every value, and otherwise the
column stays text, with a doubt if it looks meant for numbers or dates.
"""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import pyarrow as pa
import pyarrow.compute as pc

from relclust.base.quoting import fold_case
from relclust.sources.duck.session import Session
from relclust.sources.text import conversions, patterns
from relclust.sources.text.conversions import Conversion, Fit
from relclust.sources.text.options import CsvOptions, Precedent, how_to_set
from relclust.sources.text.patterns import DATE_LIKE, NUMBER_LIKE, SERIAL, Text, all_match

_PLACEHOLDERS = 3  # the most words, such as "-" and "?", that one column uses for its gaps
_THOUSANDS = r"-?(\d+|[1-9]\d?\d?\.\d\d\d)"  # all that 1.234 leaves open
_POINT_CURRENCIES = ("$", "US$", "£", "¥", "₹", "USD", "GBP")  # where $1,200 is never $1.20
_DATE_TITLE = re.compile(r"(?i:(?<![a-z])(date|day|datum|fecha|timestamp)(?![a-z])|_at$)|Date\b")
_ESCAPED_FORMULA = r"^'('*\s*[-=+@\t\r\n])"  # as relclust, and others, write it for spreadsheets

Evidence = set[tuple[str, str]]  # the options that some column of the file proves


@dataclass(frozen=True)
class TextColumn:
    title: str
    values: Text
    where: Callable[[str], str]  # says where a value stands, for a message
    has_numbers: bool = False  # some cells were numbers, and are written here with a point


@dataclass(frozen=True)
class Rules:
    options: CsvOptions
    precedent: Precedent = field(default_factory=Precedent)
    delimiter: str = ""
    takes_signs: bool = True
    may_hold_na: bool = False  # NA is still in the columns, since among text it may be a code


@dataclass(frozen=True)
class Typed:
    conversion: Conversion
    doubt: str = ""  # why it was left as text
    is_ambiguous: bool = False
    notice: str = ""  # a warning for a query that uses it
    sign: str = ""
    is_text: bool = False


def as_text(values: Text) -> Conversion:
    if patterns.starts_with(values, b"'"):
        values = pc.replace_substring_regex(values, _ESCAPED_FORMULA, r"\1")
    return Conversion(values, "nullif(v, '')")


def unescaped(title: str) -> str:
    return re.sub(_ESCAPED_FORMULA, r"\1", title)


def may_be_dates(title: str, rules: Rules) -> bool:
    was = rules.precedent.types.get(fold_case(title), "")
    return bool(_DATE_TITLE.search(title) or re.match("DATE|TIMESTAMP", was))


class Typing:
    """One column's way to its type: `glance` in any thread, then `study`, then `settle`."""

    def __init__(self, column: TextColumn, rules: Rules) -> None:
        self.column, self.rules, self.options = column, rules, rules.options
        self.decimal = "." if column.has_numbers else rules.options.decimal
        self.was = rules.precedent.types.get(fold_case(column.title), "")
        self.fit, self.kind = Fit(), ""
        self.present = column.values
        self.may_be_thousands = False

    def glance(self) -> None:
        """Do all that needs no database."""
        values = self.column.values
        written = patterns.sample(values)
        if not len(written) or self.was in ("VARCHAR", "INTERVAL"):
            return
        has_null_codes = any(re.match(r"-?\d", word) for word in self.options.null)
        if not has_null_codes and self._take_plain(values, written):
            return
        cleaned = patterns.present(written, self.options.null)
        if self._is_prose(cleaned.drop_null()):
            return
        if not has_null_codes and cleaned.equals(written) and self._take_as_written(written):
            return
        self.present = patterns.present(values, self.options.null)
        sample = patterns.sample(self.present)
        if len(sample) and not self._take_plain(self.present, sample):
            self.kind = self._kind(sample)
        if self.kind == "number":
            self.fit = conversions.numbers(self.present, self.decimal, self.rules.takes_signs)

    def study(self, session: Session) -> None:
        wanted = re.match("DATE|TIMESTAMP", self.was) or (
            self.options.dates == "serial" and _DATE_TITLE.search(self.column.title)
        )
        if self.was == "INTERVAL":
            self.fit = conversions.durations(session, self.present)
        elif wanted and self._is_serial():
            self.kind, self.may_be_thousands = "date", False
        if self.kind in ("date", "label"):
            fit = conversions.dates(session, self.present, self.options)
            self.fit = fit if fit.conversions or self.kind == "date" else Fit()

    @property
    def evidence(self) -> Evidence:
        found = self.fit.conversions
        is_proof = len(found) == 1 and found[0].option and not self.column.has_numbers
        return {(found[0].option, found[0].value)} if is_proof else set()

    def settle(self, evidence: Evidence) -> Typed:
        """What one column proves about decimal marks or the order of dates holds for its file."""
        is_disputed = ("decimal", ",") in evidence or self._precedent("decimal") == ","
        if self.may_be_thousands and (is_disputed or self.rules.delimiter == ";"):
            self.fit = conversions.numbers(self.present, self.decimal, False)
        found = self.fit.conversions
        found = self._preferred(evidence) if len(found) > 1 else found
        if len(found) == 1:
            return Typed(found[0], notice=self._notice(), sign=self.fit.sign)
        doubt = self._doubt(found) if self.fit.example else ""
        return Typed(as_text(self.column.values), doubt, bool(found), is_text=True)

    def _take_plain(self, values: Text, sample: Text) -> bool:
        if "%" in (self.options.dates or "") and not all_match(sample, NUMBER_LIKE):
            return False
        typed = conversions.plain(values, sample, self.decimal != ",")
        if typed is None:
            return False
        found = Conversion(typed)
        if typed.type == pa.float64():
            self.may_be_thousands = all_match(sample, _THOUSANDS + r"|[^.]*")
            found = found if self.may_be_thousands else replace(found, option="decimal", value=".")
        self.fit = Fit((found,))
        return True

    def _take_as_written(self, sample: Text) -> bool:
        """Most columns have no padding and no words for gaps, and need no pass to remove them."""
        words = sample.to_pylist()
        if not patterns.unlike(words, DATE_LIKE):
            distinct = pa.chunked_array([pc.unique(self.present).drop_null()])
            is_clean = patterns.present(distinct, self.options.null).equals(distinct)
            self.kind = "date" if is_clean else ""
        elif not patterns.unlike(words, NUMBER_LIKE) and not self._has_codes():
            fit = conversions.numbers(self.present, self.decimal, self.rules.takes_signs)
            self.kind, self.fit = ("number", fit) if fit.conversions else ("", Fit())
        return bool(self.kind)

    def _has_codes(self) -> bool:
        """Such as 007, which stay text."""
        may = patterns.starts_with(self.present, b"0", b"0123456789")
        return may and bool(patterns.count_matches(self.present, r"0\d+"))

    def _is_prose(self, sample: Text) -> bool:
        """Is it plain from a sample that the column was never meant for numbers or dates?"""
        if not len(sample) or "%" in (self.options.dates or ""):
            return False
        words = patterns.unlike(sample.to_pylist(), f"{NUMBER_LIKE}|{DATE_LIKE}")
        if 4 * len(words) < 3 * len(sample) or all_match(sample, "(?i)true|false"):
            return False
        return len(set(words)) > _PLACEHOLDERS or (
            len(words) == len(sample)
            and not patterns.starts_with(self.column.values, b"0123456789$")
        )

    def _kind(self, sample: Text) -> str:
        total, words = len(sample), sample.to_pylist()
        numbers, dates = (total - len(patterns.unlike(words, p)) for p in (NUMBER_LIKE, DATE_LIKE))
        if 2 * dates >= total or (
            dates and dates + patterns.count_matches(sample, SERIAL) == total
        ):
            return "date"
        if "%" in (self.options.dates or "") and 2 * numbers < total:
            return "label"  # unless the user's format fits it
        if self._has_codes():
            return ""
        if 2 * numbers >= total or self._is_sparse(NUMBER_LIKE):
            return "number"
        return "date" if self._is_sparse(DATE_LIKE) else ""

    def _is_sparse(self, pattern: str) -> bool:
        """Are the values of one kind, but for a few placeholders that may fill most rows?"""
        distinct = pc.unique(self.present).drop_null()
        words = pc.filter(distinct, pc.invert(patterns.matches(distinct, pattern)))
        others = len(distinct) - len(words)
        enough = 0 if all_match(words, r"[^\pL\pN]+") else _PLACEHOLDERS
        return len(words) <= _PLACEHOLDERS and others > enough

    def _is_serial(self) -> bool:
        sample = patterns.sample(self.present)
        return bool(len(sample)) and all_match(sample, SERIAL) and all_match(self.present, SERIAL)

    def _precedent(self, option: str) -> str | None:
        precedent, title = self.rules.precedent, self.column.title
        is_other_form = self.rules.delimiter == "," and precedent.form(title, "delimiter") == ";"
        return None if option == "decimal" and is_other_form else precedent.form(title, option)

    def _preferred(self, evidence: Evidence) -> tuple[Conversion, ...]:
        found, sign, delimiter = self.fit.conversions, self.fit.sign, self.rules.delimiter
        backed = tuple(c for c in found if (c.option, c.value) in evidence)
        is_plain = (
            found[0].option == "decimal"
            and delimiter != ";"
            and sign in ("", "%")
            and not patterns.count_matches(self.present, ".*,.*")
        )
        if len(backed) == 1:  # between commas, a quoted "1,2" may be a list and proves nothing
            is_weak = is_plain and backed[0].value == "," == delimiter
            if not is_weak or self._precedent("decimal") == ",":
                return backed
            return found
        if earlier := tuple(c for c in found if self._precedent(c.option) == c.value):
            return earlier
        return found[:1] if is_plain or sign in _POINT_CURRENCIES else found

    def _doubt(self, found: tuple[Conversion, ...]) -> str:
        value = self.fit.example or ""
        where = f"{self.column.where(value)}, column {self.column.title!r}: {value!r}"
        if found:
            settings = " or ".join(how_to_set(c.option, c.value) for c in found)
            return f"{where} can be read in two ways. Pass {settings}."
        return (
            f"{where} is not a {self.kind} like the column's other values, so the column was read "
            f"as text. Mend it; or if it means 'missing', pass {how_to_set('null', value)}; or "
            "name the features, to keep it as a label."
        )

    def _notice(self) -> str:
        if self.kind == "date" or not _DATE_TITLE.search(self.column.title):
            return ""
        if not self._is_serial():
            return ""
        value = patterns.sample(self.present)[0].as_py()
        return (
            f"{self.column.where(value)}, column {self.column.title!r}: {value} was read as a "
            "number, but may be a spreadsheet's date. To read such columns as dates, pass "
            f"{how_to_set('dates', 'serial')}."
        )
