"""Keeps what is private out of the reference, and links names across modules."""

import re
from typing import Any

from sphinx.application import Sphinx

# Private fields of a dataclass, and the arguments of a protocol, which is never called.
_PRIVATE = re.compile(r", (?:\*, )?_\w+(?:=(?:\(\)|[^,)]*))?|^\(\*args, \*\*kwargs\)$")
_INTERNAL = ("tabulated", "to_document", "set_fit_request", "set_score_request")


def _signature(_: Sphinx, what: str, *details: Any) -> tuple[str, str] | None:
    signature, returned = details[-2:]
    return (_PRIVATE.sub("", signature), returned) if what == "class" and signature else None


def _is_skipped(_: Sphinx, what: str, name: str, member: object, *details: Any) -> bool | None:
    is_tuple_field = (member.__doc__ or "").startswith("Alias for field number")
    return name in _INTERNAL or is_tuple_field or None


def _in_any_module(sphinx: Sphinx, environment: Any, node: Any, text: Any) -> Any:
    """Resolve a class or a fitting function that a docstring names without its module."""
    target = node["reftarget"]
    if node.get("refdomain") != "py" or not re.match(r"[A-Z][a-z]|fit_|check_", target):
        return None
    python = environment.get_domain("py")
    found = [name for name, entry in python.objects.items() if name.endswith(f".{target}")]
    found = [name for name in found if not python.objects[name].aliased]
    if len(found) != 1:
        return None
    place = node.get("refdoc", "")
    return python.resolve_xref(environment, place, sphinx.builder, "obj", found[0], node, text)


def setup(sphinx: Sphinx) -> dict[str, bool]:
    sphinx.setup_extension("sphinx.ext.autodoc")
    sphinx.connect("autodoc-process-signature", _signature, priority=400)
    sphinx.connect("autodoc-skip-member", _is_skipped)
    sphinx.connect("missing-reference", _in_any_module)
    return {"parallel_read_safe": True}
