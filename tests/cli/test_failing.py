"""A full disk or a signal ends in one line and leaves nothing behind, in a process of its own."""

import signal
import subprocess
import sys
import time

import pytest
from scenes import dipole, trials

resource = pytest.importorskip("resource")
pytestmark = pytest.mark.long


@pytest.fixture
def words(tmp_path):
    trials([dipole(nam=100)]).save(tmp_path / "a-epo.fif")
    line = f"localize {tmp_path}/a-epo.fif --active 0.05 0.15 --control -0.2 0 --out {tmp_path}/o"
    # Without -B, Python would leave half a file of bytecode behind.
    return [sys.executable, "-B", "-m", "quietbeam", *line.split(), "--spacing", "15"]


def assert_ended_cleanly(said, cause, folder):
    errors = [line for line in said.splitlines() if line.startswith("Error")]
    assert len(errors) == 1 and cause in errors[0] and "partial" not in errors[0]
    assert "Traceback" not in said and [path.name for path in folder.iterdir()] == ["a-epo.fif"]


@pytest.mark.parametrize("kilobytes", [8, 250])  # The estimate fails, and then the archive.
def test_a_write_that_fails_midway(words, tmp_path, kilobytes):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (1000 * kilobytes,) * 2)

    done = subprocess.run([*words, "--no-report"], capture_output=True, text=True, preexec_fn=limit)
    assert done.returncode == 1
    assert_ended_cleanly(done.stderr, "Make room", tmp_path)


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGHUP])
def test_a_signal_while_files_are_written(words, tmp_path, number):
    def heed():
        signal.signal(number, signal.SIG_DFL)

    process = subprocess.Popen(words, stderr=subprocess.PIPE, text=True, preexec_fn=heed)
    while process.poll() is None and not list(tmp_path.glob(".quietbeam-partial-*/new/*.h5")):
        time.sleep(0.005)
    process.send_signal(number)
    said = process.communicate(timeout=120)[1]
    assert process.returncode == 128 + number
    assert_ended_cleanly(said, number.name, tmp_path)
