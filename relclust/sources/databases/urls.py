"""Read a Postgres URL, and keep its password out of every message.

A slip of the hand can put a password anywhere in a URL: after the wrong separator it becomes part
of the user's name, the database's name or another parameter. So nothing is shown because it does
not look like a password. A part is shown only if it is a plain name, and all others are hidden.
"""

from __future__ import annotations

import os
import re
from dataclasses import dataclass, field
from urllib.parse import quote, unquote

from relclust.base.errors import RelclustError

_CONNECT_SECONDS = 5  # libpq would wait for as long as the system does, which may be minutes
_SHORTEST_CUT = 15  # Postgres cuts a name at 63 bytes, and a character has at most four
_PARAMETERS = re.compile(r"\?(?=&*[\w-]+=)")
_SECRET_NAME = r"(?i:\w*(?:pass|secret|pwd|token)\w*)"
_HOST = r"(\[[\w:.%]*\]|[^:,/]*)(:\d*)?"
_PLAIN = re.compile(r"[\w./-]*")
_PLAIN_HOSTS = re.compile(r"(?:(?:\[[\w:.%]*\]|[\w./-]*)(?::\d{1,5})?(?:,|\Z))*")
_FORM = (
    "The Postgres URL is mistyped. In a password or a parameter, write ? as %3F, & as %26, = as "
    "%3D and @ as %40. Names of parameters are in lower case, with & between them, and the whole "
    "is of the form postgresql://user:***@host:port/database?name=value."
)


@dataclass(frozen=True)
class Url:
    shown: str  # without its password and parameters
    full: str = field(repr=False)
    passwords: tuple[str, ...] = field(repr=False)
    doubtful: tuple[str, ...] = field(repr=False)  # the parts that a password may have slipped into

    def scrubbed(self, text: str) -> str:
        """A message of libpq's or the server's, which may quote a part, or only a piece of one."""
        return _scrubbed(text, self.doubtful, self.passwords)


def is_url(source: object) -> bool:
    return isinstance(source, str) and bool(re.match(r"[\w+]+://", source))


def without_password(text: str) -> str:
    """A source as it may be printed. What may be a mistyped URL is cut after its first word."""
    folder = text
    while not os.path.exists(folder) and folder != os.path.dirname(folder):
        folder = os.path.dirname(folder)
    start = len(folder) or len(os.path.splitdrive(text)[0])
    if not re.search(r"(?i)[:=@]|%3A|%3D|%40", text[start:]):
        return text
    word = re.match(r"[\s/\\]*(?:[\w.-]++(?!@))?", text[start:])
    return f"{text[:start]}{word[0] if word else ''}..."


def postgres_url(text: str) -> Url:
    """A password may hold an @ or a / as it was typed. libpq would echo its parts as a host."""
    address, *rest = _PARAMETERS.split(text.partition("://")[2], maxsplit=1)
    login, _, place = address.rpartition("@")
    user, has_password, password = login.partition(":")
    hosts, _, database = place.partition("/")
    pairs = [part.partition("=") for part in "".join(rest).split("&") if part]
    may_end_later = "@" in "".join(rest)  # the ? may be part of the password
    if (
        "\0" in text
        or not re.fullmatch(rf"{_HOST}(,{_HOST})*", hosts)
        or re.search(r"[?=&;#\s]", hosts)
        or (has_password and may_end_later)
        or re.search(rf"[?&;#\s]{_SECRET_NAME}\s*=", address)
        or not all(re.fullmatch("[a-z_]+", name) and sign for name, sign, _ in pairs)
    ):
        raise RelclustError(_FORM)
    parameters = {name: value for name, _, value in pairs}
    passwords = [password, *(v for n, v in parameters.items() if re.fullmatch(_SECRET_NAME, n))]
    doubtful = [part for part in (user, database) if not _PLAIN.fullmatch(unquote(part))]
    doubtful += [user] * ("/" in user) + [hosts] * (not _PLAIN_HOSTS.fullmatch(unquote(hosts)))
    doubtful += _doubtful_parameters(parameters)
    if may_end_later and ":" in hosts:
        doubtful += [hosts.partition(":")[2], database, *parameters]
    defaults = {"connect_timeout": str(_CONNECT_SECONDS), "fallback_application_name": "relclust"}
    given = "&".join(f"{name}={_encoded(v)}" for name, v in (defaults | parameters).items())
    credentials = _encoded(user) + (f":{_encoded(password)}" if has_password else "")
    path = f"/{_encoded(database)}" * bool(database)
    full = f"postgresql://{credentials}{'@' * bool(login)}{_encoded(hosts, ':,[]')}{path}?{given}"
    shown = _scrubbed(f"{user}{'@' * bool(user)}{place}", _spellings(doubtful))
    return Url(f"postgresql://{shown}", full, _spellings(passwords), _spellings(doubtful))


def _scrubbed(text: str, doubtful: tuple[str, ...], passwords: tuple[str, ...] = ()) -> str:
    """The text without these parts, the starts of them, or any of their words."""
    for part in sorted(doubtful, key=len, reverse=True):
        for length in range(len(part), _SHORTEST_CUT - 1, -1):
            text = text.replace(part[:length], "***")
    words = [word for part in doubtful for word in re.findall(r"\w+", part)]
    for secret in sorted({*passwords, *doubtful, *words}, key=len, reverse=True):
        text = re.sub(rf"(?<!\w){re.escape(secret)}(?!\w)", "***", text)
    return text


def _doubtful_parameters(parameters: dict[str, str]) -> list[str]:
    """Values that are not plain, and all after a password, which an & may have cut in two."""
    found, follows_password = [], False
    for name, value in parameters.items():
        if re.fullmatch(_SECRET_NAME, name):
            follows_password = True
        elif follows_password and name not in ("host", "port", "user", "dbname", "sslmode"):
            found += [name, value]
        elif not _PLAIN.fullmatch(unquote(value)):
            found.append(value)
    return found


def _spellings(parts: list[str]) -> tuple[str, ...]:
    return tuple({form for p in parts for form in (p, unquote(p), _encoded(p))} - {""})


def _encoded(part: str, safe: str = "") -> str:
    """What is already escaped stays so."""
    escaped = re.sub(r"%(?![0-9A-Fa-f]{2})|%(?=00)", "%25", part)
    is_bytes = not re.search("[\ud800-\udc7f\udd00-\udfff]", part)  # as a shell passed them
    return quote(escaped, "%" + safe, errors="surrogateescape" if is_bytes else "surrogatepass")
