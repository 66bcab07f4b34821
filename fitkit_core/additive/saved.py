"""Restores an additive model from the fields of its file."""

from dataclasses import replace
from typing import Any

from fitkit_core.additive.columns import Variable
from fitkit_core.additive.model import AdditiveModel
from fitkit_core.additive.parts import Part
from fitkit_core.model import Model
from fitkit_core.storage import (
    check_clock,
    saved_field,
    saved_link,
    saved_numbers,
    spline_from,
)
from fitkit_core.uncertainty import saved


def from_document(document: dict[str, Any]) -> AdditiveModel:
    """The model. Raises KeyError, TypeError or ValueError if the fields are damaged."""
    variables = {each["name"]: _variable(each) for each in document["variables"]}
    parts = tuple(_part(each, variables) for each in document["terms"])
    link = saved_link(document)
    intercept = float(saved_numbers(document["intercept"], "intercept", 0))
    metadata = saved_field(document, "metadata", dict)
    model = AdditiveModel(intercept, parts, tuple(variables.values()), link, metadata)
    if "covariance" not in document:
        return model
    known = saved.from_document(document["covariance"], None, model._values)
    return replace(model, _uncertainty=known)


def _variable(fields: dict[str, Any]) -> Variable:
    levels = None if fields["levels"] is None else tuple(saved_field(fields, "levels", list))
    if levels is not None and not (levels and all(isinstance(each, str) for each in levels)):
        raise ValueError("the levels are not names")
    check_clock(fields["time"] or {})
    return Variable(saved_field(fields, "name", str), levels, fields["time"])


def _part(fields: dict[str, Any], variables: dict[str, Variable]) -> tuple[Part, Model]:
    columns = tuple(saved_field(fields, "columns", list))
    part = Part(saved_field(fields, "name", str), columns, fields["by"], fields["level"])
    spline, levels = spline_from(fields["spline"]), [variables[name].levels for name in columns]
    by = None if part.by is None else variables[part.by].levels
    is_whole = len(columns) == len(spline.space.axes) and spline.dimension == 1
    is_placed = part.level in range(len(by)) if by else part.level is None
    if not (is_whole and is_placed) or (levels[0] and len(levels[0]) != len(spline.values)):
        raise ValueError(f"the term {part.name!r} does not match its columns")
    return part, spline
