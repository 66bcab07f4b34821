"""Speed and memory as ratios to peers in the same run: python -m benchmarks.ratios [TABLE]...

fitkit is timed through its whole public call, warm, best of several. A general solver is
timed from its finished matrices to its answer, so building its model is not counted.
"""

import subprocess
import sys
import tempfile
import time
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
from scipy.interpolate import NdBSpline, make_lsq_spline

from benchmarks import (
    additive,
    default_speed,
    drawings,
    everyday,
    fields,
    peers,
    r_peers,
    solver_speed,
)
from benchmarks.default_speed import CALLS, default_call
from benchmarks.timing import best, cells, row, warm_up
from benchmarks.workload import DATA, outliers_for, workload
from fitkit_core import fit_curve, fit_function, prepare, read_points

ROOT = Path(__file__).resolve().parents[1]
MILLION = 1_000_000


def fitted(t, points, size, norm, repeats=5, **options):
    """The time of a warm fit that ended well, and the fit."""

    def call():
        return fit_curve(points, t=t, size=size, norm=norm, **{"knots": "uniform", **options})

    call()
    seconds, fit = best(call, repeats)
    assert fit.status.good, fit
    return seconds, fit


def against_clarabel(case, seconds, fit, design, norm, repeats=1):
    program = peers.cone_program(design, fit.points.reshape(len(fit.t), -1), norm)
    theirs, found = best(lambda: peers.run_clarabel(program), repeats)
    assert abs(found.obj_val - fit.objective) < 1e-4 * fit.objective
    row(case, seconds, "Clarabel", theirs)


def against_highs(case, seconds, fit, design):
    for method in ("highs", "highs-ipm"):
        theirs, found = best(lambda m=method: peers.by_highs_dual(design, fit.points, m), 3)
        assert abs(found - fit.objective) < 1e-5 * fit.objective
        row(case, seconds, f"HiGHS on the dual LP ({method})", theirs)


def solvers():
    """Against general solvers."""
    for norm in ("l1", "linf"):
        t, points = workload(100_000, 200, 3, outliers_for(norm))
        case = f"{norm}, d=3, 100,000 points, 200 control points"
        against_clarabel(case, *fitted(t, points, 200, norm, 7), peers.design_matrix(t, 200), norm)
    t, points = workload(100_000, 200, 1, 0.05)
    case = "l1, d=1, 100,000 points, 200 control points"
    against_highs(case, *fitted(t, points, 200, "l1", 7), peers.design_matrix(t, 200))


def hinged():
    """expectile, deadzone and cvar against l1 at 100,000 points, in processor time, by turns."""
    norms = ("l1", "expectile:q=0.9", "deadzone:width=0.01", "cvar:share=0.1")
    for dimension in (1, 2, 3):
        t, points = workload(100_000, 200, dimension, 0.05)
        times = np.zeros((8, len(norms)))
        for turn, column in np.ndindex(times.shape):
            start = time.process_time()
            fit = fit_curve(points, t=t, size=200, knots="uniform", norm=norms[column])
            times[turn, column] = time.process_time() - start
            assert (fit.status, fit.solver) == ("optimal", "native"), fit
        l1, *others = np.median(times[1:], axis=0)
        ratios = (f"{norm}: {each / l1:.1f}" for norm, each in zip(norms[1:], others, strict=True))
        cells(f"d={dimension}", f"l1: {1000 * l1:.0f} ms", *ratios)


def prepared():
    """`prepare` against `fit_function` at unsorted sites, in processor time, by turns."""
    for count, options in product((1000, 100_000), ({}, {"smooth": 1e-6}, {"norm": "l1"})):
        t, points = workload(count, 50, 1)
        order = np.random.default_rng(0).permutation(count)
        x, y = t[order], points[order, 0]
        calls = (
            partial(prepare(x, size=50, **options).fit, y),
            partial(fit_function, x, y, size=50, **options),
        )
        times = np.zeros((21, 2))
        for turn, column in np.ndindex(times.shape):
            start = time.process_time()
            calls[column]()
            times[turn, column] = time.process_time() - start
        ours, theirs = np.median(times[1:], axis=0)
        row(f"{count:,} points, {options}", ours, "fit_function", theirs)


def small():
    """200 points and 20 control points against Clarabel, over 20 seeds of the workload."""
    t, points = workload(200, 20, 2)
    warm_up(partial(fit_curve, points, t=t, size=20, norm="linf"))
    for norm, dimension in (("l1", 2), ("l1", 3), ("l1", 1), ("linf", 2)):
        times = []
        for seed in range(20):
            t, points = workload(200, 20, dimension, outliers_for(norm), seed=seed)
            seconds, fit = fitted(t, points, 20, norm, 15)

            def posed(t=t, points=points, norm=norm):
                return peers.cone_program(peers.design_matrix(t, 20), points, norm)

            theirs, found = best(partial(peers.run_clarabel, posed()), 15)
            assert abs(found.obj_val - fit.objective) < 1e-4 * fit.objective
            times.append((seconds, theirs, theirs + best(posed)[0]))
        ours, theirs, whole = 1000 * np.median(times, axis=0)
        ratios = [each[0] / each[1] for each in times]
        cells(
            f"{norm}, d={dimension}",
            f"{ours:.1f} ms",
            f"Clarabel: {theirs:.1f} ms, and {whole:.1f} ms with building its matrices",
            f"{np.median(ratios):.2f} times the time, {min(ratios):.2f} to {max(ratios):.2f}",
        )


