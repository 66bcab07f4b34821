import multiprocessing
import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.interpolate import BSpline
from threadpoolctl import threadpool_info, threadpool_limits

from benchmarks import peers
from benchmarks.workload import workload
from fitkit_core import FitError, InputError, fit_curve, fit_function, progress
from fitkit_core.caching import cached_property
from fitkit_core.linalg import BandPattern, Clique, Design, blas, narrow, threads
from fitkit_core.linalg.design import pairs
from fitkit_core.linalg.gram import gram_bands
from fitkit_core.linalg.inverse import BandInverse, sandwich
from fitkit_core.linalg.pencil import Pencil
from fitkit_core.linalg.streaming import Terms, gather, stream
from fitkit_core.splines.space import Axis, Space
from fitkit_core.toolkit import kernels as released
from fitkit_plugins.bases import BSpline as Splines


def spline_design(
    t, degree=3, closed=False, knots=(0.1, 0.3, 0.3, 0.5, 0.7, 0.8, 0.9), derivative=0
):
    size = Splines().size(len(knots), degree, closed)
    axis = Axis((0.0, 1.0), size, degree, np.array(knots), closed)
    return Space(Splines(), (axis,)).design(t, derivative)


T = np.sort(np.random.default_rng(0).random(700))
DESIGNS = {
    "open": lambda: spline_design(T),
    "closed": lambda: spline_design(T, 2, closed=True),
    "unsorted": lambda: spline_design(np.random.default_rng(1).permutation(T)),
    "tensor": lambda: spline_design(T, 1, knots=[0.5]).tensor(
        spline_design(np.sin(99 * T) ** 2, 2, knots=[])
    ),
    "crowded": lambda: Design.dense(np.cos(np.outer(T, 3 * np.arange(60)))),
    "uneven": lambda: spline_design(np.sort(T**4)),
    "dense": lambda: Design.dense(np.cos(np.outer(T, 3 * np.arange(7)))),
    "sparse": lambda: Design.from_sparse(sparse.random_array((700, 15), density=0.2, rng=0)),
}


@pytest.mark.parametrize("name", DESIGNS)
def test_products_and_solves_match_dense_algebra(path, name):
    design, random = DESIGNS[name](), np.random.default_rng(0)
    dense = design.matrix.toarray()
    c, y, w = random.normal(size=(design.size, 2)), random.normal(size=(700, 2)), random.random(700)
    assert_allclose(design.subtract(y, c), y - dense @ c, atol=1e-12)
    assert_allclose(design.adjoint(y, w), dense.T @ (w[:, None] * y), atol=1e-11)

    metrics = y[:, :, None] * y[:, None, :] + np.eye(2)
    matrix = np.einsum("ji,jab,jk->iakb", dense, metrics, dense).reshape(c.size, c.size)
    blocks = design.metric_blocks(metrics[:, *pairs(2)], 2)
    rows = np.eye(c.size)[[0, 5]] + np.eye(c.size)[[3, -1]]
    for equalities in (rows[:0], rows):
        pattern = BandPattern(c.size, [Clique(design.columns, 2)], sparse.csr_array(equalities))
        zeros = np.zeros((len(equalities),) * 2)
        whole, right = (
            np.block([[matrix, equalities.T], [equalities, zeros]]),
            random.normal(size=pattern.total),
        )
        assert_allclose(whole @ pattern.factor([blocks]).solve(right), right, atol=1e-9)


def random_design(random):
    """Any width, with empty cells, runs of any length, and columns that repeat within a cell."""
    cells, width, size = random.integers(1, 9), random.integers(1, 7), random.integers(1, 12)
    cell = np.repeat(random.integers(0, cells, 12), random.geometric(random.uniform(0.02, 1), 12))
    columns = random.integers(0, size, (cells, width))
    return Design(random.normal(size=(len(cell), width)), cell, columns, size)


def unbanded(pattern, band):
    """The symmetric matrix, in the order of the unknowns."""
    lower = sum(np.diag(band[i, : pattern.size - i], -i) for i in range(len(band)))
    return (lower + np.tril(lower, -1).T)[np.ix_(pattern.position, pattern.position)]


