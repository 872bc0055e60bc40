from types import SimpleNamespace

import pytest

from quietbeam.commands.app import main


@pytest.fixture
def run(capsys):
    """Run a command in this process. Returns its ``code``, ``out`` and ``err``."""

    def run(*words):
        capsys.readouterr()
        with pytest.raises(SystemExit) as ending:
            main([str(word) for word in words])
        out, err = capsys.readouterr()
        return SimpleNamespace(code=ending.value.code or 0, out=out, err=err)

    return run
