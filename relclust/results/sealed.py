"""A file that says what it is: one JSON object with a format, a version and a checksum."""

from __future__ import annotations

import hashlib
import json
import os
from dataclasses import dataclass
from typing import Any

from relclust.base.errors import RelclustError
from relclust.base.limits import check_path


@dataclass(frozen=True)
class FileKind:
    format: str
    version: int  # the newest; all earlier ones are read too
    noun: str
    remedy: str

    def damaged(self, path: object, reason: str) -> RelclustError:
        return RelclustError(
            f"{path} is damaged, or is not a relclust {self.noun}: {reason}. Restore it, or "
            f"{self.remedy}."
        )


def dumps(kind: FileKind, version: int, content: dict[str, Any]) -> str:
    return json.dumps(
        {"format": kind.format, "version": version, "sha256": _digest(content), **content}
    )


def read(kind: FileKind, path: str | os.PathLike[str]) -> dict[str, Any]:
    """The file's object, which is not yet checked."""
    check_path(path)
    try:
        with open(os.path.expanduser(path), "rb") as file:
            content = json.load(file)
    except OSError as error:
        raise RelclustError(f"Cannot read {path}: {error.strerror}.") from error
    except (ValueError, RecursionError) as error:
        raise kind.damaged(path, "it is not whole JSON") from error
    return content if isinstance(content, dict) else {}


def unsealed(kind: FileKind, content: dict[str, Any], path: object) -> dict[str, Any]:
    """The content without its format, version and checksum, once those are found right."""
    content = dict(content)
    if content.pop("format", None) != kind.format:
        raise kind.damaged(path, "it does not say that it is one")
    version, digest = content.pop("version", None), content.pop("sha256", None)
    if isinstance(version, int) and version > kind.version:
        raise RelclustError(
            f"{path} has format version {version}, from a newer relclust. This one reads up to "
            f"version {kind.version}. Upgrade relclust."
        )
    if version not in range(1, kind.version + 1) or digest != _digest(content):
        raise kind.damaged(path, "its content does not match its version and checksum")
    return content


def _digest(content: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()
