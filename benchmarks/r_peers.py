"""fitkit beside R's quantreg and mgcv. `ratios` prints these tables.

R times itself, warm and best of several, so starting it and reading the data are not counted.
`rq.fit.sfn` is timed from its finished sparse matrix, and mgcv through its whole call. fitkit is
timed through its whole public call. A table is skipped where R or the package is missing.
"""

import shutil
import subprocess
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks import peers
from benchmarks.timing import best, row, warm_up
from benchmarks.workload import workload
from fitkit_core import fit_function

# `setup` defines fit() from the vectors x and y, and `fitted` takes its result.
_SCRIPT = """
suppressMessages(library({package}))
data <- matrix(readBin("data", "double", {count} * 2), ncol = 2)
x <- data[, 1]; y <- data[, 2]
{setup}
times <- c()
while (length(times) < 15 && sum(times) < 3) {{
    start <- Sys.time(); found <- fit()
    times <- c(times, as.numeric(Sys.time() - start, units = "secs"))
}}
writeBin(c(min(times), as.vector({fitted})), "result")
"""
_SPARSE = """
knots <- c(rep(0, 3), seq(0, 1, length.out = {size} - 2), rep(1, 3))
B <- as(splines::splineDesign(knots, x, 4, sparse = TRUE), "RsparseMatrix")
a <- new("matrix.csr", ra = B@x, ja = B@j + 1L, ia = B@p + 1L, dimension = dim(B))
fit <- function() rq.fit.sfn(a, y, tau = {q})
"""
_SMOOTHS = {
    "gam": 'gam(y ~ s(x, bs = "cr", k = {size}), method = "REML")',
    "bam": 'bam(y ~ s(x, bs = "cr", k = {size}), discrete = TRUE)',
}


def is_installed(package):
    """Whether R can load the package. If not, the reason is printed."""
    if not shutil.which("Rscript"):
        print("Skipped: R is not installed (no Rscript on the path).")
        return False
    command = ["Rscript", "-e", f"library({package})"]
    if failed := subprocess.run(command, capture_output=True, check=False).returncode:
        print(f"Skipped: R has no package {package}.")
    return not failed


def in_r(package, x, y, setup, fitted):
    """R's least time, and its fitted values."""
    script = _SCRIPT.format(package=package, count=len(x), setup=setup, fitted=fitted)
    with tempfile.TemporaryDirectory() as folder:
        np.concatenate([x, y]).tofile(Path(folder, "data"))
        Path(folder, "fit.R").write_text(script)
        subprocess.run(["Rscript", "fit.R"], cwd=folder, check=True)
        result = np.fromfile(Path(folder, "result"))
    return result[0], result[1:]


def in_fitkit(call):
    """The same for a fit, by the same rule."""
    warm_up(call)
    seconds, fit = best(call, 15, 3.0)
    assert fit.status.good, fit
    return seconds, fit


def quantreg():
    """Quantiles at a given size, against the sparse Frisch-Newton solver rq.fit.sfn."""
    if not is_installed("quantreg"):
        return
    for count, size in ((100_000, 200), (100_000, 10_000), (10_000, 100), (1000, 12), (200, 20)):
        x, points = workload(count, size, 1, 0.05)
        for q in (0.5, 0.95):
            y, norm = points[:, 0], f"quantile:q={q}"
            call = partial(fit_function, x, y, size=size, knots="uniform", norm=norm)
            ours, fit = in_fitkit(call)
            setup = _SPARSE.format(size=size, q=q)
            theirs, fitted = in_r("quantreg", x, y, setup, "B %*% found$coefficients")
            reached = peers.objective(norm, y - fitted)
            assert fit.lower_bound <= reached * (1 + 1e-9)
            excess = f"objectives differ by {reached / fit.objective - 1:+.0e}"
            case = f"q={q}, {count:,} points, {size:,} control points"
            row(case, ours, "rq.fit.sfn", theirs, excess)


def mgcv():
    """Default fits against mgcv, in time and in the root mean square distance from the truth.

    mgcv is told a size that suffices, and fitkit chooses its own.
    """
    if not is_installed("mgcv"):
        return
    shapes = {
        "waves": (lambda x: np.sin(4 * np.pi * x) + x, 20),
        "peak": (lambda x: np.exp(-(((x - 0.4) / 0.03) ** 2)) + x, 60),
    }
    for count, method in ((100_000, "bam"), (10_000, "bam"), (1000, "gam"), (200, "gam")):
        for name, (truth, size) in shapes.items():
            random = np.random.default_rng(0)
            x = np.sort(random.random(count))
            y = truth(x) + random.normal(0, 0.1, count)
            ours, fit = in_fitkit(partial(fit_function, x, y))
            setup = "fit <- function() " + _SMOOTHS[method].format(size=size)
            theirs, fitted = in_r("mgcv", x, y, setup, "fitted(found)")
            error = np.linalg.norm(fit.model(x) - truth(x)) / np.linalg.norm(fitted - truth(x))
            peer = f"{method}, k={size}"
            row(f"{name}, {count:,} points", ours, peer, theirs, f"{error:.2f} times its error")


TABLES = (quantreg, mgcv)
