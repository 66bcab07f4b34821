"""The directive `command-help`, which shows the help of one of fitkit's commands."""

import re
import textwrap
from collections.abc import Iterator
from typing import Any

import typer
from docutils import nodes
from sphinx.application import Sphinx
from sphinx.util.docutils import SphinxDirective

from fitkit_core.cli import app

# A flag in a sentence, and text that the help itself marks as code.
_CODE = re.compile(r"`([^`]+)`|((?<![\w-])--?[a-z][\w-]*)")


class CommandHelp(SphinxDirective):
    """The description, the examples and a table for each panel of flags, from the Typer app."""

    required_arguments = 1

    def run(self) -> list[nodes.Node]:
        group: Any = typer.main.get_command(app)
        command = group.get_command(None, self.arguments[0])
        # What `fit` has explained is only named, unless it is among this command's main flags.
        of_fit = [] if command.name == "fit" else group.get_command(None, "fit").params
        explained = {(each.name, each.help) for each in of_fit}
        panels: dict[str, list[Any]] = {"Arguments": []}
        shared = []
        for parameter in (each for each in command.params if not each.hidden):
            panel = parameter.rich_help_panel or "Arguments"
            is_main = panel in ("Arguments", "Main options")
            if (parameter.name, parameter.help) in explained and not is_main:
                shared.append(parameter.opts[0])
            else:
                panels.setdefault(panel, []).append(parameter)
        tables = (_table(title, parameters) for title, parameters in panels.items() if parameters)
        rest = [f"It also takes these flags of `fit`: {', '.join(shared)}."] if shared else []
        return [*map(_paragraph, command.help.split("\n\n")), *tables, *map(_paragraph, rest)]


def _paragraph(text: str) -> nodes.Node:
    if "Examples:\n" in text:
        examples = textwrap.dedent(text.partition("Examples:\n")[2])
        return nodes.literal_block(examples, examples, language="shell")
    return nodes.paragraph("", "", *_inline(text))


def _inline(text: str) -> Iterator[nodes.Node]:
    end = 0
    for match in _CODE.finditer(text):
        yield nodes.Text(text[end : match.start()])
        yield nodes.literal("", match[1] or match[2])
        end = match.end()
    yield nodes.Text(text[end:])


def _table(title: str, parameters: list[Any]) -> nodes.table:
    def row(*cells: nodes.Node) -> nodes.row:
        return nodes.row("", *(nodes.entry("", cell) for cell in cells))

    body = nodes.tbody()
    for parameter in parameters:
        names = [name for name in parameter.opts if name.startswith("-")]
        usage = f"{', '.join(names)} {parameter.metavar or ''}".strip()
        body += row(nodes.paragraph("", "", nodes.literal("", usage)), _paragraph(parameter.help))
    head = nodes.thead("", row(_paragraph(title), _paragraph("Meaning")))
    widths = nodes.colspec(colwidth=32), nodes.colspec(colwidth=68)
    group = nodes.tgroup("", *widths, head, body, cols=2)
    return nodes.table("", group, classes=["colwidths-given"])


def setup(sphinx: Sphinx) -> dict[str, bool]:
    sphinx.add_directive("command-help", CommandHelp)
    return {"parallel_read_safe": True}
