"""XML documents, within limits."""

from __future__ import annotations

import re
from io import StringIO
from typing import TYPE_CHECKING

from fitkit_core.plugin import InputError, Source
from fitkit_core.reading import MAX_NESTING

if TYPE_CHECKING:
    from xml.etree.ElementTree import Element

_MARKUP = re.compile(r"<!--.*?-->|<([A-Za-z_][^\s/>]*)[^>]*>", re.DOTALL)
_PREFIX = re.compile(r"[<\s]([A-Za-z_][\w.-]{0,30}):[A-Za-z_]", re.ASCII)


def has_root(source: Source, tag: str) -> bool:
    """Whether the file is XML that begins with this element."""
    return bool(re.match(rf"\s*<.*?(?<=[<:]){tag}[\s>]", source.head, re.DOTALL))


def parse_xml(source: Source) -> Element:
    """The document, without namespaces."""
    from xml.etree.ElementTree import iterparse

    text = source.text().read()
    if "<!ENTITY" in text:
        raise InputError(
            f"{source.name} defines XML entities, which a map has no use for. Remove them."
        )
    depth = 0
    for event, element in iterparse(StringIO(_with_prefixes(text.lstrip())), ("start", "end")):
        depth += 1 if event == "start" else -1
        element.tag = element.tag.rpartition("}")[2]
        if depth > MAX_NESTING:
            raise source.too_deep()
    root: Element = element
    return root


def _with_prefixes(text: str) -> str:
    """Declare on the root any prefix that it lacks, since exporters forget xsi: and gx:."""
    root = next((match for match in _MARKUP.finditer(text) if match[1]), None)
    if root is None:
        return text
    declared = {"xml", "xmlns", *re.findall(r"xmlns:([\w.-]+)", root[0])}
    missing = "".join(f' xmlns:{each}="{each}"' for each in set(_PREFIX.findall(text)) - declared)
    return text[: root.end(1)] + missing + text[root.end(1) :]
