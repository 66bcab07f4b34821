"""`fitkit plugins`."""

from dataclasses import asdict
from typing import Any

from fitkit_core.cli import terminal
from fitkit_core.cli.flags import JSON
from fitkit_core.cli.probes import DIMENSIONS, Answers, Refusal, probe
from fitkit_core.parts import registry, spec
from fitkit_core.parts.registry import Entry, Kind

_TITLES = {Kind.BASIS: "Bases", Kind.PARAM: "Parameterizations", Kind.FAMILY: "Families"}

# The flags that the help lists first.
MAIN_FLAGS = ("json",)


def plugins(json: bool = JSON) -> None:
    """List the installed parts with their options, and which solvers take which norms.

    \b
    Examples:
      fitkit plugins
      fitkit plugins --json

    In the table of solvers, yes means problems in 1, 2 and 3 dimensions, and ? that the part has an
    option without a default. Plugins that failed to load are listed last.
    """
    known = registry.installed()
    entries = [entry for kind in Kind for entry in known.entries(kind)]
    parts = [_described(entry) for entry in entries]
    clashes, answers = [*map(_clash, known.clashes())], probe(known)
    if json:
        failures = [asdict(failure) for failure in known.failures]
        support = [
            {
                "norm": norm,
                "solver": solver,
                "dimensions": [d for d, refusal in refusals.items() if refusal is None],
                "reason": next((each.reason for each in refusals.values() if each), None),
            }
            for norm, row in answers.items()
            for solver, refusals in row.items()
        ]
        terminal.print_json(
            {"parts": parts, "support": support, "failures": failures, "clashes": clashes}
        )
        return
    for kind in Kind:
        _print_parts(_TITLES.get(kind, f"{kind.title()}s"), [p for p in parts if p["kind"] == kind])
    _print_support(answers)
    troubles = [
        *(("failed", f"{f.plugin} of {f.origin} did not load: {f.reason}") for f in known.failures),
        *(
            ("clash", f"The {c['kind']} {c['name']} is offered by {' and '.join(c['origins'])}.")
            for c in clashes
        ),
    ]
    if troubles:
        print()
        terminal.print_table(troubles, title="Problems")


def _described(entry: Entry) -> dict[str, Any]:
    try:
        parameters = spec.parameters(entry.factory)
    except Exception:  # A factory without a readable signature is still worth listing.
        parameters = {}
    options = [
        {
            "name": name,
            "takes": spec.describe(parameter.annotation),
            "default": None if parameter.default is parameter.empty else _spelt(parameter.default),
        }
        for name, parameter in parameters.items()
    ]
    about = {"origin": entry.origin, "summary": entry.summary, "options": options}
    return {"kind": str(entry.kind), "name": entry.name, **about}


def _spelt(value: object) -> str:
    """A default as a spec string would give it."""
    if isinstance(value, tuple | list):
        return ",".join(map(_spelt, value))
    return str(value).lower() if value is None or isinstance(value, bool) else str(value)


def _clash(rivals: list[Entry]) -> dict[str, Any]:
    origins = [entry.origin for entry in rivals]
    return {"kind": str(rivals[0].kind), "name": rivals[0].name, "origins": origins}


def _print_parts(title: str, parts: list[dict[str, Any]]) -> None:
    rows = []
    for part in parts:
        options = ", ".join(
            f"{option['name']}={'REQUIRED' if option['default'] is None else option['default']}"
            for option in part["options"]
        )
        summary = f"{part['summary']} Options: {options}" if options else part["summary"]
        rows.append((part["name"], part["origin"], summary.strip()))
    if rows:
        terminal.print_table(rows, title=title)
        print()


def _print_support(answers: Answers) -> None:
    def cell(refusals: dict[int, Refusal | None]) -> str:
        if all(each and not each.was_asked for each in refusals.values()):
            return "?"
        taken = [f"{d}-D" for d, refusal in refusals.items() if refusal is None]
        return "yes" if len(taken) == len(DIMENSIONS) else ", ".join(taken) or "-"

    solvers = list(next(iter(answers.values()), ()))
    rows = [(norm, *map(cell, row.values())) for norm, row in answers.items()]
    if rows:
        terminal.print_table(rows, ("", *solvers), "Which solvers take which norms")
    if any("?" in row for row in rows):
        print("? The answer depends on an option that has no default.")
