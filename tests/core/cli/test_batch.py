import csv
import json
import os
import shlex
import socket
import subprocess
import sys
import time
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import psutil
import pytest
from typer.testing import CliRunner

from fitkit_core import fit_curve, fit_many, load
from fitkit_core.batch import cluster
from fitkit_core.batch.folder import STATE, Folder, opened
from fitkit_core.cli import app

QUICK = "--size 5 --distance parametric --param chord"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def curve(seed):
    t = np.linspace(0, 3, 30)
    return np.c_[np.cos(t), np.sin(t)] + 0.01 * np.random.default_rng(seed).normal(size=(30, 2))


def write(path, seed):
    Path(path).parent.mkdir(exist_ok=True)
    np.savetxt(path, curve(seed), delimiter=",")


def write_tps(path, seeds):
    with Path(path).open("w") as stream:
        for seed in seeds:
            np.savetxt(stream, curve(seed), header="LM=30", footer=f"ID=pot{seed}", comments="")


def run(line, status=0):
    result = CliRunner().invoke(app, ["batch", *shlex.split(line)])
    assert result.exit_code == status, result.output
    return result


def batch(line, status=0, where="--jobs 1 --out-dir out"):
    return json.loads(run(f"{QUICK} {where} --json {line}", status).stdout)


def column(rows, key):
    return [row[key] for row in rows]


def models(folder):
    return {path.name: path.read_bytes() for path in Path(folder).glob("*.json")}


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def assert_fits(path, seed):
    expected = fit_curve(curve(seed), size=5, distance="parametric", param="chord")
    np.testing.assert_array_equal(load(path).coefficients, expected.model.coefficients)


def test_every_curve_of_a_file_is_fitted_or_only_the_chosen_one():
    write_tps("pots.tps", range(3))
    assert column(batch("pots.tps --item pot1"), "outputs") == [["pots-002.json"]]
    rows = batch("pots.tps")
    assert column(rows, "item_name") == ["pot0", "pot1", "pot2"]
    assert column(rows, "reused") == [False, True, False]
    for seed in range(3):
        assert_fits(f"out/pots-00{seed + 1}.json", seed)


def test_a_stack_is_many_curves_or_one_surface():
    np.save("stack.npy", np.random.default_rng(0).normal(size=(6, 7, 3)).cumsum(axis=1))
    assert column(batch("stack.npy"), "points") == [7] * 6
    rows = batch("stack.npy --surface --param plane --size 2")
    assert (column(rows, "points"), column(rows, "size")) == ([42], [[2, 2]])


def test_a_bad_data_set_costs_its_row_and_sets_the_status():
    write_tps("pots.tps", range(3))
    lines = Path("pots.tps").read_text().splitlines()
    lines[40] = "1 2 3 4"
    Path("pots.tps").write_text("\n".join(lines))
    result = run(f"=gone.csv pots.tps {QUICK} --jobs 1 --out-dir out", status=2)
    assert "Error: pots.tps #2: pots.tps is damaged" in result.stderr
    assert "4 data sets: 2 error, 2 optimal." in result.stderr
    assert result.stdout.splitlines()[-1].split()[:4] == ["pots.tps", "#3", "optimal", "30"]
    rows = list(csv.DictReader(Path("out/summary.csv").read_text().splitlines()))
    assert column(rows, "status") == ["error", "optimal", "error", "optimal"]
    assert column(rows, "outputs") == ["", "pots-001.json", "", "pots-003.json"]
    assert rows[0]["file"] == "'=gone.csv"


def test_a_file_too_large_for_memory_costs_its_row(monkeypatch):
    write("a.csv", 0)
    np.save("huge.npy", curve(0))
    monkeypatch.setattr(
        "fitkit_plugins.formats.readers.arrays._load", Mock(side_effect=MemoryError)
    )
    assert column(batch("huge.npy a.csv", status=2), "status") == ["error", "optimal"]


def test_a_missed_tolerance_is_saved_and_still_fails_the_second_time():
    write("a.csv", 0)
    for reused in (False, True):
        [row] = batch("a.csv --tol 1e-9", status=1)
        assert (row["status"], row["outputs"], row["reused"]) == ("limit", ["a.json"], reused)


def test_a_format_that_fails_leaves_the_others():
    np.save("wide.npy", np.random.default_rng(0).normal(size=(20, 4)))
    [row] = batch("wide.npy --columns 1,2,3,4 --format step --format json", status=2)
    assert (row["status"], row["outputs"]) == ("error", ["wide.json"])


def test_names_are_distinct_and_stay_when_inputs_are_added():
    files = ["a/P.csv", "b/p.csv", "b/p.txt", "c/p.csv", "summary.csv"]
    for seed, file in enumerate(files):
        write(file, seed)
    assert column(batch("c/p.csv ./c/p.csv"), "outputs") == [["p.json"]]
    names = ["P-a", "p-b", "p-b-2", "p"]
    rows = batch(" ".join(files) + " --format json --format csv")
    assert [row["outputs"][0] for row in rows[:4]] == [f"{name}.json" for name in names]
    assert "summary.csv" not in rows[4]["outputs"]
    for seed, name in enumerate(names):
        assert_fits(f"out/{name}.json", seed)


