"""What the HTML reports share."""

import base64
from collections.abc import Container, Sequence
from html import escape

from fitkit_core.labels import printable

# The page runs nothing and fetches nothing, whatever it holds.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #22272e; background: #fff;
  max-width: 62rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere }
h1 { font-size: 1.6rem; line-height: 1.25; margin: 0 0 .5rem }
h2 { font-size: 1.1rem; margin: 2rem 0 .5rem; break-after: avoid }
img { display: block; width: 100%; margin-top: 1.5rem; border: 1px solid #e1e5e9;
  border-radius: 6px; box-sizing: border-box; padding: .6rem }
p { margin: .4rem 0; color: #59636e }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: .25rem .8rem; border-bottom: 1px solid #e9ecef; text-align: left;
  vertical-align: top }
th { font-weight: 600; overflow-wrap: normal }
th:first-child, td:first-child { padding-left: 0 }
td.figure, th.figure { text-align: right; white-space: nowrap }
.scroll { overflow-x: auto; margin: .5rem 0 }
pre { background: #f4f6f8; padding: .8rem 1rem; border-radius: 6px; white-space: pre-wrap;
  user-select: all }
"""


def head(title: str, style: str) -> str:
    """A page up to the start of its body, with some style of its own."""
    return (
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">\n'
        f"{tag('title', title)}\n<style>{_STYLE}{style}</style>\n</head>\n<body>"
    )


def tag(name: str, text: str) -> str:
    """An element whose text stays text."""
    lines = "\n".join(map(printable, text.split("\n")))
    return f"<{name}>{escape(lines)}</{name}>"


def table(
    header: Sequence[str],
    rows: Sequence[Sequence[str]],
    words: Container[str] = (),
    above: str = "",
) -> str:
    """Rows of text under the HTML `above` and any header. A column has figures, or `words`."""
    if not rows:
        return tag("p", "None.")
    kinds = ["" if name in words else ' class="figure"' for name in header] or [""] * len(rows[0])

    def line(name: str, cells: Sequence[str]) -> str:
        pairs = zip(kinds, cells, strict=True)
        return "".join(f"<{name}{kind}>{escape(printable(cell))}</{name}>" for kind, cell in pairs)

    lines = [line("th", header)] if header else []
    lines += [line("td", row) for row in rows]
    return f'<div class="scroll"><table>{above}<tr>{"</tr><tr>".join(lines)}</tr></table></div>'


def picture(image: bytes, kind: str, description: str) -> str:
    """An image of this media subtype, held in the page."""
    source = f"data:image/{kind};base64,{base64.b64encode(image).decode()}"
    return f'<img alt="{escape(description)}" src="{source}">'
