"""Additive models against SciPy's least squares and against mgcv. `ratios` prints these tables."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.interpolate import make_lsq_spline

from benchmarks import peers
from benchmarks.r_peers import is_installed
from benchmarks.timing import by_turns, cells, row
from benchmarks.workload import DATA, workload
from fitkit_core import fit_additive

TABLES_OF_DATA = DATA.parent / "scoreboard" / "terms"
FOLDS = 5

# It prints the error at left-out rows and the processor time, in a second pass, which is warm.
_MGCV = """
suppressMessages(library(mgcv))
d <- read.csv(commandArgs(TRUE)[1], stringsAsFactors = TRUE); fold <- scan("folds", quiet = TRUE)
term <- function(name, x) {
    k <- min(10, length(unique(x)) - 1)
    if (is.numeric(x) && k > 2) sprintf("s(%s, k = %d)", name, k) else name
}
for (pass in 1:2) {
    errors <- c(); start <- proc.time()
    for (k in unique(fold)) {
        kept <- d[fold != k, ]
        formula <- reformulate(mapply(term, names(d)[-1], kept[-1]), names(d)[1])
        model <- gam(formula, data = kept, method = "REML")
        errors <- c(errors, d[fold == k, 1] - predict(model, d[fold == k, ]))
    }
}
cat(sqrt(mean(errors^2)), sum((proc.time() - start)[1:2]))
"""


def million_rows():
    """A call that fits four default smooths to a million unsorted rows."""
    random = np.random.default_rng(0)
    a, b, c, d = random.random((4, 1_000_000))
    y = random.normal(np.sin(6 * a) + np.exp(2 * b) + np.tanh(8 * c - 4) + d**2, 0.1)
    return lambda: fit_additive({"a": a, "b": b, "c": c, "d": d}, y).status


def additive():
    """Four default smooths of a million rows, against SciPy's least squares on the workload."""
    t, points = workload(1_000_000, 1000, 3)
    knots = peers.uniform_knots(t, 1000)
    ours, theirs, status, _ = by_turns(
        million_rows(), lambda: make_lsq_spline(t, points, knots, method="norm-eq")
    )
    assert status == "optimal"
    # The peak is that of a process of its own, with the interpreter and the input.
    script = (
        "from benchmarks.additive import million_rows; million_rows()(); "
        "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    )
    peak = int(
        subprocess.check_output([sys.executable, "-c", script], cwd=Path(__file__).parents[1])
    )
    row("1,000,000 rows, four smooths", ours, "SciPy's l2", theirs, f"{peak * 1024 / 1e9:.2f} GB")


def additive_mgcv():
    """The error at left-out rows of real tables, and the processor time, over those of mgcv."""
    if not is_installed("mgcv"):
        return
    if not (paths := sorted(TABLES_OF_DATA.glob("*.csv"))):
        print("The public tables are not in ../shared/scoreboard/terms.")
        return
    found = []
    for path in paths:
        frame = pd.read_csv(path)
        fold = np.random.default_rng(0).permutation(len(frame)) % FOLDS
        with tempfile.TemporaryDirectory() as folder:
            np.savetxt(Path(folder, "folds"), fold, "%d")
            Path(folder, "fit.R").write_text(_MGCV)
            theirs = subprocess.check_output(["Rscript", "fit.R", path], cwd=folder).split()
        ours = [_cross_validated(frame, fold) for _ in range(2)][1]
        found.append([ours, [float(each) for each in theirs]])
        error, seconds = np.divide(*found[-1])
        cells(path.stem, f"{error:.3f} times its error", f"{seconds:.2f} times its time")
    errors, times = np.transpose(found, (2, 1, 0))
    error = np.exp(np.log(errors[0] / errors[1]).mean())
    row(
        f"all {len(paths)} tables",
        times[0].sum(),
        "mgcv",
        times[1].sum(),
        f"{error:.3f} times its error",
    )


def _cross_validated(frame, fold):
    start, y, errors = time.process_time(), frame.columns[0], []
    for k in range(FOLDS):
        left_out = frame[fold == k]
        errors.append(left_out[y] - fit_additive(frame[fold != k], y).model(left_out))
    return np.sqrt(np.mean(np.concatenate(errors) ** 2)), time.process_time() - start


TABLES = (additive, additive_mgcv)
