"""The example distribution, installed by pip and used through the installed command."""

import json
import shutil
import subprocess
import sys
import sysconfig
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
from distributions import environment

from fitkit_core import InputError, load

DOCS = Path(__file__).parents[1] / "docs"
EXAMPLE = DOCS / "examples" / "plugin"
X = np.linspace(0, 2 * np.pi, 60)
WAVE = 1 + 2 * np.cos(X) - np.sin(2 * X)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("example")
    shutil.copytree(EXAMPLE, folder / "source")
    offline = ["--no-build-isolation"] if find_spec("hatchling") else []
    pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", *offline]
    pip += ["--no-compile", "--disable-pip-version-check"]
    subprocess.run([*pip, "--target", folder / "site", folder / "source"], check=True)
    np.savetxt(folder / "wave.txt", np.c_[X, WAVE + 9 * (np.arange(60) == 20)])
    return folder


def run(folder, *command):
    done = subprocess.run(
        command, cwd=folder, env=environment(folder / "site"), capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def fitkit(folder, line):
    return run(folder, shutil.which("fitkit", path=sysconfig.get_path("scripts")), *line.split())


def test_its_own_tests_pass(folder, monkeypatch):
    monkeypatch.setenv("PYTEST_DISABLE_PLUGIN_AUTOLOAD", "1")
    assert "4 passed" in run(folder, sys.executable, "-m", "pytest", "source/tests")


def test_a_model_in_its_basis_needs_the_package(folder):
    line = "fit wave.txt --function --basis fourier --size 5 --norm pseudo-huber:scale=0.001"
    assert json.loads(fitkit(folder, f"{line} -o model.json --json"))["status"] == "optimal"
    rows = fitkit(folder, "eval model.json --samples 60").splitlines()
    np.testing.assert_allclose(np.loadtxt(rows[1:], delimiter=",")[:, 1], WAVE, atol=1e-3)
    if not find_spec("fitkit_example"):
        with pytest.raises(InputError, match="Install the package fitkit-example"):
            load(folder / "model.json")


def test_its_solver_is_benchmarked(folder):
    line = "bench wave.txt --function --basis fourier --size 5 --norm l1 --repeats 1 --json"
    rows = json.loads(fitkit(folder, f"{line} --solver linprog --solver native"))
    assert [row["status"] for row in rows] == ["optimal"] * 2
    assert [row["objective"] for row in rows] == pytest.approx([9, 9])


@pytest.mark.parametrize(
    "path",
    [EXAMPLE / "pyproject.toml", *EXAMPLE.glob("fitkit_example/*.py")],
    ids=lambda path: path.name,
)
def test_the_tutorials_show_its_code(path):
    pages = (page.read_text(encoding="utf-8") for page in DOCS.glob("extending*.md"))
    assert any(f"\n{path.read_text(encoding='utf-8')}```" in page for page in pages)
