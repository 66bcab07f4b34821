"""`python -m fitkit_core` is the command `fitkit`."""

from fitkit_core.cli import main

if __name__ == "__main__":
    main()
