"""The command `fitkit`: one command a file, each thin over the Python interface.

Nothing slow is imported before `main` runs, so that it can catch a Ctrl-C during start-up.
"""

import gc
import os
import sys
from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from fitkit_core.cli.root import app

__all__ = ["app", "main"]


def __getattr__(name: str) -> object:
    if name != "app":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return import_module(f"{__name__}.root").app


def main() -> None:
    """Run the command line of this process, and exit."""
    try:
        # What is loaded stays to the end, so searching it for garbage would only cost time.
        gc.disable()
        from fitkit_core.cli.root import app

        gc.freeze()
        gc.enable()
        try:
            app(prog_name="fitkit")
        finally:
            gc.freeze()  # Nor is there any need for the searches that Python makes as it exits.
            if sys.stdout is not None:
                sys.stdout.flush()
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        sys.exit(130)
    except OSError as error:  # The commands catch their own, so this is from the help or a flush.
        print(f"Error: Cannot write the output: {error.strerror}.", file=sys.stderr, flush=True)
        os._exit(1)  # An ordinary exit would try to flush again, and report that too.
