"""Connects to a Dask cluster."""

import logging
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager

from fitkit_core.errors import InputError

_CONNECT_SECONDS = 5


@contextmanager
def connected(address: str) -> Iterator[Executor]:
    """An executor on the cluster whose scheduler is at this address."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "--scheduler needs the package distributed. Install fitkit with its extra `dask`, "
            "or use --jobs."
        ) from None
    remedy = "Give the address that `dask scheduler` prints, such as tcp://127.0.0.1:8786."
    if not address.strip():
        raise InputError(f"--scheduler is empty. {remedy}")
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        cause = " ".join(str(error).split())[:150].rstrip(".")
        raise InputError(f"Cannot reach a Dask scheduler at {address}: {cause}. {remedy}") from None
    with client:
        if not client.nthreads():
            logging.getLogger("fitkit").warning("The cluster has no workers yet. Waiting for one.")
        yield client.get_executor(pure=False)
