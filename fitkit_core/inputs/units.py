"""Units of length, and the units that names of columns give."""

import re
import unicodedata
from collections.abc import Collection, Iterable
from types import MappingProxyType

_SURVEY_FOOT = 1200 / 3.937

MILLIMETRES = MappingProxyType(
    {
        "angstrom": 1e-7,
        "nm": 1e-6,
        "um": 1e-3,
        "mm": 1.0,
        "cm": 10.0,
        "dm": 100.0,
        "m": 1e3,
        "dam": 1e4,
        "hm": 1e5,
        "km": 1e6,
        "uin": 25.4e-6,
        "mil": 0.0254,
        "in": 25.4,
        "ft": 304.8,
        "yd": 914.4,
        "mi": 1609344.0,
        "us-in": _SURVEY_FOOT / 12,
        "us-ft": _SURVEY_FOOT,
        "us-yd": _SURVEY_FOOT * 3,
        "us-mi": _SURVEY_FOOT * 5280,
    }
)
"""The length units that a file can state, and the size of each."""

_PREFIXES = {
    "nano": "n",
    "micro": "u",
    "mikro": "u",
    "milli": "m",
    "centi": "c",
    "zenti": "c",
    "deci": "d",
    "": "",
    "deca": "da",
    "deka": "da",
    "hecto": "h",
    "kilo": "k",
}
_CUSTOMARY = {"inch": "in", "foot": "ft", "feet": "ft", "yard": "yd", "mile": "mi", "ft": "ft"}
# In the form that `_bare` gives.
_SPELLINGS = {
    **{unit.replace("-", ""): unit for unit in MILLIMETRES},
    **{f"{name}{m}": f"{p}m" for name, p in _PREFIXES.items() for m in ("metre", "meter", "metro")},
    **_CUSTOMARY,
    **{f"{us}{name}": f"us-{u}" for name, u in _CUSTOMARY.items() for us in ("us", "ussurvey")},
    "ftus": "us-ft",
    "surveyfoot": "us-ft",
    "surveyfeet": "us-ft",
    "micron": "um",
    "μm": "um",
    "microinch": "uin",
    "μin": "uin",
    "thou": "mil",
    "zoll": "in",
    '"': "in",
    "'": "ft",
    "\u2032\u2032": "in",
    "\u2032": "ft",
    "мм": "mm",
    "\u0441\u043c": "cm",
    "м": "m",
    "км": "km",
    "мкм": "um",
}
# These are concentrations, a megametre and a nautical mile.
_NOT_LENGTHS = {"nM", "uM", "μM", "mM", "Mm", "NM"}

# x (mm), x [mm], x / mm, x in mm, x_mm. Without brackets only a familiar unit counts as one,
# because x_error is not x.
_FAMILIAR = (
    "nm|um|μm|mm|cm|dm|m|km|in|ft|yd|mi|px|s|ms|deg|rad"
    "|(?:nano|micro|milli|centi|kilo)?met(?:re|er)s?|microns?|inch(?:es)?|feet|yards|miles"
)
_NAME_AND_UNIT = re.compile(
    rf"(.+?)\s*(?:\((.*)\)|\[(.*)\]|(?:\sin\s|[_/\s,])\s*({_FAMILIAR}))", re.IGNORECASE
)

_PREFIXED = re.compile(r"[pnuµμmckKMG]?(m|s|g|N|Pa|V|A|W|Hz|J|[lL]|M|F|H|B|bar|[Oo]hm|Ω)(/\S+)?")
_EXPONENT = re.compile(r"[Ee][-+]\d+")
_OF_ONE_KIND = (
    {"ms", "s", "sec", "min", "h", "hr", "hours", "days"},
    {"g", "kg", "lb", "lbs", "oz"},
    {"°c", "°f", "k", "degc", "degf"},
    {"pa", "kpa", "mpa", "bar", "psi", "atm"},
    {"thousand", "million", "billion", "trillion"},
)


def are_rival_units(words: Collection[str]) -> bool:
    """Whether the words are several units of one quantity, such as mV and V."""
    if len(lower := {word.lower() for word in words}) < 2:
        return False
    bases = {match and match[1] for match in map(_PREFIXED.fullmatch, words)}
    lengths = set(map(unit_named, words))
    return (
        (len(bases) == 1 and None not in bases)
        or (len(lengths) > 1 and None not in lengths)
        or any(lower <= kind for kind in _OF_ONE_KIND)
        or all(map(_EXPONENT.fullmatch, words))
    )


def unit_named(name: str) -> str | None:
    """The key in `MILLIMETRES` of a unit in any usual spelling; None if it is no length."""
    if unicodedata.normalize("NFKC", name).strip() == "Å":
        return "angstrom"
    bare = _bare(re.sub(r"(?i)^\s*in\s+(?=\S)", "", name))  # As in "x (in mm)".
    # A symbol has no plural: "ms" is not metres.
    stems = [stem for end in ("s", "es") if len(stem := bare.removesuffix(end)) > 2]
    return next((_SPELLINGS[each] for each in (bare, *stems) if each in _SPELLINGS), None)


def split_name(name: str) -> tuple[str, str | None]:
    """A column's name without its unit, and the unit as it is written there."""
    text = unicodedata.normalize("NFKC", name).strip()
    match = _NAME_AND_UNIT.fullmatch(text)
    return (match[1], match[match.lastindex or 0].strip()) if match else (text, None)


def stated_length(name: str) -> str | None:
    """The key in `MILLIMETRES` of the unit in a name such as "x (mm)", "x [in]" or "x_mm"."""
    unit = split_name(name)[1]
    return None if unit is None or unit in _NOT_LENGTHS else unit_named(unit)


def common_length(names: Iterable[str]) -> str | None:
    """The length unit that all these names give, if they agree."""
    units = set(map(stated_length, names))
    return units.pop() if len(units) == 1 else None


def _bare(name: str) -> str:
    """Without case, accents, spaces or punctuation."""
    letters = unicodedata.normalize("NFKD", name.casefold())
    return "".join(c for c in letters if not unicodedata.combining(c) and c not in " \t._-()")