def million():
    """Against SciPy's least squares, and against one pass over memory."""
    for norm in ("l2", "l1", "huber", "linf"):
        t, points = workload(MILLION, 1000, 3, outliers_for(norm))
        knots = peers.uniform_knots(t, 1000)
        theirs = best(lambda t=t, p=points, k=knots: make_lsq_spline(t, p, k, method="norm-eq"))[0]
        seconds, fit = fitted(t, points, 1000, norm)
        row(
            f"{norm}, d=3, 1,000,000 points ({fit.iterations} iterations)",
            seconds,
            "SciPy's l2",
            theirs,
        )
    _one_pass()
    t, points = workload(100_000, 200, 2)
    seconds = fitted(t, points, 200, "l2", distance="orthogonal")[0]
    row(
        "orthogonal l2, d=2, 100,000 points",
        seconds,
        "fixed parameters",
        fitted(t, points, 200, "l2", 15)[0],
    )


def _one_pass():
    from fitkit_core.convex.problem import Problem
    from fitkit_plugins.norms import L1
    from fitkit_plugins.solvers.native.sweep import Probe, Sweeper

    t, points = workload(MILLION, 1000, 3, 0.05)
    model = fit_curve(points, t=t, size=1000, knots="uniform").model
    sweeper = Sweeper(
        Problem(model.space.design(t), np.asfortranarray(points), np.ones(MILLION), L1())
    )
    move = Probe(np.array(model.values), 0.01, np.zeros((1000, 3)), 0.01)
    # A pass reads 4 basis values, 3 coordinates, a weight and 3 duals, and writes the duals.
    source, target = np.ones(7 * MILLION), np.ones(7 * MILLION)
    copying = best(lambda: np.copyto(target, source))[0]
    row(
        "one l1 pass over 112 MB",
        best(lambda: sweeper.sweep(move))[0],
        "a copy that moves as much",
        copying,
    )


def cliffs():
    """Variants of the workload, against the plain one in the same norm."""
    count, size = 200_000, 400
    for norm in ("l2", "l1", "linf", "huber"):
        share = outliers_for(norm)
        t, points = workload(count, size, 3, share)
        plain = fitted(t, points, size, norm, 5)[0]
        shuffled = np.random.default_rng(0).permutation(count)
        uneven = np.random.default_rng(0).lognormal(0, 1, count)
        variants = {
            "degree 2": ((t, points, size), {"degree": 2}),
            "degree 5": ((t, points, size), {"degree": 5}),
            "closed": ((t, points, size), {"closed": True, "period": 1.0}),
            "unsorted t": ((t[shuffled], points[shuffled], size), {}),
            "uneven weights": ((t, points, size), {"weights": uneven}),
            "Cauchy noise": ((*workload(count, size, 3, noise="cauchy"), size), {}),
            "40% outliers": ((*workload(count, size, 3, 0.4), size), {}),
            "10,000 control points": ((*workload(count, 10_000, 3, share), 10_000), {}),
        }
        for name, (problem, options) in variants.items():
            row(f"{norm}, {name}", fitted(*problem, norm, 5, **options)[0], "plain", plain)


