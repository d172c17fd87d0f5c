"""Read a text file as UTF-8, whatever it was saved in."""

from __future__ import annotations

import codecs
import gzip
import re
import zlib
from pathlib import Path

from relclust.base.errors import RelclustError, warn
from relclust.sources.text.options import how_to_set

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_utf8(path: str, kind: str, encoding: str | None) -> bytes:
    """Without a byte-order mark. `encoding` is that of the files that are not Unicode."""
    try:
        data = Path(path).read_bytes()
        data = gzip.decompress(data) if path.lower().endswith(".gz") else data
        found = _encoding(path, data, encoding)
        data = data if found == "utf-8" else data.decode(found).encode()
    except (OSError, EOFError, UnicodeError, zlib.error) as error:
        raise RelclustError(f"Cannot read {path} as {kind}: {error}") from error
    return data.removeprefix(codecs.BOM_UTF8)


def _encoding(path: str, data: bytes, given: str | None) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:4096]
    if head.count(0) > len(head) // 8:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        if not data.isascii():
            data.decode()
    except UnicodeDecodeError as error:
        if data.startswith(codecs.BOM_UTF8):
            raise
        line = data.count(b"\n", 0, error.start) + 1
    else:
        return "utf-8"
    if given:
        return given
    problem = f"{path} is not UTF-8 (line {line})"
    # Western text has an accented letter here and there. Other scripts come in whole words.
    runs = re.findall(rb"[\x80-\xff]+", data[: 1 << 22])
    if 4 * sum(len(run) > 2 for run in runs) > len(runs) or re.search(
        rb"[\x81\x8d\x8f\x90\x9d]", data
    ):
        raise RelclustError(
            f"{problem}, and does not say which encoding it has. "
            f"Name it, for example {how_to_set('encoding', 'cp1251')}."
        )
    warn(
        f"{problem}, and was read as Windows-1252. To confirm or change that, pass "
        f"{how_to_set('encoding', 'cp1252')}."
    )
    return "cp1252"
