"""The ways in which one text can be a slip of the hand away from another."""

from __future__ import annotations

import itertools
import re
import unicodedata
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from rapidfuzz.distance import OSA
from rapidfuzz.process import cdist

_LETTERS_FOR_A_SLIP = 8  # a text may have one slip, and one more for each so many characters
_MOST_SLIPS = 4
_SHORT = 4  # characters; a code this short is one slip away from many others
_NUMBER = re.compile(r"\d+([.,]\d+)?")
_EDITS = ("form", "swap", "letter", "letters", "digits")


class Slip(NamedTuple):
    """A kind of difference between two texts."""

    edit: str  # of _EDITS; "form" changes only case, accents, spaces or punctuation
    is_short: bool
    is_misshapen: bool  # no common value of the column has the rare text's shape

    @property
    def is_often_true(self) -> bool:
        """Do two true values often differ like this? Codes and numbers do."""
        is_code = self.is_short and self.edit != "form"
        return not self.is_misshapen and (is_code or self.edit == "digits")

    @staticmethod
    def all() -> list[Slip]:
        return list(itertools.starmap(Slip, itertools.product(_EDITS, *[(False, True)] * 2)))


def near_pairs(texts: Sequence[str], common: Sequence[str], dominant: int) -> list[tuple[int, int]]:
    """The places of each text and each other common one that it is near, in ascending order.

    The first `dominant` common texts fill much of their column, which so is no list of numbers.
    """
    if not len(texts) or not len(common):
        return []
    allowed = np.array([min(1 + len(text) // _LETTERS_FOR_A_SLIP, _MOST_SLIPS) for text in common])
    slips = cdist(texts, common, scorer=OSA.distance, score_cutoff=_MOST_SLIPS, dtype=np.uint8)
    is_near = slips <= allowed.astype(np.uint8)
    by_form: dict[str, list[int]] = {}
    for b, text in enumerate(common):
        by_form.setdefault(_folded(text), []).append(b)
    by_form.pop("", None)
    for a, text in enumerate(texts):
        if same := by_form.get(_folded(text)):
            is_near[a, same] = True
    ours, theirs = np.nonzero(is_near & (slips > 0))
    # 'Route 12' beside 'Route 13' is another route, and '-' beside '*' another mark.
    near = np.unique(ours)
    both = [*common, *(texts[a] for a in near)]
    frames, numbers = (
        np.unique([part(text) for text in both], return_inverse=True)[1]
        for part in (partial(_NUMBER.sub, "9"), lambda text: " ".join(re.findall(r"\d+", text)))
    )
    is_mark = np.array([not _folded(text) for text in both])
    places = len(common) + np.searchsorted(near, ours)
    is_other = (frames[places] == frames[theirs]) & (numbers[places] != numbers[theirs])
    is_kept = (~is_other | (theirs < dominant)) & ~(is_mark[places] & is_mark[theirs])
    return list(zip(ours[is_kept].tolist(), theirs[is_kept].tolist(), strict=True))


def slip_of(rare: str, common: str, is_misshapen: bool) -> Slip:
    if _folded(rare) == _folded(common) != "":
        edit = "form"
    elif re.sub(r"\D", "", rare) != re.sub(r"\D", "", common):
        edit = "digits"
    elif OSA.distance(rare, common) > 1:
        edit = "letters"
    else:
        edit = "swap" if sorted(rare) == sorted(common) else "letter"
    return Slip(edit, len(common) <= _SHORT, is_misshapen)


def shape(text: str) -> str:
    """The text with 9 for each digit, and A or a for each run of letters: 'AB-12' gives 'A-99'."""
    marks = "".join("A" if c.isupper() else "a" if c.isalpha() else c for c in text)
    marks = re.sub(r"\d", "9", marks)
    return marks if len(text) <= _SHORT else re.sub(r"([Aa])\1+", r"\1", marks)


def _folded(text: str) -> str:
    """Without case, accents, spaces and punctuation. A sign that ends a word, as in 'A+', stays."""
    plain = text if text.isascii() else unicodedata.normalize("NFKD", text)
    return re.sub(r"[^\w+#<>=]|_", "", plain.casefold())
