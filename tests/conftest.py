from pathlib import Path

import pytest

SHARED_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


@pytest.fixture(scope="session")
def data():
    """The folder of public data sets, which is not part of the repository."""
    if not SHARED_DATA.is_dir():
        pytest.skip("the public data sets are not in ../shared/data")
    return SHARED_DATA


@pytest.fixture(params=["numpy", "kernels"])
def path(request, monkeypatch):
    """Runs a test on the NumPy path, and again on the compiled kernels."""
    monkeypatch.setenv("FITKIT_KERNEL_ROWS", "0" if request.param == "kernels" else "999999999")
    return request.param