def test_the_kernels_of_small_designs_match_dense_algebra():
    random = np.random.default_rng(0)
    for dimension in [1, 2, 3] * 20:
        design = random_design(random)
        dense, rows = design.matrix.toarray(), narrow.rows_of(design)
        c, y = (random.normal(size=(count, dimension)) for count in dense.T.shape)
        out, flat = y.T.copy(), c.flatten()
        narrow.subtract_product(rows, c.ravel(), out)
        narrow.subtract_adjoint(rows, y.T.copy(), flat)
        assert_allclose(out.T, y - dense @ c, atol=1e-10)
        assert_allclose(flat, (c - dense.T @ y).ravel(), atol=1e-10)

        metrics = y[:, :, None] * y[:, None, :]
        pattern = BandPattern(c.size, [Clique(design.columns, dimension)])
        band, channels = np.zeros((c.size, pattern.bandwidth + 1)), metrics[:, *pairs(dimension)]
        narrow.add_gram(rows, channels.T.copy(), dimension, pattern.position, band)
        matrix = np.einsum("ji,jab,jk->iakb", dense, metrics, dense).reshape(c.size, c.size)
        assert_allclose(unbanded(pattern, band.T), matrix, atol=1e-9)


def test_the_released_kernels_of_short_runs_do_as_the_present_ones():
    random = np.random.default_rng(2)
    for dimension in [1, 2, 3] * 5:
        design = random_design(random)
        pattern = BandPattern(design.size * dimension, [Clique(design.columns, dimension)])
        c, y = random.normal(size=pattern.size), random.normal(size=(dimension, len(design)))
        metric, found = random.normal(size=(len(pairs(dimension)[0]), len(design))), []
        for module, rows, add in [
            (narrow, narrow.rows_of(design), narrow.add_gram),
            (released, released.ShortRuns.of(design, dimension), released.add_to_band),
        ]:
            out, flat, band = y.copy(), c.copy(), np.zeros((len(c), pattern.bandwidth + 1))
            module.subtract_product(rows, c, out)
            module.subtract_adjoint(rows, y, flat)
            add(rows, metric, dimension, pattern.position, band)
            found.append(np.r_[out.ravel(), flat, band.ravel()])
        assert_allclose(*found, atol=1e-10)


def test_gram_matrices_and_variances_match_dense_algebra(path):
    random = np.random.default_rng(1)
    for _ in range(60):
        design = random_design(random)
        dense, weights = design.matrix.toarray(), random.random(len(design))
        other = Design.from_sparse(sparse.eye_array(design.size))
        pattern, bands = gram_bands((design, weights), (other, None))
        assert_allclose(unbanded(pattern, bands[0]), dense.T * weights @ dense, atol=1e-10)
        inverse = np.linalg.inv(dense.T * weights @ dense + np.eye(design.size))
        found = BandInverse(pattern, pattern.cholesky(sum(bands)).triangle).quadratic_forms(design)
        assert_allclose(found, (dense @ inverse @ dense.T).diagonal(), atol=1e-10)


@pytest.mark.parametrize("count", [0, 1, threads.BATCH_ROWS, 2 * threads.BATCH_ROWS + 1])
def test_blocks_of_any_number_of_mixed_rows(monkeypatch, count):
    monkeypatch.setenv("FITKIT_KERNEL_ROWS", "999999999")
    random = np.random.default_rng(count)
    values, weights = random.normal(size=(count, 3)), random.random(count)
    cell = np.where(random.random(count) < 0.9, 0, 2)
    blocks = Design.banded(values, cell, 5).blocks(weights)[..., 0, 0]
    expected = [values.T * (weights * (cell == each)) @ values for each in range(3)]
    assert_allclose(blocks, expected, atol=1e-9)


