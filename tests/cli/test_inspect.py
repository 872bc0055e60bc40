import shlex

import mne
import numpy as np
import pytest


def facts_of(done):
    assert done.code == 0, done.err
    return dict(line.split(maxsplit=1) for line in done.out.splitlines() if line)


def test_the_facts_of_a_real_recording(run, shared):
    facts = facts_of(run("inspect", shared / "audvis" / "audvis_raw.fif"))
    assert facts["Channels"].startswith("204 grad, 102 mag")
    assert facts["Rank"].startswith("meg: 302 of 305")  # three projectors
    assert facts["Suspect"].startswith("MEG 2443")
    assert "3 (8×), 4 (6×)" in facts["Events"]
    assert "78 head-shape points, head located in the helmet" in facts["Coregistration"]


@pytest.mark.parametrize(
    "name",
    [
        "audvis/audvis_raw.fif",
        "somatosensory/somMDYO-18av.ds",
        "formats/eeg-words-epo.fif",
        "formats/kit160.con",
        "formats/bti",
    ],
)
def test_the_suggested_command_runs(run, shared, tmp_path, monkeypatch, name):
    words = shlex.split(run("inspect", shared / name).out.splitlines()[-1])
    monkeypatch.chdir(tmp_path)
    done = run(*words[1:], "--spacing", 20, "--no-report")
    assert done.code == 0, done.err
    assert (tmp_path / "results" / "peaks.tsv").exists()


def test_eeg_without_positions_is_told_what_to_supply(run, tmp_path):
    names = ["Fp1", "Fp2", "F3", "F4", "C3", "C4", "P3", "P4", "O1", "O2", "T7", "T8"]
    data = np.random.default_rng(0).normal(0, 1e-5, (len(names), 2000))
    mne.io.RawArray(data, mne.create_info(names, 100.0, "eeg")).export(path := tmp_path / "a.edf")
    done = run("inspect", path)
    assert "--montage" in facts_of(done)["Coregistration"]
    words = shlex.split(done.out.splitlines()[-1])[1:-1]
    refused = run(
        *(word for word in words if "montage" not in word and "1020" not in word),
        path.parent / "no",
    )
    assert refused.code == 1 and "Give --montage" in refused.err
    done = run(*words, tmp_path / "out", "--spacing", 25, "--no-report")
    assert done.code == 0 and "those of the template standard_1020" in done.err
