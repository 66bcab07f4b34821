"""Columns of words that change the meaning of the column before them: AM or PM, and units."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from fitkit_core.toolkit.files import Column, listed, quoted, unit_named
from fitkit_plugins.formats.readers.text.date_forms import MERIDIEM

_MOST_UNITS = 8
_PREFIXED = re.compile(r"[pnuµμmckMG]?(m|s|g|N|Pa|V|A|W|Hz|J|[lL]|M|F|H|B|bar|[Oo]hm|Ω)(/\S+)?")
_DURATIONS = {"ms", "s", "sec", "min", "h", "hr"}
_HALF_DAY = np.timedelta64(12, "h")


def qualified(columns: Sequence[Column]) -> list[Column]:
    """The columns, with each such word applied, or a doubt where it cannot be."""
    result = list(columns)
    for index, (column, after) in enumerate(pairwise(columns)):
        if column.values is None or after.values is not None or after.labels is None:
            continue
        if len(distinct := set(after.labels)) > _MOST_UNITS:
            continue
        words = sorted({word.strip() for word in distinct} - {""})
        if column.is_time and words and all(re.fullmatch(MERIDIEM, word) for word in words):
            result[index] = _in_24_hours(column, after.labels)
            result[index + 1] = Column(after.name, None)
        elif not column.is_time and _are_rival_units(words):
            units = listed([quoted(word) for word in words])
            doubt = f"the numbers are in different units ({units}). Convert them to one."
            result[index] = replace(column, doubt=doubt)
    return result


def _in_24_hours(column: Column, halves: Sequence[str]) -> Column:
    times = np.asarray(column.values)
    clock = times - times.astype("datetime64[D]") if times.dtype.kind == "M" else times
    letters = np.array([half.strip()[:1].upper() for half in halves])
    is_late = clock >= _HALF_DAY
    shift = (~is_late & (letters == "P")).astype(int) - (is_late & (letters == "A"))
    return replace(column, values=times + shift * _HALF_DAY, note=None)


def _are_rival_units(words: Sequence[str]) -> bool:
    """Whether the words are several units of one quantity, such as mV and V."""
    if len({word.lower() for word in words}) < 2:
        return False
    bases = {match and match[1] for match in map(_PREFIXED.fullmatch, words)}
    lengths = set(map(unit_named, words))
    is_prefixed = len(bases) == 1 and None not in bases
    return is_prefixed or (len(lengths) > 1 and None not in lengths) or set(words) <= _DURATIONS
