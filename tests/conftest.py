import gc
import os
from pathlib import Path

import matplotlib
import mne
import pytest
from hypothesis import settings

matplotlib.use("Agg")
mne.set_log_level("ERROR")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=20, database=None)
settings.load_profile("seeded")

SHARED = Path(__file__).resolve().parents[2] / "shared" / "data"


# Whole files of many draws, of every flaw against every analysis, and of programs and examples.
LONG = """
    conformance/test_analyses conformance/test_artefacts conformance/test_commands trust/
    papers/test_reproduce batch/test_cluster batch/test_group head/test_mri clinical/test_spikes
    clinical/test_differential clinical/test_clinical_commands test_extending test_docs test_package
    test_cohort
"""


def pytest_itemcollected(item):
    if item.nodeid.removeprefix("tests/").startswith(tuple(LONG.split())):
        item.add_marker(pytest.mark.long)


def pytest_collection_finish():
    gc.freeze()  # or every collection would walk all that has been imported


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("QUIETBEAM_CACHE", str(tmp_path_factory.mktemp("cache")))
        patch.setattr("quietbeam.commands.waiting.LOG_INTERVAL", 1e9)  # however slow the machine
        yield


@pytest.fixture(scope="session")
def shared():
    """The folder of real recordings."""
    if not SHARED.is_dir():
        reason = "the real recordings in ../shared/data are absent"
        if os.environ.get("CI"):
            pytest.fail(reason)
        pytest.skip(reason)
    return SHARED


@pytest.fixture(scope="session")
def audvis(shared):
    """The real recording at 1 to 40 Hz, bad channels marked. Copy it before changing it."""
    raw = mne.io.read_raw_fif(shared / "audvis" / "audvis_raw.fif", preload=True)
    raw.info["bads"] = ["MEG 2443", "EEG 053"]
    return raw.filter(1, 40)
