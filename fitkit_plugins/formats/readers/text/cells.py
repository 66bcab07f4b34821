"""What a single cell looks like."""

import re
import unicodedata
from enum import Enum, auto

SPREADSHEET_ERROR = r"#(?:N/A|DIV/0!|VALUE!|REF!|NUM!|NAME\?|NULL!|NV\b|WERT!)"

_MINUS_SIGNS = str.maketrans(dict.fromkeys("\u2212\u2010\u2011\u2012\u2013", "-"))
_NUMBER = re.compile(
    r"[-+]?(?:\d{1,3}(?:[.,' ]\d{3})+(?:\.\d*|,\d+)?|\d+(?:\.\d*|,\d+)?|[.,]\d+)([eEdD][-+]?\d+)?"
)
_CLOCK = r"\d+:\d\d(?::\d\d(?:[.,]\d+)?)?"
_DAY = (
    r"\d{4}-\d\d|\d{1,4}([-/.])\d\d?\1\d{1,4}"
    r"|\d\d?[ -][A-Za-z]{3,9}[ -]\d{2,4}|[A-Za-z]{3,9} \d\d?,? \d{4}"
)
_TIME = re.compile(rf"(?:{_DAY})(?:[T ]{_CLOCK} ?(?:Z|[AP]M|[-+]\d\d:?(?:\d\d)?)?)?|{_CLOCK}")
_MISSING = re.compile(
    rf"[-+]?(?:nan|inf|infinity)|n/?a|n\.a\.|nat|null|none|missing|[\W_]+|{SPREADSHEET_ERROR}",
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
    """With either decimal mark."""
    TIME = auto()
    SPOILT = auto()
    """Meant as a number but not one, such as "(0.5)" or "12 mm"."""
    WORD = auto()


VALUES = (Look.NUMBER, Look.TIME)
FIGURES = (*VALUES, Look.SPOILT)


def normalised(cell: str) -> str:
    """The cell with plain digits, spaces and minus signs."""
    if cell.isascii():
        return cell.strip()
    if any(unicodedata.category(letter) == "No" for letter in cell):  # 10² is not 102.
        return cell.strip()
    return unicodedata.normalize("NFKC", cell).translate(_MINUS_SIGNS).strip(" \t\ufeff\u200b")


def look(cell: str) -> Look:
    """What kind of cell this is."""
    text = normalised(cell)
    if not text:
        return Look.EMPTY
    if _NUMBER.fullmatch(text):
        return Look.NUMBER
    if _TIME.fullmatch(text):
        return Look.TIME
    if _MISSING.fullmatch(text):
        return Look.MISSING
    return Look.SPOILT if _NUMBER_LIKE.match(text) else Look.WORD
