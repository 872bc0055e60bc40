import subprocess
import sys

import pytest

import quietbeam
from quietbeam.commands import COMMANDS


def test_version(run):
    assert run("--version").out == f"quietbeam {quietbeam.__version__}\n"


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_has_help(run, command):
    done = run(command, "--help")
    assert done.code == 0 and f"quietbeam {command}" in done.out


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "quietbeam", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "localize" in done.stdout and "typer" in imported
    assert not imported & {"numpy", "mne", "pydantic", "numba"}
