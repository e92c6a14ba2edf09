"""Earlier releases, taken from git's history, so that tests meet what they really do and write."""

import io
import json
import os
import subprocess
import sys
import tarfile
from pathlib import Path

import pytest

from support.fleet import environment

ROOT = Path(__file__).parents[2]
FIRST, SECOND = "db6b196", "7e14f77"

_MANY_COMMANDS = """
import contextlib, io, json, os, sys
import nashfleet.cli.app as cli

if __name__ == "__main__":
    assert cli.__file__.startswith(os.environ["PYTHONPATH"]), cli.__file__
    printed = []
    for words in json.loads(sys.argv[1]):
        with contextlib.redirect_stdout(io.StringIO()) as output:
            assert not cli.app(words, standalone_mode=False), words
        printed.append(output.getvalue())
    print(json.dumps(printed))
"""


def settings_for(release, tmp_path_factory):
    """The environment variables under which a process runs that release's source."""
    archive = subprocess.run(["git", "archive", release], cwd=ROOT, capture_output=True)
    if archive.returncode:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)("needs git's history")
    folder = tmp_path_factory.mktemp(release)
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder / "nashfleet", filter="data")
    return {"PYTHONPATH": str(folder)}


def run_commands(settings, folder, commands):
    """What each command prints. They share one process, since starting it is most of the cost."""
    program = [sys.executable, "-c", _MANY_COMMANDS, json.dumps(commands)]
    done = subprocess.run(
        program, cwd=folder, env=environment(**settings), capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)