@pytest.mark.parametrize("size", [7, 48, 49, 97, 250])
@pytest.mark.parametrize("width", [1, 4, 60])
def test_the_selected_inverse_and_the_sandwich_across_blocks(size, width):
    random, width = np.random.default_rng(size), min(width, size)
    first = np.repeat(np.arange(size - width + 1), 2 * width)
    design = Design.banded(random.normal(size=(len(first), width)), first, size)
    terms = [(design, random.random(len(first)) + 0.1) for _ in range(2)]
    pattern, (bread, meat) = gram_bands(*terms)
    inverse, triangle = np.linalg.inv(unbanded(pattern, bread)), pattern.cholesky(bread).triangle
    is_within = unbanded(pattern, np.ones_like(bread)) > 0
    expected = inverse @ unbanded(pattern, meat) @ inverse * is_within
    assert_allclose(unbanded(pattern, sandwich(triangle, meat)), expected, atol=1e-9)


def test_a_ring_and_a_shuffled_chain_keep_narrow_bands():
    design = spline_design(T, closed=True, knots=np.linspace(0, 1, 300)[1:-1])
    assert BandPattern(design.size, [Clique(design.columns)]).bandwidth == 6
    shuffled = np.random.default_rng(0).permutation(design.size)[design.columns[:-3]]
    assert BandPattern(design.size, [Clique(shuffled)]).bandwidth == 3


@pytest.mark.parametrize(
    "changes",
    [
        {"cell": np.array([0, 0, 2])},
        {"cell": np.array([0, 0, -1])},
        {"cell": np.array([0, 0, 1, 1])},
        {"columns": np.array([[0, 1], [1, 3]])},
        {"columns": np.array([[0, 1], [-1, 2]])},
        {"columns": np.array([[0], [1]])},
    ],
    ids=str,
)
def test_a_malformed_design_reaches_no_compiled_code(monkeypatch, changes):
    monkeypatch.setenv("FITKIT_KERNEL_ROWS", "0")
    design = replace(Design.banded(np.ones((3, 2)), np.array([0, 0, 1]), 3), **changes)
    for use in (lambda: design.matrix, lambda: design.apply(np.ones((3, 1)))):
        with pytest.raises(InputError, match="A design"):
            use()


@pytest.mark.parametrize(
    "misuse",
    [
        lambda d: d.apply(np.ones((d.size - 1, 2))),
        lambda d: d.subtract(np.ones((699, 2)), np.ones((d.size, 2))),
        lambda d: d.subtract(np.ones((700, 1)), np.ones((d.size, 2))),
        lambda d: d.adjoint(np.ones((699, 2))),
        lambda d: d.adjoint(np.ones((700, 2)), np.ones(699)),
        lambda d: d.blocks(np.ones(699)),
        lambda d: stream(d, lambda part: part.subtract(np.ones((9, 1)), np.ones((d.size, 1)))),
        lambda d: gather(d, lambda _: Terms(np.ones((9, 1)), T, np.ones((700, 1)), 0), 1, 1),
        lambda d: gather(d, lambda _: Terms(np.ones((700, 1)), T, np.ones((700, 3)), 0), 1, 1),
        lambda d: gram_bands((d, np.ones(699))),
        lambda d: gram_bands((d, None), (spline_design(T, 5), None)),
        lambda d: Pencil(d, np.ones((699, 1)), T).solve(0.0),
        lambda d: Pencil(d, np.ones((700, 1)), T).solve(0.0).forms(spline_design(T, 5)),
        lambda d: BandPattern(0, []),
        lambda d: gram_bands((d, None))[0].cholesky(np.ones((4, 0))),
        lambda d: BandPattern(d.size, [Clique(d.columns)]).factor([d.blocks(T)]).solve(T[:3]),
    ],
)
def test_an_array_of_the_wrong_shape_reaches_no_compiled_code(monkeypatch, misuse):
    monkeypatch.setenv("FITKIT_KERNEL_ROWS", "0")
    with pytest.raises(InputError):
        misuse(spline_design(T))


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_a_system_that_is_not_finite_is_refused(bad):
    cliques, blocks = [Clique(np.array([[0, 1]]))], np.array([[2, bad], [bad, 2]])
    assert not BandPattern(2, cliques).is_definite([blocks])
    for given, equalities in [(blocks, None), (blocks, [[1.0, 1]]), (np.eye(2), [[1, bad]])]:
        pattern = BandPattern(2, cliques, equalities and sparse.csr_array(equalities))
        with pytest.raises(FitError, match="overflowed"):
            pattern.factor([given])


