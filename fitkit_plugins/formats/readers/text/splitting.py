"""Finds what separates the cells of text, and splits its lines."""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

from fitkit_core.plugin import InputError
from fitkit_core.reading import ReadOptions, quoted
from fitkit_plugins.formats.readers.text.cells import FIGURES, SPREADSHEET_ERROR, VALUES, Look, look
from fitkit_plugins.formats.readers.text.date_forms import MERIDIEM, SPELT_DAY, ZONE
from fitkit_plugins.formats.readers.text.layout import COMMENT, SAMPLE_ROWS, Row, sample, used_width

# In order of preference. None stands for any run of spaces and tabs.
_SEPARATORS = ("\t", ";", ",", "|", None)
_NAMED = {"tab": "\t", r"\t": "\t", "space": None, " ": None}
_CLOCK = rf"\d\d?:\d\d[:.,\d]*(?: ?{MERIDIEM})?(?: {ZONE}(?:[-+][\d:]+)?)?"
_DAY = rf"(?:\d{{1,4}}[-/.]\w{{1,3}}[-/.]\d{{1,4}}|{SPELT_DAY})"
_OFFSET = r" (?:[-+]\d\d:\d\d|(?:[-+]0\d|\+1[0-4])(?:00|30|45))"
_SPACED_CELL = re.compile(
    rf'"([^"]*)"(?!\S)|((?:{_DAY} {_CLOCK}(?:{_OFFSET})?|{_CLOCK}|{SPELT_DAY}(?! \d\d?:))(?!\S)'
    r"|\d[-/.\d]{7,9} \d\d?:\d\d\S*|[^ \t]+)"
)
_SPACED_ERROR = re.compile(r"(?<=[\d.])[ \t]*(?:±|\+/-)[ \t]*(?=[.,]?\d)")
_MAY_HOLD_TIME = re.compile(r'[":]|[A-Za-z]{3}')
_REMARK = re.compile(rf"(?<=[\d.]) +(?!{SPREADSHEET_ERROR})#(?![^ ]*[,;\t]).*")
_DECIMAL_AFTER_LABEL = re.compile(r"\s*(?!\d)\S*\d\S* +-?\d+,\d+\s*|\s*[^\W\d]+ +-?\d{1,3},\d+\s*")
_LINES_IN_A_CELL = 20
_SCORED_LINES = 60
# Empirical: the share of the lines with digits that must agree on the number of cells.
_CONSISTENT = 0.6