def test_inputs_and_strangers_in_the_folder_are_never_replaced():
    write("a.csv", 0)
    write("summary.csv", 1)
    Path("a-fit.csv").write_text("someone's")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    here = "--jobs 1 --out-dir . --format csv"
    [name], _ = column(batch("a.csv summary.csv", where=here), "outputs")
    before[Path(name)] = Path(name).read_bytes()
    rows = batch(f"a.csv {name} --columns 1,2 --norm l1", status=2, where=here)
    assert "would replace an input" in rows[0]["error"]
    assert before == {path: path.read_bytes() for path in before}


def test_a_second_run_does_only_what_changed():
    write_tps("pots.tps", range(5))
    batch("pots.tps")
    write_tps("pots.tps", [0, 9, 2, 3, 4, 5])
    Path("out/pots-003.json").unlink()
    Path("out/pots-004.json").write_text("{}")
    assert column(batch("pots.tps"), "reused") == [True, False, False, False, True, False]
    assert_fits("out/pots-002.json", 9)
    assert_fits("out/pots-004.json", 3)
    for flags in ("--format csv", "--format csv --samples 9", "--norm l1", "--columns 2,1", ""):
        assert not any(column(batch(f"pots.tps {flags}"), "reused"))
        assert all(column(batch(f"pots.tps {flags}"), "reused"))


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--norm l7", "Unknown norm"),
        ("--format dxff", "Did you mean 'dxf'"),
        ("--reader nothing", "Unknown reader"),
        ("--unit ell", "Unknown unit"),
        ("--jobs 0", "Give 1 or more"),
        ("--jobs 2 --scheduler tcp://127.0.0.1:1", "exclude each other"),
        ("-", "standard input"),
    ],
)
def test_wrong_flags_stop_the_batch_before_it_starts(flags, words):
    assert words in run(f"a.csv --out-dir out {flags}", status=2).stderr
    assert not Path("out").exists()


def test_a_folder_takes_one_batch_at_a_time():
    write("a.csv", 0)
    batch("a.csv")
    with opened(Path("out"), []):
        assert "Another batch" in run("a.csv --out-dir out", status=2).stderr
    assert "Cannot make the folder" in run("a.csv --out-dir a.csv", status=2).stderr


def test_a_killed_batch_leaves_whole_files_and_no_workers_and_resumes():
    def has_ended(worker):
        try:
            return worker.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    write_tps("pots.tps", range(40))
    os.mkfifo("last.csv")  # Nothing writes to it, so the batch cannot finish first.
    line = f"-m fitkit_core batch pots.tps last.csv {QUICK} --jobs 2 --out-dir out"
    with subprocess.Popen([sys.executable, *line.split()]) as process:
        try:
            wait_for(lambda: len(models("out")) >= 2 or process.poll() is not None)
            workers = psutil.Process(process.pid).children()
        finally:
            process.kill()
    assert len(workers) == 2
    wait_for(lambda: all(map(has_ended, workers)))
    left = models("out")
    assert {path.name for path in Path("out").iterdir()} == {STATE, *left}
    Path("last.csv").unlink()
    write("last.csv", 40)
    # The kill may fall between a file's arrival and the note of it.
    assert len(left) - sum(column(batch("pots.tps last.csv"), "reused")) in (0, 1)
    batch("pots.tps last.csv", where="--jobs 1 --out-dir whole")
    assert left.items() <= models("out").items() == models("whole").items()


def test_a_cluster_that_loses_a_worker_gives_the_local_results(monkeypatch):
    distributed = pytest.importorskip("distributed")
    write_tps("pots.tps", range(40))
    batch("pots.tps --norm l1", where="--jobs 1 --out-dir local")
    Path("elsewhere").mkdir()
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    flags = "--host 127.0.0.1 --dashboard-address 127.0.0.1:0 --no-dashboard --no-nanny"
    workers, killed, store = {}, [], Folder.store

    def store_and_kill(*arguments):
        store(*arguments)
        busy = [each.name for each in [*dask.scheduler.workers.values()] if each.processing]
        if busy and not killed:
            killed.append(busy[0])
            workers[busy[0]].kill()

    monkeypatch.setattr(Folder, "store", store_and_kill)
    with distributed.LocalCluster(
        n_workers=0, protocol="tcp://", scheduler_kwargs={"dashboard": False}, **loopback
    ) as dask:
        try:
            for name in ("one", "two"):
                line = f"-m dask worker {dask.scheduler_address} {flags} --nthreads 1 --name {name}"
                workers[name] = subprocess.Popen([sys.executable, *line.split()], cwd="elsewhere")
            wait_for(lambda: len(dask.scheduler.workers) == 2)
            batch("pots.tps --norm l1", where=f"--scheduler {dask.scheduler_address} --out-dir out")
            wait_for(lambda: len(dask.scheduler.workers) == 1)
            with distributed.Client(dask) as client:
                [fit] = fit_many([curve(0)], client.get_executor(), size=5, distance="parametric")
        finally:
            for worker in workers.values():
                worker.kill()
                worker.wait()
    assert len(killed) == 1
    assert len(models("out")) == 40
    assert models("out") == models("local")
    assert fit.objective == fit_curve(curve(0), size=5, distance="parametric").objective


def test_a_cluster_that_cannot_be_used_says_why(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        line = f"a.csv --out-dir out --scheduler tcp://127.0.0.1:{closed.getsockname()[1]}"
        assert "Cannot reach a Dask scheduler" in run(line, status=2).stderr
        monkeypatch.setitem(sys.modules, "distributed", None)
        assert "extra `dask`" in run(line, status=2).stderr
