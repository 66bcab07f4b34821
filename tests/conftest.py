import sys
from pathlib import Path

import pytest

from fitkit_core.linalg import switch

TESTS = Path(__file__).resolve().parent
SHARED_DATA = TESTS.parents[1] / "shared" / "data"
# Users meet the commands and the manual in a fresh process, and single solves gain little from
# kernels. All other tests run on kernels, where an automatic fit is several times as fast.
ON_NUMPY = ("core/cli", "manual", "plugins/norms", "plugins/solvers")


@pytest.fixture(scope="session")
def data():
    """The folder of public data sets, which is not part of the repository."""
    if not SHARED_DATA.is_dir():
        pytest.skip("the public data sets are not in ../shared/data")
    return SHARED_DATA


def pytest_addoption(parser):
    parser.addoption("--way", choices=["numpy", "kernels"], help="run every test's fits this way")


def pytest_configure(config):
    """Fits that tests share, such as those of a module, must not depend on the order of tests."""
    switch.account = account_for(config.getoption("way") or "kernels")


def account_for(way):
    """That of a process which has compiled the kernels, or of one that never gets so far."""
    return switch.Account(switch.COMPILING, postponed=0 if way == "kernels" else sys.maxsize)


@pytest.fixture(autouse=True)
def side_of_the_switch(request, monkeypatch):
    """The folder says which way a test's small fits go, unless --way does."""
    is_fresh = any(request.path.is_relative_to(TESTS / folder) for folder in ON_NUMPY)
    way = request.config.getoption("way") or ("numpy" if is_fresh else "kernels")
    monkeypatch.setattr(switch, "account", account_for(way))


@pytest.fixture(params=["numpy", "kernels"])
def path(request, monkeypatch):
    """Runs a test on the NumPy path, and again on the compiled kernels."""
    monkeypatch.setenv("FITKIT_KERNEL_ROWS", "0" if request.param == "kernels" else "999999999")
    return request.param
