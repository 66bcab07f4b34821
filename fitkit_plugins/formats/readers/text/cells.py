"""What a single cell looks like."""

import re
import unicodedata
from datetime import date, time, timedelta
from enum import Enum, auto

from fitkit_plugins.formats.readers.text import date_forms

UNSAVED_FORMULA = "#FORMULA!"
"""Stands for a formula whose value a workbook does not hold."""
SPREADSHEET_ERROR = r"(?:#(?:N/[AD]\b|NV\b|[¡¿]?(?-i:[A-ZÀ-ÝА-Я/]{3,9}0?)[!?])|Err:\d{3})"
PLUS_MINUS = re.compile(r"(?<=[\d.]) ?(?:±|\+/?-) ?(?=[.,]?\d)")
"""What stands between a value and its error."""

_PLAIN_SIGNS = str.maketrans("\u2212\u2010\u2011\u2012\u2013\u2019\u02bc", "-----''")
_NUMBER = re.compile(
    r"[-+]?(?:\d{1,3}(?:[.,' ]\d{3})+(?:\.\d*|,\d+)?|\d+(?:\.\d*|,\d+)?|[.,]\d+)(?:[eEdD][-+]?\d+)?"
)
_MEASURED = re.compile(rf"{_NUMBER.pattern}(?:{PLUS_MINUS.pattern}{_NUMBER.pattern})?")
_ISO_DURATION = re.compile(r"(-?)P(?:(\d{1,8})D)?T(\d{1,9})H(\d{1,9})M(\d{1,9}(?:\.\d+)?)S")
_CURRENCY = r"[A-Z]{0,2}[$¢£¤¥₠-₿]|USD|EUR|GBP|JPY|CHF|CNY|CAD|AUD|INR|SEK|NOK|DKK|PLN|BRL|kr|Rs\.?"
_QUANTITY = re.compile(
    rf"([-+]?)(?:({_CURRENCY}) ?)?({_MEASURED.pattern}) ?"
    rf"((?:{_CURRENCY}|[%‰°\"']|°?[^\W\d_]{{1,12}}(?:(?<=[mnst])\^?[23²³])?)(?:/[^\W\d_]{{1,4}}[23²³]?)?)?"
)
_TIMES = (date_forms.MOMENT, date_forms.CLOCK, date_forms.CTIME)
_MISSING = re.compile(
    rf"[-+]?(?:nan|inf|infinity)|n/?a|n\.a\.|nat|null|none|missing|[\W_]+|{SPREADSHEET_ERROR}"
    r"|n[./]?d\.?|bdl|< ?(?:lo[dq]|m?dl)",
    re.IGNORECASE,
)
_NUMBER_LIKE = re.compile(r"[-+(<>~$€£ ]*[.,]?\d")


class Exact(str):
    """A cell that the file stores as a number, so that no decimal mark is in question."""

    __slots__ = ()


class Look(Enum):
    """The kinds of cell."""

    EMPTY = auto()
    MISSING = auto()
    """n/a, NaN, a dash or a spreadsheet's error."""
    NUMBER = auto()
    """With either decimal mark, and perhaps an error, as in "21.9 ± 0.2"."""
    TIME = auto()
    QUANTITY = auto()
    """A number with a unit, such as "12 mm" or "$5"."""
    MALFORMED = auto()
    """Meant as a number but not one, such as "(0.5)"."""
    WORD = auto()


VALUES = (Look.NUMBER, Look.TIME)
"""The kinds that can be read as they are."""
FIGURES = (*VALUES, Look.QUANTITY, Look.MALFORMED)
"""The kinds that are meant as values, whether or not they can be read."""


def as_cell(value: object) -> str:
    """The cell for a value that a file stores with its type."""
    if type(value) in (float, int):  # Not bool.
        return Exact(repr(value).removesuffix(".0"))
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    if isinstance(value, str) and value[-1:] == "S" and (match := _ISO_DURATION.fullmatch(value)):
        days, hours, minutes, seconds = (float(part or 0) for part in match.groups()[1:])
        span = timedelta(days=days, hours=hours, minutes=minutes, seconds=seconds)
        value = -span if match[1] else span
    if value is None or isinstance(value, str):
        return value or ""
    if isinstance(value, timedelta):
        minutes, seconds = divmod(abs(value).total_seconds(), 60)
        return f"{'-' * (value.days < 0)}{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return value.isoformat() if isinstance(value, date | time) else str(value)


def normalised(cell: str) -> str:
    """The cell with plain digits, spaces and minus signs."""
    if cell.isascii():
        return cell.strip()
    if any(unicodedata.category(letter) == "No" for letter in cell):  # 10² is not 102.
        return cell.strip()
    return unicodedata.normalize("NFKC", cell).translate(_PLAIN_SIGNS).strip(" \t\ufeff\u200b")


def look(cell: str) -> Look:
    """What kind of cell this is."""
    text = cell and normalised(cell)
    if not text:
        return Look.EMPTY
    if _MEASURED.fullmatch(text):
        return Look.NUMBER
    if any(form.fullmatch(text) for form in _TIMES):
        return Look.TIME
    if _MISSING.fullmatch(text):
        return Look.MISSING
    if _QUANTITY.fullmatch(text):
        return Look.QUANTITY
    return Look.MALFORMED if _NUMBER_LIKE.match(text) else Look.WORD


def number_and_unit(cell: str) -> tuple[str, str]:
    """The two parts of a quantity. Any other cell comes back as it is, with no unit."""
    match = _QUANTITY.fullmatch(normalised(cell))
    is_relative = match and match[4] in ("%", "‰") and PLUS_MINUS.search(match[3])
    if not match or not (match[2] or match[4]) or is_relative:
        return cell, ""
    return match[1] + match[3], (match[2] or "") + (match[4] or "")