@pytest.mark.parametrize("degree", [0, 1, 2, 3, 5, 8])
@pytest.mark.parametrize("derivative", [0, 1, 2])
def test_b_splines_are_scipys(path, degree, derivative):
    inner = [0.2, 0.25, 0.7]
    t = np.r_[T, -0.1, 0, 0.25, 1, 1.2]
    reference = BSpline(
        np.r_[[0] * (degree + 1), inner, [1] * (degree + 1)], np.eye(degree + 4), degree
    )
    found = spline_design(t, degree, knots=inner, derivative=derivative).matrix.toarray()
    # SciPy 1.15 can crash on a derivative above the degree, which is 0.
    expected = reference(t, derivative) if derivative <= degree else 0 * reference(t)
    assert_allclose(found, expected, rtol=1e-10, atol=1e-10)


@pytest.mark.parametrize("reach", [1e-1, 1e-2, 1e-3, 1e-4])
def test_least_squares_is_as_accurate_as_qr(reach):
    # One span holds its points in a tight bunch, and nothing else determines it.
    t = np.r_[np.linspace(0, 0.49, 30), 0.75 + reach * np.linspace(0, 0.25, 6), 1]
    knots = np.r_[[0] * 5, [0.5] * 5, [1] * 5]
    design = BSpline.design_matrix(t, knots, 4).toarray()
    exact = np.random.default_rng(0).normal(size=10)
    fit = fit_function(t, design @ exact, knots=knots)
    assert np.abs(fit.model.coefficients - exact).max() <= 20 * np.finfo(
        float
    ).eps * np.linalg.cond(design)
    assert fit.status == "optimal"


def test_wide_ranging_weights_lose_nothing():
    t, points = workload(200, 12, 2)
    weights = np.where(np.arange(200) % 50 == 7, 1e14, 1.0)
    roots, design = np.sqrt(weights)[:, None], peers.design_matrix(t, 12).toarray()
    fit = fit_curve(points, t=t, weights=weights, size=12, knots="uniform")
    assert_allclose(
        fit.model.coefficients, np.linalg.lstsq(design * roots, points * roots)[0], atol=1e-7
    )


def large_fit(norm):
    t, points = workload(70_000, 30, 2, 0.05 * (norm != "linf"))
    return fit_curve(points, t=t, size=30, norm=norm).model.coefficients.tobytes()


@pytest.mark.parametrize("norm", ["l2", "l1", "linf", "huber"])
def test_results_do_not_depend_on_the_threads(monkeypatch, norm):
    monkeypatch.setenv("FITKIT_THREADS", "1")
    alone = large_fit(norm)
    monkeypatch.setenv("FITKIT_THREADS", "3")
    with ThreadPoolExecutor(2) as callers:
        assert list(callers.map(large_fit, [norm] * 2)) == [alone] * 2


def blas_threads():
    return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}


def test_results_do_not_depend_on_the_threads_of_blas():
    sites = np.random.default_rng(0).random((6000, 2))
    heights, found = np.sin(5 * sites[:, 0]) * sites[:, 1], []
    for count in (1, 2):
        with threadpool_limits(count, "blas"):
            before = blas_threads()
            fits = [
                fit_function(sites, heights, size=25),
                fit_function(sites, heights, size=12, degree=7),
            ]
            found.append([fit.model.coefficients.tobytes() for fit in fits])
            assert blas_threads() == before
    assert found[0] == found[1]


@pytest.fixture
def two_blas_threads():
    with threadpool_limits(2, "blas"):
        yield


def test_blas_gets_its_threads_back_when_the_last_of_overlapping_fits_ends(two_blas_threads):
    x, seen = np.arange(9.0), []
    has_begun, may_end = threading.Event(), threading.Event()

    def second_fit():
        def linger(stage):
            has_begun.set()
            may_end.wait(60)
            seen.append(blas_threads())

        with progress.listening(linger):
            fit_function(x, x, size=4)

    before = blas_threads()
    with ThreadPoolExecutor(1) as other:
        with blas.single_threaded():
            second = other.submit(second_fit)
            has_begun.wait(60)
        may_end.set()
        second.result()
    with pytest.raises(InputError):
        fit_function([0, 1], [0, 1], size=9)
    assert seen[0] <= {1}
    assert blas_threads() == before