def files():
    """Real files against Clarabel, reading against NumPy, and the command against an import."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "million.csv"
        np.savetxt(path, workload(MILLION, 1000, 3)[1], "%.9f", ",", header="x,y,z", comments="")
        theirs = best(lambda: np.loadtxt(path, delimiter=",", skiprows=1), 3)[0]
        row(
            "reading a CSV of a million rows",
            best(lambda: read_points(path), 3)[0],
            "numpy.loadtxt",
            theirs,
        )
    if not DATA.is_dir():
        print("The public data sets are not in ../shared/data.")
        return
    for file, columns, size in (
        ("curves/freiburg1_xyz-groundtruth.txt", [1, 2, 3, 4], 80),
        ("functions/co2-mm-mlo.csv", [2, 3], 200),
    ):
        table = read_points(DATA / file, columns=columns)
        design = peers.design_matrix(table[:, 0], size)
        for norm in ("l1", "linf"):
            against_clarabel(
                f"{norm}, {Path(file).name}",
                *fitted(table[:, 0], table[:, 1:], size, norm),
                design,
                norm,
                3,
            )
    fitkit = Path(sys.executable).with_name("fitkit")
    command = [
        fitkit,
        "fit",
        "--function",
        "--size",
        "12",
        "--norm",
        "l1",
        DATA / "functions/mcycle.csv",
    ]
    ours, theirs = (
        best(lambda c=each: subprocess.run(c, check=True, capture_output=True))[0]
        for each in (command, [sys.executable, "-c", "import scipy.interpolate"])
    )
    row("the whole command on mcycle.csv", ours, "importing scipy.interpolate", theirs)


def height_field(count):
    random = np.random.default_rng(0)
    sites = random.random((count, 2))
    heights = np.sin(9 * sites[:, 0]) * np.cos(7 * sites[:, 1]) + random.normal(0, 0.01, count)
    heights += (random.random(count) < 0.05) * random.normal(size=count)
    return sites, heights


def fit_heights(sites, heights):
    return fit_function(sites, heights, size=(30, 30), knots="uniform", norm="l1")


def surfaces():
    """An l1 height field against both general solvers."""
    sites, heights = height_field(100_000)
    fit_heights(sites, heights)
    seconds, fit = best(lambda: fit_heights(sites, heights), 3)
    assert fit.status == "optimal"
    design = NdBSpline.design_matrix(sites, tuple(peers.uniform_knots(s, 30) for s in sites.T), 3)
    case = "l1 height field, 100,000 points, 30 x 30"
    against_clarabel(case, seconds, fit, design, "l1")
    theirs = best(lambda: peers.by_highs_dual(design, heights, "highs-ipm"), 1)[0]
    row(case, seconds, "HiGHS on the dual LP (highs-ipm)", theirs)


def defaults():
    """Fits with nothing but the norm or the tolerance."""
    sys.path.insert(0, str(ROOT / "tests"))
    import shapes

    for label, made, options in (
        ("20% outliers", {"outliers": 0.2}, {}),
        ("shuffled", {"shuffled": True}, {"param": "cloud"}),
    ):
        times, errors = [], []
        for seed, name in enumerate(shapes.SHAPES):
            sample = shapes.sample(name, sigma=0.01, seed=seed, **made)
            fit = fit_curve(sample.points, norm="l1", closed=sample.closed, **options)
            times.append(fit.seconds)
            errors.append(shapes.distance(fit.model, name) / 0.01)
        spread = f"median {np.median(times):.2f} s, worst {max(times):.2f} s"
        cells(f"{len(times)} shapes, {label}", spread, f"worst {max(errors):.1f} sigma")
    for file, reading, tol in (
        ("airfoils/s1223.dat", {}, 1e-4),
        ("airfoils/e387.dat", {}, 1e-4),
        ("curves/Monza.csv", {"columns": [1, 2]}, 0.25),
        ("curves/pottery.tps", {"item": 1}, 1.5),
        ("curves/freiburg1_xyz-groundtruth.txt", {"columns": [2, 3, 4]}, 0.002),
    ) * DATA.is_dir():
        points = read_points(DATA / file, **reading)
        fit = fit_curve(points, tol=tol)
        reached = shapes.to_polyline(points, fit.model(np.linspace(0, 1, 200_001))).max()
        cells(
            Path(file).name,
            f"tol {tol:g}",
            f"{fit.size} control points",
            f"reached {reached:.3g}",
            f"{fit.seconds:.1f} s",
        )


def memory():
    """Each case in a process of its own. The peak includes the interpreter and the input."""
    for case in ("l2", "l1", "linf", "huber", "surface", *CALLS):
        found = {}
        for count in (MILLION,) if case == "surface" else (MILLION, 10 * MILLION):
            script = f"from benchmarks.ratios import alone; alone({case!r}, {count})"
            output = subprocess.check_output([sys.executable, "-c", script], cwd=ROOT, text=True)
            found[count], peak = map(float, output.split())
            growth = found[count] / found[MILLION]
            cells(
                f"{case}, {count:,} points",
                f"{found[count]:.3g} s",
                f"{growth:.1f} times a million's",
                f"{peak:.2f} GB",
            )


def alone(case, count):
    """Print the time of a warm fit, and the peak resident memory of this process."""
    if case == "surface":
        sites, heights = height_field(count)
        seconds = best(lambda: fit_heights(sites, heights).status, 2)[0]
    elif case in CALLS:
        call = default_call(case, count)[2]
        seconds, status = best(lambda: call().status, 3, 30)
        assert status.good
    else:
        t, points = workload(count, 1000, 3, outliers_for(case))
        seconds, status = best(
            lambda: fit_curve(points, t=t, size=1000, knots="uniform", norm=case).status, 3, 20
        )
        assert status == "optimal"
    # Linux's own high-water mark; getrusage would inherit the parent's.
    lines = Path("/proc/self/status").read_text().splitlines()
    print(seconds, next(int(line.split()[1]) for line in lines if "VmHWM" in line) * 1024 / 1e9)


TABLES = {
    table.__name__: table
    for table in (
        solvers,
        hinged,
        prepared,
        small,
        million,
        memory,
        cliffs,
        files,
        surfaces,
        defaults,
        *default_speed.TABLES,
        *drawings.TABLES,
        *everyday.TABLES,
        *fields.TABLES,
        *solver_speed.TABLES,
        *r_peers.TABLES,
        *additive.TABLES,
    )
}

if __name__ == "__main__":
    for name in sys.argv[1:] or TABLES:
        if name not in TABLES:
            sys.exit(f"Unknown table {name!r}. Choose from: {', '.join(TABLES)}.")
        print(f"\n{name}: {TABLES[name].__doc__}")
        TABLES[name]()
