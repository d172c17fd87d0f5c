"""What the name of a column says of how to sum it up.

These are only defaults, and `features=` can name any column.
"""

from __future__ import annotations

import re

from relclust.schemas.names import words
from relclust.space.kinds import TIME, kind_of

_MONEY = "amount|amt|total|revenue|sales|spend|spent|paid|value|subtotal"
_PRICE = "price|cost"
_QUANTITY = "quantity|qty|units"
_LEVEL = "rate|ratio|rating|stars|discount|tax|pct|percent|share|age|year|time|score"
_LEVEL += "|lat|latitude|lon|lng|longitude|temp|temperature|avg|mean|average|rank|priority|level"
_LABEL = "zip|zipcode|postcode|postal|phone|fax|ssn|isbn|ean|sku"
_CALENDAR = "month|day|weekday|hour|minute"
_EDITED = "update|updated|modified|modification|edited|changed|loaded|synced"


def is_money(name: str) -> bool:
    """Whether it says how much a row was worth."""
    return _has(name, rf"{_MONEY}|\w*({_PRICE})")


def is_unit_price(name: str) -> bool:
    return "".join(words(name)) in ("price", "unitprice", "priceeach", "itemprice", "unitcost")


def is_quantity(name: str) -> bool:
    return _has(name, _QUANTITY)


def is_level(name: str) -> bool:
    """Whether its sum means nothing, as that of a rate or of a year."""
    return _has(name, _LEVEL) and not _has(name, _MONEY)


def is_bookkeeping(name: str, type_: str) -> bool:
    """Whether it is a label made of digits, a part of a date, or the time of a row's last edit."""
    if kind_of(type_) is TIME:
        return _has(name, _EDITED)
    is_part = re.fullmatch(_CALENDAR, words(name)[-1]) and not _has(name, f"per|{_MONEY}")
    return bool(is_part) or _has(name, _LABEL)


def _has(name: str, pattern: str) -> bool:
    return any(re.fullmatch(pattern, word) for word in words(name))
