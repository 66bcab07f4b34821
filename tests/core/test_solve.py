"""`solve`, with designs that no basis made."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, sparse

from benchmarks import oracle, peers
from benchmarks.workload import workload
from fitkit_core import FitWarning, InputError, fit_curve, solve
from fitkit_core.plugin import Design, LinearConstraints, Penalty

RANDOM = np.random.default_rng(0)
A, Y = RANDOM.normal(size=(60, 5)), RANDOM.standard_t(2, 60)
WEIGHTS = RANDOM.uniform(0.5, 2, 60)
T, CURVE = workload(400, 30, 2, 0.05)
DESIGNS = {
    "dense": RANDOM.normal(size=(400, 6)),
    "scattered": sparse.random_array((400, 40), density=0.08, rng=0),
    "banded": peers.design_matrix(T, 30),
    "groups": np.c_[T, np.eye(20)[RANDOM.integers(0, 20, 400)]],
}
NORMS = [
    "l2",
    "l1",
    "linf",
    "huber:scale=0.1",
    "expectile:q=0.9",
    "deadzone:width=0.2",
    "cvar:share=0.1",
]


@pytest.mark.parametrize("kind", DESIGNS)
@pytest.mark.parametrize("norm", NORMS)
def test_any_design_agrees_with_clarabel_in_any_units(kind, norm):
    design = sparse.csr_array(DESIGNS[kind])
    points = CURVE - np.median(CURVE, axis=0)  # The peer takes the median out.
    units = 10.0 ** np.random.default_rng(1).integers(-9, 10, design.shape[1])
    found = solve(DESIGNS[kind] @ sparse.diags_array(units), points, norm)
    least = oracle.best_known(design, points, norm, np.ones(400))
    assert found.status == "optimal"
    assert found.lower_bound <= least * (1 + 1e-12)
    assert found.objective == pytest.approx(least, rel=1.1e-6)
    assert_allclose(
        found.residuals, points - design @ (units[:, None] * found.coefficients), atol=1e-9
    )


@pytest.mark.parametrize("given", [np.array, sparse.coo_matrix, sparse.csc_array, Design.dense])
def test_a_splines_design_gives_its_fit(given):
    fit = fit_curve(CURVE, t=T, size=30, knots="uniform", norm="huber")
    found = solve(given(DESIGNS["banded"].toarray()), CURVE, "huber")
    assert_allclose(found.coefficients, fit.model.coefficients, atol=1e-4)
    assert found.notes == fit.notes


def test_ridge_regression_towards_a_target():
    rows, target = 3 * np.eye(5)[1:], np.arange(4.0)
    found = solve(A, Y, weights=WEIGHTS, penalty=Penalty(Design.dense(rows), target))
    roots = np.sqrt(WEIGHTS)
    expected, (total,), *_ = np.linalg.lstsq(
        np.r_[roots[:, None] * A, rows], np.r_[roots * Y, target]
    )
    assert_allclose(found.coefficients, expected)
    assert found.objective + found.penalty == pytest.approx(total)


def test_a_penalty_or_an_equality_settles_what_the_data_leave_open():
    twice = np.c_[A, A[:, 0]]
    ridge = solve(twice, Y, "l1", penalty=0.1 * np.eye(6))
    tied = solve(twice, Y, "l1", constraints=optimize.LinearConstraint([1, 0, 0, 0, 0, -1], 0, 0))
    for found in (ridge, tied):
        assert found.status == "optimal"
        assert found.coefficients[0] == pytest.approx(found.coefficients[5], abs=1e-6)
    assert tied.objective == pytest.approx(solve(A, Y, "l1").objective, rel=1e-6)


@pytest.mark.parametrize("design", [A * [1, 1e3, 1e-3, 1, 1], np.vander(np.linspace(1, 2, 60), 6)])
def test_bounds_give_scipys_non_negative_least_squares(design):
    size, values = design.shape[1], Y + 3
    positive = LinearConstraints.between(np.eye(size), 0, np.inf, "positive")
    found, (expected, length) = (
        solve(design, values, constraints=positive),
        optimize.nnls(design, values),
    )
    assert (found.status, found.objective) == ("optimal", pytest.approx(length**2, rel=1e-6))
    assert_allclose(design @ found.coefficients, design @ expected, atol=1e-3)


@pytest.mark.parametrize("norm", ["l2", "l1", "linf", "cvar:share=0.3"])
def test_powers_are_fitted_as_well_as_orthogonal_polynomials(norm):
    x = np.linspace(-9, -3, 82)  # The range and the degree of NIST's Filip.
    y = np.tanh(x + 6) + np.random.default_rng(0).normal(0, 0.01, 82)
    found = solve(np.vander(x, 11), y, norm)
    exact = solve(np.polynomial.chebyshev.chebvander(x / 3 + 2, 10), y, norm)
    assert found.status == "optimal"
    assert found.objective == pytest.approx(exact.objective, rel=1e-6)


def test_rows_that_are_missing_or_weightless_take_no_part():
    design, values, weights = A.copy(), Y.copy(), WEIGHTS.copy()
    design[0, 1], values[1], weights[2] = np.nan, np.inf, 0
    found = solve(design, values, "l1", weights=weights, missing="drop")
    assert found.objective == solve(A[3:], Y[3:], "l1", weights=WEIGHTS[3:]).objective
    assert_allclose(found.residuals, np.r_[np.nan, np.nan, (Y - A @ found.coefficients)[2:]])
    assert_allclose(A.T @ found.dual, 0, atol=1e-7)
    assert "Dropped 2 of 60" in found.notes[0]


def test_a_start_chooses_among_local_minima():
    values = np.r_[np.zeros(6), np.full(4, 10.0)]
    assert solve(np.ones((10, 1)), values, "tukey:scale=1").coefficients == pytest.approx([0])
    far = solve(np.ones((10, 1)), values, "tukey:scale=1", start=[9.8])
    again = solve(np.ones((10, 1)), values, "tukey:scale=1", start=far)
    assert (far.status, again.coefficients) == ("converged", pytest.approx([10]))


def test_a_result_that_is_not_confirmed_warns():
    with pytest.warns(FitWarning, match="limit"):
        assert solve(A, Y, "l1", solver="native:max_iterations=1").status == "limit"


def pinned(value):
    return LinearConstraints.between(np.eye(5)[:1], value, value, f"first is {value}")


BANDED = DESIGNS["banded"]


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"design": A.T}, r"5 rows and values has 60.*\.T"),
        ({"design": A[:, 0]}, r"shape \(60,\)"),
        ({"design": [["a"]]}, "not a table of numbers"),
        ({"design": sparse.csr_array(1j * A)}, "complex"),
        ({"design": np.where(A > 2.3, np.nan, A)}, 'design holds NaN.*missing="drop"'),
        ({"values": np.r_[np.nan, Y[1:]]}, 'rows: 0 .*missing="drop"'),
        ({"design": np.c_[A, np.zeros(60)]}, "Column 5 .* is 0 in every row"),
        ({"design": np.c_[A, A[:, 1] - A[:, 2]]}, "Column [125] .* combination.*penalty="),
        ({"design": A[:3], "values": Y[:3]}, "combination"),
        ({"design": sparse.hstack([BANDED, BANDED[:, [7]]]), "values": T}, "combinations"),
        ({"design": sparse.csr_array((60, 2_000_000))}, "limit is 1,000,000"),
        (
            {
                "design": sparse.eye_array(60, 10**5)
                + sparse.csr_array(([1.0] * 10**5, ([0] * 10**5, range(10**5))), (60, 10**5))
            },
            "would take",
        ),
        ({"weights": -WEIGHTS}, "cannot be negative"),
        ({"norm": "l3"}, "Unknown norm"),
        ({"norm": "l1", "solver": "lstsq"}, "cannot take the norm l1"),
        ({"wieghts": WEIGHTS}, "Did you mean 'weights'"),
        ({"penalty": np.eye(4)}, "4 columns and design has 5"),
        ({"penalty": 0.1}, "Give a matrix"),
        ({"start": np.zeros(4)}, r"Give shape \(5,\)"),
        ({"constraints": "increasing"}, "LinearConstraints.between"),
        ({"constraints": optimize.LinearConstraint(np.eye(4), 0)}, "5 columns"),
        ({"constraints": optimize.LinearConstraint(np.eye(5), 1, 0)}, "lower <= upper"),
        ({"constraints": [pinned(0), pinned(1)]}, '"first is 0" and "first is 1"'),
    ],
)
def test_bad_input_is_named(given, message):
    with pytest.raises(InputError, match=message):
        solve(**{"design": A, "values": Y, **given})


def regression(count=60):
    random = np.random.default_rng(0)
    design = np.vander(np.linspace(50, 60, count), 4)
    sigma = random.uniform(0.5, 3, count)
    return design, design @ [1e-3, 0, 1, 2] + sigma * random.normal(size=count), sigma


def test_sigma_gives_weighted_least_squares_and_its_covariance():
    design, y, sigma = regression()
    fit, inverse = solve(design, y, sigma=sigma), np.linalg.pinv(design / sigma[:, None])
    assert np.allclose(fit.coefficients, inverse @ (y / sigma), rtol=1e-6, atol=0)
    assert np.allclose(fit.covariance, inverse @ inverse.T, rtol=1e-6, atol=0)
    assert np.allclose(fit.residuals, y - design @ fit.coefficients)
    assert fit.objective == pytest.approx(np.sum((fit.residuals / sigma) ** 2))


def test_without_sigma_the_residuals_give_the_level_of_the_noise():
    design, y, _ = regression()
    both = np.repeat(np.column_stack([y, y[::-1]]).round(), 2, axis=0)  # Equal rows all count.
    fit, inverse = solve(design := design.repeat(2, axis=0), both), np.linalg.pinv(design)
    expected = np.kron(inverse @ inverse.T, fit.residuals.T @ fit.residuals / (len(design) - 4))
    assert np.allclose(fit.covariance, expected, rtol=1e-6, atol=0)
    assert np.array_equal(pickle.loads(pickle.dumps(fit)).covariance, fit.covariance)


def test_sigma_in_l1_is_a_weight_and_the_covariance_that_of_a_median():
    random = np.random.default_rng(0)
    sigma = random.uniform(1, 2, 4000)
    ones, y = np.ones((4000, 1)), sigma * random.normal(size=4000)
    fit = solve(ones, y, "l1", sigma=sigma)
    assert fit.objective == pytest.approx(solve(ones, y, "l1", weights=1 / sigma).objective)
    assert fit.lower_bound == pytest.approx(fit.dual @ fit.residuals)
    assert fit.covariance[0, 0] == pytest.approx(np.pi / 2 / np.sum(sigma**-2), rel=0.3)
    with pytest.raises(InputError, match="linf"):
        _ = solve(ones, y, "linf").covariance


@pytest.mark.parametrize("strength", [0.5, 30.0, 1e5])
def test_trend_filtering_meets_its_conditions_of_optimality(strength):
    y = np.abs(np.linspace(-3, 5, 100)) + np.random.default_rng(0).normal(0, 0.3, 100)
    bends, data = np.diff(np.eye(100), 2, axis=0), Design.from_sparse(sparse.eye_array(100))
    fit = solve(
        sparse.csr_array(bends),
        np.zeros(98),
        "l1",
        weights=np.full(98, strength),
        penalty=Penalty(data, y[:, None]),
    )
    # The dual is a least-squares problem in a box (Kim, Koh, Boyd and Gorinevsky 1009).
    dual = optimize.lsq_linear(
        bends.T, y, (-strength / 2, strength / 2), "bvls", 1e-14, max_iter=9999
    ).x
    assert fit.status == "optimal"
    assert np.allclose(fit.coefficients, y - bends.T @ dual, atol=2e-3)
