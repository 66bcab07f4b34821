"""Finds what separates the cells of text, and splits its lines."""

import csv
import re
from collections import Counter
from collections.abc import Sequence

from fitkit_core.toolkit.files import ReadOptions
from fitkit_plugins.formats.readers.text.cells import SPREADSHEET_ERROR, VALUES, look
from fitkit_plugins.formats.readers.text.layout import COMMENT, Row, sample

# In order of preference. None stands for any run of spaces and tabs.
_SEPARATORS = ("\t", ";", ",", "|", None)
_NAMED = {"tab": "\t", r"\t": "\t", "space": None, " ": None}
_SPACED_CELL = re.compile(r'"([^"]*)"(?!\S)|(\d[-/.\d]{7,9} \d\d?:\d\d\S*|[^ \t]+)')
_REMARK = re.compile(rf"(?<=[\d.]) +(?!{SPREADSHEET_ERROR})#(?![^ ]*[,;\t]).*")
_LINES_IN_A_CELL = 20
_SCORED_LINES = 60


def find_separator(lines: Sequence[str], options: ReadOptions) -> str | None:
    """The separator that makes most of the text into rows of numbers of one length."""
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
        # Spaces also split labels and titles, such as "Run 1", and so find too many numbers.
        # Tabs may be padding, and have to explain as many rows; a semicolon or a bar never is.
        for each, share in (("\t", 1.0), (";", 0.5), ("|", 0.5)):
            if each in scores and scores[each][1] >= max(share * scores[None][1], 1):
                return each
    return best


def split_rows(lines: Sequence[str], separator: str | None) -> list[Row]:
    """The lines that hold something, as rows. A quoted cell may run over several lines."""
    rows, blank, resume = [], f' \t\xa0\x1a{separator or ""}"', 0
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
        if line.isascii() and '"' not in line and ":" not in line:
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


def _score(lines: Sequence[str], separator: str | None) -> tuple[int, int]:
    """For the best length of row: the text in values, and the rows with two values or more.

    Each value counts two characters extra and a lone cell half, so that 1,5 is two cells
    unless something else parts the line.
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
