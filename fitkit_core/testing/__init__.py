"""Checks that a part keeps the promises of its protocols, for its author's own tests.

Each check takes a spec string or an object, and raises `BrokenPromiseError` at the first
promise that does not hold. The data are generated from fixed seeds.

    def test_my_norm():
        check_norm(MyNorm())
"""

from fitkit_core.testing.bases import check_basis
from fitkit_core.testing.constraints import check_constraint
from fitkit_core.testing.families import check_family
from fitkit_core.testing.formats import check_reader, check_writer
from fitkit_core.testing.norms import check_norm
from fitkit_core.testing.parameterizations import check_parameterization
from fitkit_core.testing.promises import BrokenPromiseError
from fitkit_core.testing.screens import check_screen
from fitkit_core.testing.selectors import check_selector, make_task
from fitkit_core.testing.solvers import check_solver

__all__ = [
    "BrokenPromiseError",
    "check_basis",
    "check_constraint",
    "check_family",
    "check_norm",
    "check_parameterization",
    "check_reader",
    "check_screen",
    "check_selector",
    "check_solver",
    "check_writer",
    "make_task",
]
