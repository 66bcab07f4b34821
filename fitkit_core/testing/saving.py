"""The promise of any basis that its models survive a file."""

from pathlib import Path
from tempfile import TemporaryDirectory

from fitkit_core import storage
from fitkit_core.linalg.arrays import FloatArray
from fitkit_core.model import Model
from fitkit_core.parts import registry
from fitkit_core.testing.promises import Subject, require_close


def check_saving(subject: Subject, model: Model, sites: FloatArray) -> None:
    """Save and load a model of the basis, and compare the two at these sites."""
    is_registered = registry.installed().entry_of(subject.part) is not None
    with subject.promise("a saved model loads with the same values"), TemporaryDirectory() as name:
        path = Path(name, "model.json")
        path.write_text(storage.to_json(model), encoding="utf-8")
        loaded = storage.load(path, basis=None if is_registered else subject.part)
        require_close(loaded(sites), model(sites), 0.0)
