import re

import numpy as np
import pytest
from numpy.polynomial import polynomial
from numpy.testing import assert_allclose, assert_array_equal

from fitkit_core import InputError, fit_curve, fit_function, fit_surface, load

T = np.linspace(1, 4, 40)
POINTS = np.column_stack([np.cos(T), np.sin(2 * T)])


@pytest.mark.parametrize(
    ("name", "digits"),
    [("Norris", 8), ("Pontius", 8), ("Wampler1", 8), ("Filip", 8), ("Wampler5", 7)],
)
def test_reaches_the_certified_nist_coefficients(data, name, digits):
    lines = (data / "nist" / f"{name}.dat").read_text().splitlines()
    certified = [float(line.split()[1]) for line in lines if re.match(r"\s+B\d+\s", line)]
    y, x = np.loadtxt(lines[60:]).T
    fit = fit_function(x, y, basis="monomial", degree=len(certified) - 1)
    assert fit.status == "optimal"
    assert_allclose(fit.model.coefficients, certified, rtol=10.0**-digits)


@pytest.mark.parametrize("derivative", range(6))
def test_is_its_coefficients_inside_and_outside_the_domain(derivative):
    model = fit_curve(POINTS, t=T, basis="monomial", size=5).model
    t = np.linspace(-3, 9, 13)
    expected = polynomial.polyval(t, polynomial.polyder(model.coefficients, derivative)).T
    assert_allclose(model(t, derivative), expected, atol=1e-9)
    assert_allclose(model.to_scipy()(t, derivative), expected, atol=1e-9)


@pytest.mark.parametrize("options", [{"degree": (2, 4)}, {"basis": "monomial:degrees=2,4"}])
@pytest.mark.parametrize("norm", ["l2", "l1-coordinate", "linf-coordinate"])
def test_each_coordinate_has_its_own_degree(options, norm, tmp_path):
    fit = fit_curve(POINTS, t=T, norm=norm, **{"basis": "monomial", **options})
    alone = [
        fit_function(T, values, size=degree + 1, degree=degree, norm=norm).objective
        for values, degree in zip(POINTS.T, (2, 4), strict=True)
    ]
    assert fit.status == "optimal"
    assert fit.objective == pytest.approx(sum(alone), rel=2e-6)
    assert_array_equal(fit.model.coefficients[3:, 0], 0)
    fit.save(tmp_path / "fit.json")
    assert_array_equal(load(tmp_path / "fit.json").coefficients, fit.model.coefficients)


def test_a_surface_has_a_degree_along_each_axis():
    xy = np.random.default_rng(0).uniform(2, 5, (60, 2))
    coefficients = np.arange(1.0, 7).reshape(2, 3)
    z = polynomial.polyval2d(*xy.T, coefficients)
    fit = fit_function(xy, z, basis="monomial", degree=(1, 2))
    assert_allclose(fit.model.coefficients, coefficients, rtol=1e-9)
    with pytest.raises(InputError, match="For a surface"):
        fit_surface(np.column_stack([xy, z]), uv=xy, basis="monomial:degrees=1,1,2")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"closed": True}, "cannot be closed"),
        ({"degree": (1, 2, 3)}, "3 degrees"),
        ({"degree": 3, "size": 7}, "does not match"),
        ({"size": 35}, "limit is 30"),
        ({"knots": [2.0], "degree": 2}, "no knots"),
        ({"basis": "monomial:degrees=3,40"}, "from 0 to 30"),
        ({"basis": "monomial:degrees=3,4", "degree": 2}, "contradicts"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(InputError, match=message):
        fit_curve(POINTS, t=T, **{"basis": "monomial", **options})
