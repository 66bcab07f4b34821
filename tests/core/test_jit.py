"""Compiling and caching, on kernels so small that each takes a moment."""

import errno
import io
import os
import signal
import sys
import tempfile
from runpy import run_path

import numba
import pytest

from fitkit_core.linalg import jit


@pytest.fixture
def fresh(tmp_path, monkeypatch):
    """Makes a kernel of one file anew, with the names of another, as a new process would."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    (tmp_path / "part.py").write_text("def work(x): return other.scaled(x) + SHIFT")

    def make(body="FACTOR * x", factor=2, shift=0):
        other = type(sys)("other")
        exec(f"FACTOR = {factor}\ndef scaled(x): return {body}", vars(other))
        other.scaled = jit.helper(other.scaled)
        names = run_path(tmp_path / "part.py", {"other": other, "SHIFT": shift}, "__main__")
        return jit.kernel(names["work"])

    return make


def outcome(kernel, x=4.0):
    return kernel(x), "loaded" if kernel.stats.cache_hits else "compiled"


def test_the_cache_notices_a_change_to_a_helper_or_a_constant_of_another_file(fresh):
    assert outcome(fresh()) == (8, "compiled")
    assert outcome(fresh(body="FACTOR + x")) == (6, "compiled")
    assert outcome(fresh(factor=3)) == (12, "compiled")
    assert outcome(fresh(shift=1)) == (9, "compiled")
    assert outcome(fresh()) == (8, "loaded")


def with_a_hole(content):
    """Still a whole pickle, if the hole falls within the machine code."""
    return content[: len(content) // 4] + bytes(64) + content[len(content) // 4 + 64 :]


@pytest.mark.parametrize("files", ["*.nbc", "*.nbi"])
@pytest.mark.parametrize("damage", [lambda x: b"", lambda x: x[:100], with_a_hole])
def test_a_damaged_cache_costs_one_compilation(fresh, tmp_path, files, damage):
    fresh()(4.0)
    (file,) = tmp_path.rglob(files)
    file.write_bytes(damage(file.read_bytes()))
    assert outcome(fresh()) == (8, "compiled")
    assert outcome(fresh()) == (8, "loaded")


def test_the_code_for_one_type_is_not_taken_for_that_of_another(fresh, tmp_path):
    assert (fresh()(4.25), fresh()(4)) == (8.5, 8)
    for_floats, for_integers = sorted(tmp_path.rglob("*.nbc"))
    for_integers.replace(for_floats)
    assert outcome(fresh(), 4.25) == (8.5, "compiled")


def test_a_full_disk_costs_a_compilation(fresh, monkeypatch):
    def refuse(*paths):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "replace", refuse)
    monkeypatch.setattr(jit, "_kernels", [])
    assert outcome(fresh()) == outcome(fresh()) == (8, "compiled")
    assert jit.cache_failure().errno == errno.ENOSPC


@pytest.mark.parametrize("writable", ["nothing", "temporary"])
def test_a_cache_that_has_become_read_only_is_still_read(fresh, tmp_path, monkeypatch, writable):
    def probe(dir):
        if writable == "nothing" or "fitkit-kernels" not in dir:
            raise PermissionError
        return io.BytesIO()

    fresh()(4.0)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    # numba tests a folder with a temporary file. Permissions would not stop root.
    monkeypatch.setattr(tempfile, "TemporaryFile", probe)
    assert outcome(fresh()) == (8, "loaded")


@pytest.mark.parametrize("callback", ["_raw_object_cache_notify", "_raw_object_cache_getbuffer"])
def test_an_interrupt_in_a_callback_of_llvm_reaches_the_caller(fresh, callback):
    def press(frame, event, _):
        if event == "call" and frame.f_code.co_name == callback:
            sys.setprofile(None)
            signal.raise_signal(signal.SIGINT)

    work, handler = fresh(), signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        sys.setprofile(press)
        with pytest.raises(KeyboardInterrupt):
            work(4.0)
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        sys.setprofile(None)
        signal.signal(signal.SIGINT, handler)
    assert work(4.0) == 8
