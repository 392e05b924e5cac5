"""The last release, run beside the working tree. Needs a git clone."""

import json
import os
import subprocess
import sys
import tarfile
import tempfile
from functools import cache
from io import BytesIO
from pathlib import Path

RELEASE = "d560936"
ROOT = Path(__file__).parent.parent


@cache
def _folder():
    folder = tempfile.TemporaryDirectory()
    archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True, check=True).stdout
    with tarfile.open(fileobj=BytesIO(archive)) as files:
        files.extractall(folder.name, filter="data")
    return folder


def python(released, *words):
    """The standard output of a Python process that imports the release's fecgml, or else the working tree's.

    Both keep their bytecode, as a usual installation does. Without it, each start compiles torch for many seconds.
    """
    bytecode = {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": f"{_folder().name}/bytecode"}
    environment = os.environ | bytecode | {"PYTHONPATH": _folder().name if released else str(ROOT)}
    run = subprocess.run([sys.executable, "-P", *map(str, words)], env=environment, capture_output=True, text=True)
    if run.returncode:
        raise RuntimeError(run.stderr)
    return run.stdout


def probe(released, *words):
    """The result of a function of `probes.py`."""
    return json.loads(python(released, Path(__file__).with_name("probes.py"), *words).splitlines()[-1])