def find_separator(lines: Sequence[str], options: ReadOptions) -> str | None:
    """The separator that makes most of the text into rows of numbers of one length.

    Spaces find numbers in anything, such as "Run 1" and "11:30 AM", so they count only if no
    other separator splits the rows consistently.
    """
    if options.separator is not None:
        return _NAMED.get(options.separator, options.separator)
    if declared := re.fullmatch(r'"?sep=(.)"?', lines[0].rstrip("\n")):
        return declared[1]
    some = [line for line in sample(lines) if line.strip() and not COMMENT.match(line)]
    some = some[:: len(some) // _SCORED_LINES | 1]
    text = "".join(some)
    candidates = [each for each in _SEPARATORS if each is None or each in text]
    if options.decimal == "," and "," in candidates and '"' not in text:
        candidates.remove(",")
    scores = {each: _score(some, each) for each in candidates}
    best = max(scores, key=lambda each: scores[each][0])
    if best is None:
        for each in filter(None, candidates):
            if _is_consistent(each, some, lines):
                return each
        # Tabs may be padding, and have to explain as many rows; a semicolon or a bar never is.
        for each, share in (("\t", 1.0), (";", 0.5), ("|", 0.5)):
            if each in scores and scores[each][1] >= max(share * scores[None][1], 1):
                return each
    return best


def split_rows(lines: Sequence[str], separator: str | None) -> list[Row]:
    """The lines that hold something, as rows. A quoted cell may run over several lines."""
    rows, blank, resume = [], f' \t\f\v\xa0\x1a{separator or ""}"', 0
    for index, line in enumerate(lines):
        if index < resume or not line.strip(blank):
            continue
        if comment := line.lstrip()[:1] in "#%/!" and COMMENT.match(line):
            text = line[comment.end() :]
            # "#" alone in the first cell heads a column of row numbers.
            text = line if separator and text.startswith(separator) else text
            rows.append(Row(index + 1, line, split(text, separator), is_comment=True))
            continue
        if separator and '"' in line and line.count('"') % 2:
            line = _whole_record(lines[index : index + _LINES_IN_A_CELL], separator)
            resume = index + line.count("\n") + 1
        rows.append(Row(index + 1, line, split(line, separator)))
    return rows


def split(line: str, separator: str | None) -> list[str]:
    """The cells of one record."""
    if "#" in line and '"' not in line:
        line = _REMARK.sub("", line)
    if separator is None:
        line = line.rstrip(" \t;")  # MATLAB ends a row so.
        if "±" in line or "+/-" in line:
            line = _SPACED_ERROR.sub("±", line)
        if line.isascii() and not _MAY_HOLD_TIME.search(line):
            return line.split()
        # A no-break space is a separator unless it groups thousands.
        line = re.sub(r"(?<!\d)[^\S ]|[^\S ](?!\d{3}(?!\d))|\t", " ", line)
        return [inner or bare for inner, bare in _SPACED_CELL.findall(line)]
    if '"' in line:
        try:
            return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        except (csv.Error, ValueError):
            pass
    return line.split(separator)


def _whole_record(lines: Sequence[str], separator: str) -> str:
    """The first line with those that continue its quoted cell; alone if the quote is a stray."""
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
    try:
        next(reader)
    except (csv.Error, ValueError):
        return lines[0]
    return "\n".join(lines[: reader.line_num])


def _is_consistent(separator: str, some: Sequence[str], lines: Sequence[str]) -> bool:
    """Whether the separator splits most rows alike, and into cells that hold one value each."""
    numeric = [line for line in some if re.search(r"\d", line)]
    rows = {line: split(line, separator) for line in numeric}
    rows = {line: cells for line, cells in rows.items() if _is_row(cells, separator)}
    widths = Counter(len(rows[line]) for line in numeric if line in rows)
    if not widths:
        return False
    [(width, count)] = widths.most_common(1)
    data = [line for line, cells in rows.items() if len(cells) == width]
    header = _line_above(lines, separator, width)
    agrees = len(split(header, separator)) == width
    if agrees and len(split(header, None)) != len(split(data[0], None)):
        return 2 * count > len(numeric)
    if count < _CONSISTENT * len(numeric) or any(_runs_together(rows[line]) for line in data):
        return False
    is_headed_by_spaces = separator not in header and len(split(header, None)) > 1
    if separator == "," and is_headed_by_spaces and all(map(_DECIMAL_AFTER_LABEL.fullmatch, data)):
        raise InputError(
            f'{quoted(data[0])} has two readings. Pass separator="," if the comma separates two '
            'cells, or separator="space" if it is a decimal mark.'
        )
    return True


def _is_row(cells: Sequence[str], separator: str) -> bool:
    """Whether the line has a number among several cells. Doubled tabs may be mere padding."""
    is_padded = separator == "\t" and not all(cells[: used_width(cells)])
    return used_width(cells) > 1 and not is_padded and any(look(cell) in FIGURES for cell in cells)


def _line_above(lines: Sequence[str], separator: str, width: int) -> str:
    """The last line that holds something before the first row of this width."""
    above = ""
    for line in lines[:SAMPLE_ROWS]:
        if len(cells := split(line, separator)) == width and _is_row(cells, separator):
            break
        above = line if line.strip() else above
    return above


def _runs_together(cells: Sequence[str]) -> bool:
    """Whether a cell holds two values side by side, as the middle of "1,5 2,5" does."""
    pieces = (split(cell, None) for cell in cells if look(cell) is not Look.TIME)
    pairs = (pair for each in pieces for pair in pairwise(each))
    return any(look(a) in VALUES and look(b) in VALUES for a, b in pairs)


def _score(lines: Sequence[str], separator: str | None) -> tuple[int, int]:
    """Score a separator by the characters in values, and by the rows with two values or more.

    Only rows of the best length count. Each value counts two characters extra and a lone cell
    half, so that 1,5 is two cells unless something else splits the line.
    """
    text: Counter[int] = Counter()
    rows: Counter[int] = Counter()
    for line in lines:
        cells = split(line, separator)
        values = [cell.strip() for cell in cells if look(cell) in VALUES]
        if separator == ",":  # The middle of "1,125 2,500" is not a number in the thousands.
            values = [value for value in values if not re.fullmatch(r"\d+ [\d ]+", value)]
        text[len(cells)] += sum(len(value) + 2 for value in values) * min(len(cells), 2)
        rows[len(cells)] += len(values) > 1
    width = max(text, key=text.__getitem__, default=0)
    return text[width], rows[width]
