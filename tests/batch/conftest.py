import shutil

import pytest
from batch.studies import write_study
from cli.conftest import run  # noqa: F401


@pytest.fixture(scope="session")
def small_original(tmp_path_factory):
    return write_study(tmp_path_factory.mktemp("small"), [30e-9] * 3).parent


@pytest.fixture
def small(small_original, tmp_path):
    """The study file of three participants, in a copy that a test may change."""
    return shutil.copytree(small_original, tmp_path / "study") / "study.toml"