def test_a_cached_property_holds_no_lock_that_a_fork_could_inherit():
    class Meeting:
        barrier = threading.Barrier(2, timeout=30)

        @cached_property
        def place(self):
            return self.barrier.wait()

    meetings = [Meeting(), Meeting()]
    with ThreadPoolExecutor(2) as pool:
        assert sorted(pool.map(lambda each: each.place, meetings)) == [0, 1]
    assert sorted(each.place for each in meetings) == [0, 1]


def test_batches_go_on_when_the_pool_takes_no_more_work(monkeypatch):
    closed = ThreadPoolExecutor(1)
    closed.shutdown()
    monkeypatch.setenv("FITKIT_THREADS", "2")
    monkeypatch.setattr(threads, "_pool", lambda: closed)
    assert threads.in_batches(lambda start, stop: stop, [0, 1, 2, 3]) == [1, 2, 3]


@pytest.mark.skipif(os.name != "posix", reason="signals go to a thread only on POSIX")
def test_an_interrupt_reaches_work_on_another_thread():
    script = (
        "import signal, threading\n"
        "from fitkit_core.linalg.threads import interruptibly\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "def work(stop):\n"
        "    stop.wait(0.1)\n"
        "    signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)\n"
        "    print(stop.wait(60))\n"
        "interruptibly(work)"
    )
    ended = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert ended.stdout == "True\n"
    assert "KeyboardInterrupt" in ended.stderr


@pytest.mark.skipif(not hasattr(os, "fork"), reason="this system cannot fork")
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_kernels_work_after_a_fork():
    here = large_fit("l1")
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(large_fit, ["l1"]).get(120) == here


def test_an_interrupt_drops_the_batches_that_are_waiting(monkeypatch):
    monkeypatch.setenv("FITKIT_THREADS", "1")
    done = []

    def work(start, stop):
        done.append(start)
        if start == 3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        threads.in_batches(work, list(range(1000)))
    assert max(done) == 3


def test_small_fits_load_nothing_heavy():
    script = (
        "import re, sys, numpy as np, fitkit_core\n"
        "x = np.arange(500.0)\n"
        "for norm in ('l1', 'l2', 'linf', 'huber'):\n"
        "    fitkit_core.fit_function(x, np.sin(x), size=12, norm=norm)\n"
        "heavy = 'numba pyomo clarabel matplotlib additive nonlinear formats'.split()\n"
        "print(*(m for m in sys.modules if re.sub(r'^fitkit_\\w+.', '', m) in heavy))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == ""


@pytest.mark.skipif(not hasattr(os, "getuid"), reason="the private folder needs user ids")
def test_a_kernel_compiles_once_with_a_message_where_nothing_else_can_be_written(tmp_path):
    (tmp_path / "part.py").write_text(
        "from fitkit_core.linalg.jit import kernel\n"
        "@kernel\n"
        "def double(x):\n"
        "    return 2 * x\n"
        "print(double(4.0))\n"
    )
    # Files in the place of folders cannot be written into, even by root.
    blocked = tmp_path / "__pycache__"
    blocked.touch()
    places = {"HOME": blocked, "XDG_CACHE_HOME": blocked, "NUMBA_CACHE_DIR": "", "TMPDIR": tmp_path}
    environment = os.environ | {name: str(place) for name, place in places.items()}
    first, second = (
        subprocess.run(
            [sys.executable, tmp_path / "part.py"], env=environment, capture_output=True, text=True
        )
        for _ in range(2)
    )
    assert (first.stdout, second.stdout) == ("8.0\n", "8.0\n")
    assert "Compiling" in first.stderr
    assert second.stderr == ""


@pytest.mark.parametrize("sizes", [(6, 40), (40, 6), (20, 31)])
def test_a_net_is_ordered_along_its_shorter_side(sizes):
    first, second = (Design.banded(np.ones((1, 4)), np.zeros(1, int), size) for size in sizes)
    pattern = BandPattern(sizes[0] * sizes[1], [Clique(first.tensor(second).columns)])
    assert pattern.bandwidth == 3 * min(sizes) + 3
