"""The project's tasks. Plain `nox` runs the checks."""

import os
import shutil
import tomllib
from pathlib import Path

import nox

nox.options.sessions = ["check"]
nox.options.reuse_venv = "yes"
ROOT = Path(__file__).parent.resolve()
LINTERS = ("import-linter", "mypy", "ruff")


@nox.session
def check(session):
    """Lint, check the types and the imports, and run the tests."""
    # Compiling only what gets imported, and keeping that, saves a minute.
    session.env["PYTHONDONTWRITEBYTECODE"] = ""
    session.install("--no-compile", "-e", ".[test]")
    session.run("ruff", "check", ".")
    session.run("ruff", "format", "--check", ".")
    session.run("mypy")
    session.run("lint-imports")
    # The test processes fill the cores already.
    session.run(
        "pytest",
        "-n",
        "auto",
        "--dist",
        "worksteal",
        *session.posargs,
        env={"OPENBLAS_NUM_THREADS": "1"},
    )


@nox.session
def docs(session):
    """Build the manual's site in build/site. A warning is an error."""
    session.install("-e", ".[docs]")
    # Pages generated for names that no longer exist would be built too.
    shutil.rmtree(ROOT / "docs/reference/generated", ignore_errors=True)
    options = ["--fail-on-warning", "--fresh-env", "--doctree-dir", "build/doctrees"]
    session.run("sphinx-build", *options, *session.posargs, "docs", "build/site")


@nox.session
def refresh(session):
    """Redraw the manual's pictures and correct its printed results. Arguments pick the pages."""
    session.install("-e", ".[docs]")
    session.run("python", "-m", "docs.tools.refresh", *session.posargs)


@nox.session(reuse_venv=False)
def lowest(session):
    """Run the tests with the lowest version that each dependency is declared to work with."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    declared = [*project["dependencies"], *project["optional-dependencies"]["dask"]]
    # The linters want newer versions of what they share with the package.
    tools = [e for e in project["optional-dependencies"]["test"] if not e.startswith(LINTERS)]
    session.install("-e", ".", *tools, *(each.replace(">=", "==") for each in declared))
    session.run("pytest", *session.posargs, env={"OPENBLAS_NUM_THREADS": "1"})


@nox.session(python="3.14", reuse_venv=False)
def newest(session):
    """Run the tests on the newest Python and dependencies. A deprecation in fitkit is an error."""
    session.install("--upgrade", "-e", ".[test]")
    kinds = ("DeprecationWarning", "PendingDeprecationWarning", "FutureWarning")
    # Only the ini option takes a pattern for the module, and it replaces the project's filters.
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    filters = project["tool"]["pytest"]["ini_options"]["filterwarnings"]
    filters += [f"error::{kind}:fitkit_.*" for kind in kinds]
    option = "filterwarnings=" + "\n".join(filters)
    session.run("pytest", "-o", option, *session.posargs, env={"OPENBLAS_NUM_THREADS": "1"})


@nox.session
def ratios(session):
    """Measure speed and memory beside the peers. Arguments pick the tables."""
    session.install("-e", ".", "pybaselines", "whittaker-eilers")
    session.run("python", "-m", "benchmarks.ratios", *session.posargs)


@nox.session
def stress(session):
    """Check seeded hard problems against Clarabel. Arguments give their count and first seed."""
    session.install("-e", ".")
    session.run("python", "-m", "benchmarks.stress", *session.posargs)


@nox.session
def asv(session):
    """Run the asv suite on a commit, by default HEAD, and publish it to .asv/html."""
    session.install("asv", "virtualenv")
    session.run("asv", "machine", "--yes")
    session.run("asv", "run", "--show-stderr", *(session.posargs or ["HEAD^!"]))
    session.run("asv", "publish")


@nox.session(reuse_venv=False)
@nox.parametrize("source", ["wheel", "git"])
def package(session, source):
    """Install from a built wheel or a git URL, and fit the example outside the checkout."""
    folder = Path(session.create_tmp()).resolve()
    if source == "wheel":
        session.run("python", "-m", "pip", "wheel", "--no-deps", "-w", str(folder), ".")
        session.install(str(next(folder.glob("*.whl"))))
    else:
        session.install(f"git+{ROOT.as_uri()}")
    session.chdir(folder)
    example = os.fspath(ROOT / "docs/examples/outliers.csv")
    session.run("fitkit", "fit", example, "--norm", "l1", "-o", "fit.json", "--plot", "fit.png")
    session.run("fitkit", "eval", "fit.json", "--samples", "3")
