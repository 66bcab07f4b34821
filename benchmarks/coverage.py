"""How often the default 95% bands hold the truth, and how wide they are beside mgcv's.

    python -m benchmarks.coverage [SEEDS]

Each seed draws one data set, going through the functions and sizes in turn. Coverage is the
share of the sites at which the band holds the function. For huber and l1, 5% of the points are
outliers. The comparison needs Rscript with mgcv, and is left out without it.
"""

import shutil
import subprocess
import sys
import warnings
from itertools import product

import numpy as np

from fitkit_core import FitWarning, fit_function

FUNCTIONS = {
    "sine": lambda x: np.sin(2 * np.pi * x),
    "two humps": lambda x: (0.2 * x**11 * (10 - 10 * x) ** 6 + 1e4 * x**3 * (1 - x) ** 10) / 4,
    "growth": lambda x: np.exp(2 * x) / 3,
    "peak": lambda x: x + 2 * np.exp(-((10 * (x - 0.5)) ** 2)),
    "step": lambda x: np.tanh(12 * (x - 0.4)),
}
SIZES, NORMS, NOISE = (50, 200, 1000), ("l2", "huber", "l1"), 0.2
CASES = list(product(FUNCTIONS, SIZES))
MGCV = """
library(mgcv)
rows <- read.table(file("stdin"), col.names = c("seed", "x", "y", "truth"))
for (d in split(rows, rows$seed)) {
  p <- predict(gam(y ~ s(x, k = 30), data = d, method = "REML"), se.fit = TRUE)
  half <- qnorm(0.975) * p$se.fit
  cat(mean(abs(p$fit - d$truth) <= half), 2 * mean(half), "\\n")
}
"""


def draw(seed, norm="l2"):
    """Sites, noisy values and true values."""
    name, size = CASES[seed % len(CASES)]
    rng = np.random.default_rng(seed)
    x = np.sort(rng.random(size))
    truth = FUNCTIONS[name](x)
    y = truth + rng.normal(0, NOISE, size)
    if norm != "l2":
        y += (rng.random(size) < 0.05) * rng.normal(0, 10 * NOISE, size)
    return x, y, truth


def measure(seed, norm):
    """The coverage and the mean width of one default fit's band."""
    x, y, truth = draw(seed, norm)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FitWarning)
        lower, upper = fit_function(x, y, norm=norm).band(x)
    return np.mean((lower <= truth) & (truth <= upper)), np.mean(upper - lower)


def measure_mgcv(seeds):
    """The same for mgcv, a row for each seed; None if it is not installed."""
    if shutil.which("Rscript") is None:
        return None
    rows = [f"{seed} {x} {y} {z}" for seed in seeds for x, y, z in zip(*draw(seed), strict=True)]
    done = subprocess.run(
        ["Rscript", "-e", MGCV], input="\n".join(rows), capture_output=True, text=True
    )
    return None if done.returncode else np.loadtxt(done.stdout.splitlines())


def main():
    """Print the table."""
    seeds = range(int(sys.argv[1]) if len(sys.argv) > 1 else 500)
    found = {norm: np.array([measure(seed, norm) for seed in seeds]) for norm in NORMS}
    columns = {norm: each[:, 0] for norm, each in found.items()}
    if (peer := measure_mgcv(seeds)) is not None:
        columns |= {"mgcv": peer[:, 0], "l2 width / mgcv's": found["l2"][:, 1] / peer[:, 1]}
    print("| Data | " + " | ".join(columns) + " |\n" + "|---" * (len(columns) + 1) + "|")
    for group in [*FUNCTIONS, *SIZES, "all"]:
        rows = [group == "all" or group in CASES[seed % len(CASES)] for seed in seeds]
        figures = " | ".join(f"{each[rows].mean():.3f}" for each in columns.values())
        print(f"| {group}{' points' * (group in SIZES)} | {figures} |")


if __name__ == "__main__":
    main()
