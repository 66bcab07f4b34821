"""The saved model."""

from pathlib import Path

from fitkit_core.plugin import Output
from fitkit_core.writing import to_json


class Json:
    """The model to the last bit, for `load` and `fitkit eval`."""

    def write(self, output: Output, path: Path) -> None:
        """See `Writer`."""
        path.write_text(to_json(output.model), encoding="utf-8")

    write_other = write
