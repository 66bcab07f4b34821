"""The command as a process: its streams, signals and shell."""

import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import mslex
import numpy as np
import pytest

import fitkit_core
from fitkit_core import InputError, fit_curve
from fitkit_core.cli import shell
from fitkit_core.cli.flags import FitFlags
from fitkit_core.cli.outputs import check_apart

posix = pytest.mark.skipif(sys.platform != "linux", reason="needs a POSIX shell and /dev/full")
T = np.linspace(0, 5, 30)
POINTS = np.c_[T * np.cos(T), T * np.sin(T)]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(Path(fitkit_core.__file__).parents[1]))
    monkeypatch.chdir(tmp_path)
    np.savetxt("c.csv", POINTS, delimiter=",")


def bash(line):
    script = f'set -o pipefail; fitkit() {{ "{sys.executable}" -m fitkit_core "$@"; }}; {line}'
    return subprocess.run(["bash", "-c", script], capture_output=True, text=True, check=False)


def python(code):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=False)


@posix
@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("fitkit --help > /dev/full", 1, "Cannot write the output"),
        ("fitkit fit c.csv --size 4 > /dev/full", 1, "Cannot write the output"),
        ("fitkit fit c.csv >&-", 2, "output is closed"),
        ("fitkit fit - <&-", 2, "input is closed"),
        ("fitkit fit c.csv --tol 1e-30 --size 4 | head -0", 1, "limit"),
    ],
)
def test_a_stream_that_fails_gives_one_line_and_the_right_status(line, status, message):
    result = bash(line)
    assert result.returncode == status
    [only] = result.stderr.splitlines()
    assert message in only


@posix
def test_a_link_to_itself_is_refused_in_words():
    Path("l.json").symlink_to("l.json")
    with pytest.raises(InputError, match=r"l\.json"):
        fit_curve(POINTS, t=T, size=4).save("l.json")


def test_an_interrupt_while_numpy_loads_is_no_traceback():
    result = python("""
import sys
class Interrupter:
    def find_spec(self, name, *_):
        if name == "numpy":
            raise KeyboardInterrupt
sys.meta_path.insert(0, Interrupter())
from fitkit_core.cli import main
main()
""")
    assert (result.returncode, result.stderr) == (130, "Interrupted.\n")


def test_the_package_offers_its_names_and_modules_before_they_are_loaded():
    code = "import fitkit_core as f; f.errors.FitError; [getattr(f, n) for n in f.__all__]; f.fit"
    assert "has no attribute 'fit'" in python(code).stderr.splitlines()[-1]
    assert set(fitkit_core.__all__) <= set(dir(fitkit_core))


@posix
def test_a_terminated_write_leaves_no_file():
    fit_curve(POINTS, t=T, size=4).save("m.json")
    words = ["eval", "m.json", "--samples", "1000000", "-o", "k.xyz"]
    with subprocess.Popen([sys.executable, "-m", "fitkit_core", *words]) as process:
        while process.poll() is None and not any(Path().glob(".*.part")):
            time.sleep(0.01)
        process.terminate()
    assert process.returncode == -signal.SIGTERM
    assert sorted(each.name for each in Path().iterdir()) == ["c.csv", "m.json"]


@posix
@pytest.mark.parametrize("name", ["-dash.csv", os.fsdecode(b"caf\xe9 '1'\n.csv")], ids=["-", "raw"])
def test_the_command_of_a_report_runs_whatever_the_files_name(name):
    Path("c.csv").rename(name)
    command = FitFlags(size="4").shell_command(name)
    assert command.isprintable()
    assert json.loads(bash(f"{command} --json").stdout)["points"] == 30


def test_a_command_for_windows_has_the_quotes_of_cmd():
    words = ["fitkit", "fit", r"C:\my data\a&b.csv", "--date-format", "%d/%m/%Y"]
    line = shell.joined(words, "win32")
    assert line.startswith(r'fitkit fit "C:\my data\a&b.csv" --date-format ')
    assert "^%" in line
    assert mslex.split(line) == words


def test_files_are_told_apart_on_a_drive_without_inodes(monkeypatch):
    Path("old.json").touch()
    monkeypatch.setattr(Path, "stat", lambda *_, **__: SimpleNamespace(st_dev=1, st_ino=0))
    check_apart(["old.json"], ["c.csv"])
    with pytest.raises(InputError, match="would replace an input"):
        check_apart(["./c.csv"], ["c.csv"])


SOLVE = """
import os, sys
import numpy as np
from fitkit_core import fit_function
def solve():
    fit = fit_function([0, 1, 2, 3, 4], [0, 1, 9, 3, 4], size=2, norm="l1", solver="highs")
    return abs(fit.objective - 7) < 1e-6 and "highs" in fit.solver
"""


def test_pyomo_solves_without_standard_streams():
    code = "os.closerange(0, 3); sys.stdout = sys.stderr = None; os._exit(7 * solve())"
    assert python(SOLVE + code).returncode == 7


@posix
def test_a_child_forked_after_highs_ran_on_threads_exits_cleanly():
    code = """
import highspy
highs = highspy.Highs()
highs.silent(), highs.setOptionValue("threads", 4), highs.addVar(0, 1), highs.run(), solve()
if not (child := os.fork()):
    sys.exit(7 * solve())
print(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), solve())
"""
    assert python(SOLVE + code).stdout == "7 True\n"
