"""Makes a folder look as if a plugin had been installed in it."""

import os
import textwrap


def install(folder, name, source):
    """Put one module, with its entry point, where `importlib.metadata` will find it."""
    module = name.replace("-", "_")
    (folder / f"{module}.py").write_text(textwrap.dedent(source))
    (about := folder / f"{module}-1.0.dist-info").mkdir()
    (about / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {name}\nVersion: 1.0\n")
    (about / "entry_points.txt").write_text(f"[fitkit]\nparts = {module}\n")


def environment(folder):
    """The environment of a process that sees what is installed in the folder."""
    paths = filter(None, [str(folder), os.environ.get("PYTHONPATH")])
    return {**os.environ, "PYTHONPATH": os.pathsep.join(paths)}
