"""Finds out how a file's text is encoded."""

import codecs
import re

_MARKS = (
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF32_LE, "utf-32"),  # Before UTF-16, whose mark it begins with.
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp932", "gbk", "cp949", "cp950", "cp850"]
_SAMPLE_BYTES = 65536
_FOREIGN_RUN = re.compile(rb"[\x80-\xff]{3}")


def certain_encoding(data: bytes) -> str | None:
    """The encoding, if a mark or the bytes themselves leave no doubt."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:_SAMPLE_BYTES]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 20:
        return "utf-16-le" if odd > even else "utf-16-be"
    try:
        data.isascii() or data.decode("utf-8")
    except UnicodeDecodeError:
        return None
    return "utf-8"


def likely_code_page(data: bytes) -> str:
    """A guess for text that is not Unicode. Digits are the same in all; only names differ."""
    lines = data[:_SAMPLE_BYTES].splitlines()
    foreign = b"\n".join(line for line in lines if not line.isascii())
    # A few accents among Latin letters are too little to guess from.
    if not _FOREIGN_RUN.search(foreign):
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(foreign, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "cp1252"
