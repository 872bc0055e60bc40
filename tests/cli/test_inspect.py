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


def test_averages_are_listed_by_number_under_short_names(run, shared):
    listed = facts_of(run("inspect", shared / "formats" / "erp-core-p3-ave.fif"))["Averages"]
    assert listed == (
        "1: stimulus/target (40×), 2: stimulus/non-target (160×), "
        "3: (stimulus/target) - (stimulus/non-target) (32×)"
    )


@pytest.fixture
def follow(run, tmp_path, monkeypatch):
    """Inspect a file, run what is suggested, and return the suggestion."""
    monkeypatch.chdir(tmp_path)

    def follow(path):
        line = run("inspect", path).out.splitlines()[-1]
        quick = (
            "--spacing",
            25,
            "--permutations",
            19,
            "--no-report",
            "--no-archive",
            "--overwrite",
        )
        done = run(*shlex.split(line)[1:], *quick)
        assert done.code == 0, (line, done.err)
        return line

    return follow


@pytest.mark.long
def test_the_suggested_command_runs_on_every_real_recording(follow, shared):
    patterns = ("audvis/*_raw.fif", "somatosensory/*", "formats/*", "eegmmi/*")
    paths = [path for pattern in patterns for path in shared.glob(pattern)]
    paths = [path for path in paths if not path.name.startswith(("opm-", "captrak"))]  # geometries
    assert len(paths) >= 13
    for path in paths:
        follow(path)


def noise(cap="biosemi32", seconds=6, onsets=(), name="tone", duration=0):
    names = mne.channels.make_standard_montage(cap).ch_names
    data = np.random.default_rng(0).normal(0, 1e-5, (len(names), round(100 * seconds)))
    raw = mne.io.RawArray(data, mne.create_info(names, 100.0, "eeg"))
    return raw.set_annotations(mne.Annotations(onsets, duration, name))


def trials(tmin, tmax):
    return mne.Epochs(noise(onsets=[1, 2, 3, 4]), tmin=tmin, tmax=tmax, baseline=None, preload=True)


def floating():
    line = 0xFF00 + np.isin(np.arange(600) // 5, [20, 40, 60, 80])
    return noise().add_channels([mne.io.RawArray([line], mne.create_info(["Status"], 100, "stim"))])


AWKWARD = {
    "--montage GSN-HydroCel-32": lambda: noise("GSN-HydroCel-32"),
    "--montage standard_1005": lambda: noise("colin27_1005").pick(range(100, 130)),
    "--events 1 --trigger-mask 255": floating,
    "--response increase": lambda: noise(onsets=[0.1, 2, 4, 5.9]),
    "--active 5.005 end": lambda: noise(onsets=[0], name="BAD", duration=4),
    "--active 0.25 end": lambda: trials(0, 0.5).average(),
    "--active -0.25 end": lambda: trials(-0.5, 0),
}


@pytest.mark.parametrize("expected", AWKWARD)
def test_the_suggested_command_fits_an_awkward_recording(follow, tmp_path, expected):
    AWKWARD[expected]().save(tmp_path / "a.fif")
    assert expected in follow(tmp_path / "a.fif")


HOPELESS = {
    "no built-in montage": lambda: noise("mgh60"),
    "It takes 4 good channels": lambda: noise().pick([0, 1]),
    "It takes 3 trials": lambda: trials(-0.2, 0.2)[:2],
}


@pytest.mark.parametrize("cause", HOPELESS)
def test_no_command_is_suggested_where_none_could_run(run, tmp_path, cause):
    HOPELESS[cause]().save(tmp_path / "a.fif")
    done = run("inspect", tmp_path / "a.fif")
    assert done.code == 0 and cause in done.out and "quietbeam localize" not in done.out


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
