"""What the name of a column says of the table that it refers to.

Names are compared as words, without case, plurals, or a prefix that a whole table shares. So
`o_custkey`, `CustomerID` and `id_customer` all come down to a stem, and a marker such as `id`.
"""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Collection
from dataclasses import dataclass
from enum import IntEnum

_MARKERS = (
    "id",
    "key",
    "code",
    "no",
    "nr",
    "num",
    "number",
    "ref",
    "sk",
    "pk",
    "fk",
    "uuid",
    "guid",
    "cd",
)
_GLUED = re.compile(r"(.{3,}?)(uuid|id|key|code|num|number)")
_NOT_GLUED = re.compile(
    r".*(paid|valid|liquid|fluid|solid|humid|rapid|hybrid|grid|acid)|(mon|tur|hoc)key"
)
_VAGUE = {"name", "type", "value", "index", "row", "title", "description", "label", "column"}
_VAGUE |= {"comment", "note", "remark"}
_LOOKUPS = {"type", "code", "list", "master", "info"}
_TABLE_TAGS = {"tbl", "tb", "t", "dim", "fact", "fct", "stg", "raw", "lookup", "table", "dataset"}
_IRREGULAR = {"people": "person", "children": "child", "men": "man", "women": "woman"}
# A column is often named for the part that a row plays, and not for its table.
_WORKERS = {"employee", "emp", "staff", "worker", "personnel", "agent"}
_PERSONS = _WORKERS | {"user", "person", "member", "customer", "client", "account", "contact"}
_WORKER_ROLES = {"manager", "mgr", "boss", "supervisor", "report", "rep", "representative"}
_WORKER_ROLES |= {"salesperson", "clerk", "cashier", "mentor", "head", "lead", "approver"}
_PERSON_ROLES = {"owner", "author", "creator", "editor", "buyer", "seller", "sender", "recipient"}
_PERSON_ROLES |= {"receiver", "assignee", "assigned", "reviewer", "follower", "referrer", "friend"}
_OWN_ROLES = {"parent", "previous", "prev", "next", "reply", "root", "predecessor", "successor"}


class Agreement(IntEnum):
    """How surely a column's name points at a key."""

    NONE = 0
    HINT = 1  # it shares the start of a word with the table: ship_via, shippers
    ROLE = 2  # it names a part that the table's rows play: manager_id, employees
    SHORT = 3  # it ends in the table's name, cut short: dept_no, departments
    KEY = 4  # it ends in the key's own name: home_team_code, clubs.team_code
    TABLE = 5  # it ends in the table's name: owner_user_id, users


@dataclass(frozen=True)
class Name:
    stem: tuple[str, ...]
    marker: str  # such as id, or empty
    is_plural: bool = False  # as counts are

    @property
    def is_reference(self) -> bool:
        """Whether it is named like an identifier."""
        roles = _WORKER_ROLES | _PERSON_ROLES | _OWN_ROLES
        last = "".join(self.stem[-1:])
        return bool(self.marker) or (not self.is_plural and (last in roles or last == "by"))

    @property
    def is_vague(self) -> bool:
        """Whether any table might have a column of this name."""
        return set(self.stem) <= _VAGUE


def column_names(columns: Collection[str]) -> dict[str, Name]:
    skipped = bool(shared_prefix(columns))
    return {column: _name(words(column)[skipped:]) for column in columns}


def shared_prefix(columns: Collection[str]) -> str:
    """The short word with which all columns of a table start, as `o` does in TPC-H, or nothing."""
    firsts = {found[0] if found[1:] else "" for found in map(words, columns)}
    return min(firsts) if len(columns) > 1 and len(firsts) == 1 and len(min(firsts)) <= 3 else ""


def table_words(table: str) -> tuple[str, ...]:
    found = [_singular(word) for word in words(table)]
    return tuple(word for word in found if word not in _TABLE_TAGS) or tuple(found)


def names_own_rows(name: Name, table: tuple[str, ...]) -> bool:
    """Whether this is how a table would name its own key: `id`, or `order_id` in `orders`."""
    if not name.marker:
        return _is_same(name.stem, table)
    is_short = len(name.stem) == 1 and (
        _shortens(name.stem[0], table[-1]) or name.stem == table[-1:]
    )
    return not name.stem or _is_same(name.stem, table) or is_short


