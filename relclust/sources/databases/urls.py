"""A database's URL, and text with its password taken out."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from urllib.parse import quote, unquote

from relclust.base.errors import RelclustError

_CONNECT_SECONDS = 5  # libpq would wait for as long as the system does, which may be minutes
_PARAMETERS = re.compile(r"\?(?=[a-z_]+=)")
_SECRET_PARAMETER = re.compile(r"(?i)(\w*(?:password|secret|pwd)\s*=\s*)('[^']*'|[^&\s]*)")
_HOST = r"(\[[^\]]*\]|[^:,/]*)(:\d*)?"


@dataclass(frozen=True)
class Url:
    shown: str  # without password or parameters
    full: str = field(repr=False)
    secrets: tuple[str, ...] = field(repr=False)

    def scrubbed(self, text: str) -> str:
        for secret in sorted(self.secrets, key=len, reverse=True):
            text = re.sub(rf"(?<!\w){re.escape(secret)}(?!\w)", "***", text)
        return text


def is_url(source: object) -> bool:
    return isinstance(source, str) and bool(re.match(r"[\w+]+://", source))


def without_password(text: str) -> str:
    """Any source as it may be printed, also one that is no valid URL."""
    return _SECRET_PARAMETER.sub(r"\1***", re.sub(r"(?s)(:/+[^:/]*:).*@", r"\1***@", text))


def postgres_url(text: str) -> Url:
    """A password may hold an @ or a / as it was typed. libpq would echo its parts as a host."""
    address, *rest = _PARAMETERS.split(text.partition("://")[2], maxsplit=1)
    login, _, place = address.rpartition("@")
    user, has_password, password = login.partition(":")
    parameters = dict(part.partition("=")[::2] for part in rest[0].split("&")) if rest else {}
    is_valid = re.fullmatch(rf"{_HOST}(,{_HOST})*(/.*)?", place) and "\0" not in text
    may_be_password = has_password and "@" in "".join(rest)
    if (
        not is_valid
        or may_be_password
        or not all(re.fullmatch(r"[a-z_]+", name) for name in parameters)
    ):
        raise RelclustError(
            "The Postgres URL is not of the form postgresql://user:password@host:port/database. "
            "In a password or a parameter, write ? as %3F, & as %26 and @ as %40."
        )
    secrets = [
        password,
        *(v for name, v in parameters.items() if _SECRET_PARAMETER.match(f"{name}=")),
    ]
    defaults = {"connect_timeout": str(_CONNECT_SECONDS), "fallback_application_name": "relclust"}
    given = "&".join(f"{name}={_encoded(v)}" for name, v in (defaults | parameters).items())
    credentials = _encoded(user) + (f":{_encoded(password)}" if has_password else "")
    forms = {form for secret in secrets for form in (secret, unquote(secret), _encoded(secret))}
    return Url(
        f"postgresql://{user}{'@' * bool(user)}{place}",
        f"postgresql://{credentials}{'@' * bool(login)}{place}?{given}",
        tuple(forms - {""}),
    )


def _encoded(part: str) -> str:
    """What is already escaped stays so."""
    return quote(re.sub(r"%(?![0-9A-Fa-f]{2})|%(?=00)", "%25", part), safe="%")
