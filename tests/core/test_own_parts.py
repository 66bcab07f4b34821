"""A part of a few lines, which is not even registered, works with everything else."""

import inspect
import re
from typing import Protocol

import numpy as np
import pytest
from numpy.polynomial import legendre

from fitkit_core import InputError, fit_curve, fit_function, plugin
from fitkit_core.parts import protocols
from fitkit_core.plugin import GlobalBasis, Reader, ScaledLoss, Writer
from fitkit_core.testing import check_basis, check_norm

NOISE = 0.01
T = np.linspace(0, 1, 70, endpoint=False)
LOOP = np.column_stack([2 * np.cos(2 * np.pi * T), np.sin(2 * np.pi * T)])
LOOP += NOISE * np.random.default_rng(0).normal(size=LOOP.shape)
GRID = np.mgrid[0:1:8j, 0:1:8j].reshape(2, -1).T


class Legendre(GlobalBasis):
    def functions(self, u, count, derivative):
        return legendre.legval(2 * u - 1, legendre.legder(np.eye(count), derivative, 2)).T


class Cosines(GlobalBasis):
    def functions(self, u, count, derivative):
        rates = np.pi * np.arange(count)
        return rates**derivative * np.cos(np.outer(u, rates) + derivative * np.pi / 2)


class Fair(ScaledLoss):
    def unit_loss(self, x):
        return 2 * (x - np.log1p(x))

    def unit_weight(self, x):
        return 2 / (1 + x)


@pytest.mark.parametrize("own", [{"basis": Legendre()}, {"norm": Fair()}], ids=["basis", "norm"])
@pytest.mark.parametrize(
    "fit",
    [
        lambda **own: fit_curve(LOOP[:40], **own),
        lambda **own: fit_curve(LOOP[:40], tol=5 * NOISE, **own),
        lambda **own: fit_curve(LOOP, t=T, closed=True, **own),
        lambda **own: fit_function(T, LOOP[:, 0], smooth="auto", **own),
        lambda **own: fit_function(T[:35], LOOP[:35, 0], size=6, constraints="decreasing", **own),
        lambda **own: fit_function(GRID, np.sin(GRID @ [1, 2]), size=5, **own),
    ],
    ids=["orthogonal", "tol", "closed", "smooth", "constraint", "height field"],
)
def test_it_follows_the_data_to_their_noise(fit, own):
    result = fit(**own)
    assert result.status.good
    assert result.distances.mean() < 2 * NOISE


@pytest.mark.parametrize(("basis", "extra"), [(Legendre(), 3), (Cosines(), 2)])
def test_a_closed_model_takes_just_the_joins_that_make_its_seam_smooth(basis, extra):
    check_basis(basis)
    model = fit_curve(LOOP, t=7 * T, closed=True, size=6, basis=basis).model
    assert (model.size, len(model.coefficients)) == (6, 6 + extra)
    for order in range(3):
        np.testing.assert_allclose(model(7 - 1e-9, order), model(0, order), atol=1e-6)


def test_a_global_basis_gives_numpys_coefficients_and_takes_no_degree():
    fit = fit_function(T, LOOP[:, 0], size=5, basis=Legendre())
    np.testing.assert_allclose(fit.model.coefficients, legendre.Legendre.fit(T, LOOP[:, 0], 4).coef)
    with pytest.raises(InputError, match="takes no degree"):
        fit_function(T, T, degree=4, basis=Legendre())


def test_a_loss_needs_no_base_class():
    class Bare:
        def loss(self, distances):
            return Fair(scale=1).loss(distances)

        def weight(self, distances):
            return Fair(scale=1).weight(distances)

    check_norm(Bare())
    bare, full = (fit_curve(LOOP, t=T, size=6, norm=norm) for norm in (Bare(), Fair(scale=1)))
    assert (bare.norm, bare.objective) == ("Bare", full.objective)


def test_a_norm_with_only_a_value_is_told_what_to_add():
    class Opaque:
        def value(self, residuals, weights):
            return weights @ abs(residuals).sum(axis=1)

    with pytest.raises(InputError, match=r"Opaque .* add loss.* add form"):
        fit_curve(LOOP, norm=Opaque())


def test_every_protocol_and_every_type_in_one_is_exported():
    declared = [*vars(protocols).values(), Reader, Writer]
    public = {each for each in declared if isinstance(each, type) and Protocol in each.__bases__}
    methods = [m for each in public for m in vars(each).values() if inspect.isfunction(m)]
    hints = " ".join(
        str(getattr(h, "__name__", h)) for m in methods for h in m.__annotations__.values()
    )
    needed = {each.__name__ for each in public} | set(re.findall(r"\b[A-Z]\w+", hints))
    assert {"Rational", "Space", "BoolArray"} <= needed
    assert needed - set(plugin.__all__) <= {"None", "Path", "Sequence"}