def agreement(column: Name, key: Name, table: tuple[str, ...], is_own_table: bool) -> Agreement:
    """How the name of a column agrees with this key of this table."""
    stem = column.stem
    if not stem or (column.is_plural and column != key):
        return Agreement.NONE
    if _ends_with(stem, table) and (column.marker or _is_same(stem, table)):
        return Agreement.TABLE
    if _ends_with(stem, (*table, *key.stem)) and key.stem:  # country_name, countries.name
        return Agreement.TABLE
    is_alike = _is_same(stem, key.stem) or (column.marker and _ends_with(stem, key.stem))
    if is_alike and not key.is_vague and bool(column.marker) == bool(key.marker):
        return Agreement.KEY
    if column.marker and (stem[-1] == table[-1] or _shortens(stem[-1], table[-1])):
        return Agreement.SHORT
    if column.marker and table[-1] in _LOOKUPS and table[1:] and _ends_with(stem, table[:-1]):
        return Agreement.SHORT  # role_id, role_types
    role = stem[-2] if stem[1:] and stem[-1] == "to" else stem[-1]
    if (
        (role in _WORKER_ROLES and (table[-1] in _WORKERS | {"user", "person"}))
        or ((role in _PERSON_ROLES or role == "by") and table[-1] in _PERSONS)
        or (role in _OWN_ROLES and is_own_table)
    ):
        return Agreement.ROLE
    is_hinted = any(len(word) > 3 and table[-1].startswith(word) for word in stem)
    is_pointer = column.marker or stem[-1] in ("via", "to", "from", "with") or not stem[1:]
    return Agreement.HINT if is_hinted and is_pointer and not is_own_table else Agreement.NONE


def is_same_column(column: Name, key: Name, table: tuple[str, ...]) -> bool:
    """Whether a column is named as this part of a key of several columns."""
    if not key.stem:
        return bool(column.marker) and _ends_with(column.stem, table)
    return _ends_with(column.stem, key.stem)


def words(text: str) -> list[str]:
    """The words of a name in lower case, whether it parts them by case or by other marks."""
    plain = "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    plain = re.sub(r"(?<=\w)\s*\(.*\)$", "", plain)  # such as a unit
    spaced = re.sub(r"(?<=[a-z\d])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})|(?<=\D)(?=\d)", " ", plain)
    return re.findall(r"[^\W_]+", spaced.lower()) or [text]


def _name(words: list[str]) -> Name:
    words = [word for word in words if not word.isdigit()] or words
    if (glued := _GLUED.fullmatch(words[-1])) and not _NOT_GLUED.fullmatch(words[-1]):
        words = [*words[:-1], *glued.groups()]
    marker = words[-1] if words[-1] in _MARKERS else words[0] * (words[0] in ("id", "fk", "pk"))
    stem = [word for word in words if word not in _MARKERS] if marker else words
    is_plural = not marker and _singular(words[-1]) != words[-1]
    return Name(tuple(map(_singular, stem)), marker, is_plural)


def _singular(word: str) -> str:
    """A form that a noun shares with its plural. It need not be a word: movy, for movie."""
    word = _IRREGULAR.get(word, word)
    for ending, bare in (("ies?", "y"), ("(ss|x|ch|sh|us)es", r"\1"), ("([^su])s", r"\1")):
        if len(word) > 3 and (shorter := re.sub(f"{ending}$", bare, word)) != word:
            return shorter
    return word


def _is_same(first: tuple[str, ...], second: tuple[str, ...]) -> bool:
    """A last e does not count, since cases and buses lose different endings."""
    return "".join(first).removesuffix("e") == "".join(second).removesuffix("e")


def _ends_with(words: tuple[str, ...], ending: tuple[str, ...]) -> bool:
    return any(_is_same(words[start:], ending) for start in range(len(words)))


def _shortens(short: str, word: str) -> bool:
    """As cust does customer, and dept does department."""
    if not 3 <= len(short) < len(word):
        return False
    letters = iter(word[1:])
    is_squeezed = short[0] == word[0] and all(c in letters for c in short[1:])
    return word.startswith(short) or (is_squeezed and not re.search("[aeiou]", short[2:]))
