"""Additive models on the command line: `fit --y --term`, and the table that `eval` takes."""

import re
import sys
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from fitkit_core import progress
from fitkit_core.additive.fitting import SHARED, fit_additive
from fitkit_core.additive.model import AdditiveModel
from fitkit_core.additive.result import AdditiveFit
from fitkit_core.additive.term import OPTIONS, Term
from fitkit_core.api import annotated
from fitkit_core.cli.dataset import complete_rows
from fitkit_core.cli.flags import ReadFlags, knots_of, number_or_word, whole_numbers
from fitkit_core.cli.job import Job
from fitkit_core.cli.outputs import OutputFlags
from fitkit_core.errors import InputError, unknown_name
from fitkit_core.reading import Table, choice, gaps, read_table
from fitkit_core.reading.caveats import checked
from fitkit_core.reading.table import listed
from fitkit_core.writing import write_csv
from fitkit_core.writing.output import OtherOutput

_SWITCHES = ("closed", "levels")
# What an option of a term is, other than text.
_READERS: dict[str, Callable[[str], object]] = {
    **{name: partial(whole_numbers, name) for name in ("size", "degree")},
    **dict.fromkeys(("smooth", "df", "period"), number_or_word),
    **dict.fromkeys(_SWITCHES, lambda text: text.lower() not in ("false", "no", "0")),
    "knots": knots_of,
    # A new constraint begins with a name that is not itself given a value.
    "constraints": re.compile(r",(?!inf\b)(?=[A-Za-z][\w-]*(?:[:,]|$))").split,
}
_KEYS = (*OPTIONS, "by", "name", "levels")


def fit_terms(job: Job, y: str | None, texts: list[str] | None) -> AdditiveFit:
    """Read the job's file, and fit the terms that are written in `texts`."""
    if y is None:
        raise InputError("--term needs the column that the terms add up to. Give it with --y.")
    selection, options = job.selection, dict(job.options)
    unfit = [f"{key}=" for key in options if key not in (*SHARED, *OPTIONS)]
    unfit += ["--surface"] * (selection.shape == "surface")
    unfit += ["--t-column"] * bool(selection.parameters)
    unfit += ["--sigma-x-column"] * bool(selection.sigma_x)
    unfit += ["--columns"] * bool(selection.columns and texts)
    if unfit:
        raise InputError(f"{unfit[0]} does not go with --y and its terms. Leave it out.")
    table = read_table(job.path, job.reading)
    given = {"y": y, "weights": selection.weights, "sigma": selection.sigma}
    roles = {key: choice.find(table, [name])[0] for key, name in given.items() if name}
    if texts := selection.columns.split(",") if selection.columns else texts:
        terms = [_term(text, table) for text in texts]
    else:
        terms, table = _default_terms(table, list(roles.values()))
    names = {name for term in terms for name in (*term.columns, term.by)}
    used = [n for n in range(len(table.columns)) if table.label(n) in names or n in roles.values()]
    table, dropped = checked(table, _numeric(table, used), options.get("missing", "error"))
    options |= {key: table.label(index) for key, index in roles.items()}
    progress.report(f"fitting {table.length:,} rows")
    fit = fit_additive(_cells(table, used), terms=terms, **options)
    where = [gaps.dropped_note(table, dropped)] if dropped.any() else []
    return annotated(fit, {**table.metadata, **fit.model.metadata}, (*table.notes, *where))


def term_of(model: object, name: str) -> Any:
    """The smooth that `eval --term` names, or the effects of its levels."""
    if not isinstance(model, AdditiveModel):
        raise InputError("--term is for an additive model, and this is none. Leave it out.")
    if name not in model.terms:
        raise unknown_name("term", name, model.terms)
    return model.terms[name]


def levels_table(model: Any, name: str, options: Mapping[str, Any]) -> tuple[list[str], Any]:
    """Each level of a term with its effect, and any band that `options` ask for."""
    levels, effects = zip(*model.terms[name].items(), strict=True)
    columns = {name: levels, "effect": effects}
    if "band" in options:
        band = model.band(levels, options["band"], options["band_kind"], term=name)
        columns |= {"effect_lower": band.lower, "effect_upper": band.upper}
    return list(columns), np.array(list(columns.values()), object).T


def predict(
    model: AdditiveModel, at: str | None, reading: ReadFlags, outputs: OutputFlags, options: Any
) -> None:
    """Print or save the model's values at the rows of a file. `options` are those of `save`."""
    if at is None:
        raise InputError(
            "An additive model takes a table that has its columns' names. Give --at FILE without "
            "--columns, or choose one smooth with --term NAME."
        )
    rows: Any = _rows_for(model, read_table(at, reading.options()), reading.missing or "error")
    if outputs.paths:
        outputs.save(model, at=rows, **options)
        return
    asked = {key: options[key] for key in options.keys() - {"unit", "export_error"}}
    write_csv(sys.stdout, *model.tabulated(OtherOutput(model, None, "", at=rows, **asked)))


def _rows_for(model: AdditiveModel, table: Table, missing: str) -> dict[str, Any]:
    """The columns of a table that a model takes, without the rows that are to be dropped."""
    advice = f"The model takes: {listed(model.columns)}."
    is_nameless = not any(column.name for column in table.columns)
    is_in_order = is_nameless and len(table.columns) == len(model.columns)
    indices = [
        number if is_in_order else _index(table, name, advice)
        for number, name in enumerate(model.columns)
    ]
    cells = _cells(complete_rows(table, _numeric(table, indices), missing), indices)
    return dict(zip(model.columns, cells.values(), strict=True))


def _index(table: Table, name: str, advice: str | None = None) -> int:
    """A column by the label that it got, which may be a number, or else as any flag finds it."""
    labels = [table.label(index) for index in range(len(table.columns))]
    return labels.index(name) if labels.count(name) == 1 else choice.find_one(table, name, advice)


def _numeric(table: Table, indices: Sequence[int]) -> list[int]:
    return [index for index in indices if table.columns[index].values is not None]


def _cells(table: Table, used: Sequence[int]) -> dict[str, Any]:
    """These columns by name."""
    cells = {}
    for index in used:
        column, name = table.columns[index], table.label(index)
        if name in cells:
            raise InputError(f"Two columns have the name {name[:40]!r}. Rename one.")
        cells[name] = np.array(column.labels, object) if column.values is None else column.values
    return cells


def _default_terms(table: Table, taken: Sequence[int]) -> tuple[list[Term], Table]:
    """A term for each other column, unless it only numbers or names the rows."""
    terms = []
    for index, column in enumerate(table.columns):
        labels = column.labels or () if column.values is None else None
        if index in taken:
            continue
        if column.counts_rows or (labels is not None and len(set(labels)) in (0, len(labels))):
            table = table.noting(
                f"Left out column {table.title(index)}, which only tells rows apart."
            )
        else:
            terms.append(Term(table.label(index)))
    return terms, table


def _term(text: str, table: Table) -> Term:
    """The term written as COLUMN,COLUMN:key=value,key=value."""
    labels = [table.label(index) for index in range(len(table.columns))]
    advice = f"The columns are: {listed(labels)}."
    whole = [label for label in labels if text == label or text.startswith(f"{label}:")]
    names = [max(whole, key=len)] if whole else text.partition(":")[0].split(",")
    options: dict[str, Any] = {}
    key = None
    for item in filter(None, map(str.strip, text[len(",".join(names)) + 1 :].split(","))):
        word, equals, value = (half.strip() for half in item.partition("="))
        word = word.lower().replace("-", "_").replace("constraints", "constraint")
        word += "s" * (word == "constraint")
        if word in _KEYS and (equals or word in _SWITCHES):
            options[word] = f"{options[word]},{value}" if word in options else value
            key = word
        elif key and (key in ("constraints", "basis") or not equals):
            options[key] += f",{item}"
        else:
            raise unknown_name("option of a term", word, _KEYS)
    options = {key: _READERS.get(key, str)(value) for key, value in options.items()}
    if "by" in options:
        options["by"] = labels[_index(table, options["by"], advice)]
    return Term([labels[_index(table, name, advice)] for name in names], **options)
