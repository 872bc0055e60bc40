"""Simulated studies through the command, and the images that a one-sample test takes."""

import json
from functools import cache

import mne
import nibabel
import numpy as np
import pytest
from batch.studies import LEFT, RIGHT, recording, write_study

import quietbeam as qb
from quietbeam import simulate
from quietbeam.batch.contrast import contrast_values
from quietbeam.head.forward.leadfield import make_lead_field

TESTS = """
[analyses.flash]
events = "flash"

[tests]
one = {kind = "one-sample", analyses = "tone", permutations = 500}
paired = {kind = "paired", analyses = ["tone", "flash"], permutations = 500}
two = {kind = "two-group", analyses = "flash", groups = ["a", "b"], permutations = 500}
slope = {kind = "regression", analyses = "flash", predictor = "Dose (mg)", permutations = 500}
both = {kind = "two-group", analyses = ["flash", "tone"], groups = ["a", "b"], permutations = 500}
cluster = {kind = "paired", analyses = ["tone", "flash"], inference = "cluster", permutations = 200}
five = {kind = "one-sample", analyses = "tone", groups = "x", column = "site"}
"""


def results(run, study):
    done = run("batch", study, "--serial")
    assert done.code == 0, done.err
    folders = (study.parent / "derived" / "group").iterdir()
    records = (f / "summary.json" for f in folders if not f.name.startswith("tables"))
    return {f.parent.name: json.loads(f.read_text())["Summary"] for f in records}, done


def test_a_planted_effect_is_found_by_every_kind_of_test(run, tmp_path):
    amplitudes = [(30e-9, 0), (30e-9, 30e-9)] * 6  # Flashes evoke a response in group a alone.
    study = write_study(tmp_path, amplitudes, more=TESTS)
    study.write_text(study.read_text().replace("mni_spacing = 6", "mni_spacing = 9"))
    rows = [f"{n}\t{'aB'[n % 2]}\t{n - 50 * (n % 2)}\t{'xy'[n > 5]}" for n in range(1, 13)]
    rows[0] = "1\tb\tn/a\tx"
    table = "\n".join(["participant_id\tgroup\tDose (mg)\tsite", *rows])
    (tmp_path / "raw" / "participants.tsv").write_text(table)
    found, done = results(run, study)
    assert "Left out of the test slope: sub-01 (no Dose (mg))." in done.out
    # Among six people a side, the noise may well differ by chance.
    assert all("the noise is" in line for line in done.err.splitlines())
    assert "Left out: sub-01 (no Dose (mg))." in (tmp_path / "derived" / "index.html").read_text()
    assert found["test-five"]["smallest_p"] == pytest.approx(1 / 32)
    anatomy = qb.Anatomy.from_template(recording(0, 0)[0].info)
    left, right = 1e3 * anatomy.to_mni(np.array([LEFT, RIGHT]))
    assert np.linalg.norm(found["mean-tone"]["peak_mm"] - left) < 10
    for name, truth, participants in [
        ("one", left, [12]),
        ("paired", left, [12]),
        ("cluster", left, [12]),
        ("two", right, [6, 6]),
        ("both", right, [6, 6]),
        ("slope", right, [11]),
    ]:
        summary = found[f"test-{name}"]
        top = {column: values[0] for column, values in summary["peaks"].items()}
        error = np.linalg.norm([top[f"mni_{axis}_mm"] for axis in "xyz"] - truth)
        assert error < (12 if truth is left else 25)  # With six a side, the top of t wanders.
        assert top["region"].startswith("left" if truth is left else "right")
        assert top["effect"] > 0 and top["p_value"] <= 0.05
        assert summary["participants"] == participants
    log_p = nibabel.load(tmp_path / "derived" / "group" / "test-one" / "logp.nii.gz")
    here, across = (
        np.rint(nibabel.affines.apply_affine(np.linalg.inv(log_p.affine), place)).astype(int)
        for place in (left, right)
    )
    assert log_p.get_fdata()[*here] > -np.log10(0.05) > log_p.get_fdata()[*across]

    for number in range(2, 13, 2):  # Group a loses about half of its trials.
        events = next(tmp_path.glob(f"raw/sub-{number:02}/meg/*events.tsv"))
        events.write_text("".join(events.read_text().splitlines(keepends=True)[:21]))
    text = study.read_text().partition("[analyses.flash]")[0]
    test = '[tests.t]\nkind = "two-group"\nanalyses = "tone"\ngroups = ["a", "b"]\n'
    study.write_text(text + test + '[tests.u]\nkind = "one-sample"\nanalyses = "tone"\n')
    warning = "In the group a, against b, the number of trials is 0."
    assert f"Warning: test t: {warning}" in results(run, study)[1].err
    assert warning in (tmp_path / "derived" / "index.html").read_text()


def test_baseline_corrected_averages_of_background_show_nothing(run, tmp_path):
    raw = simulate.raw(small_helmet(), duration=120, seed=1).filter(1, 40)
    study = 'out = "derived"\nreport = false\nmni_spacing = 12\n[analyses.a]\nspacing = 20\n'
    study += "active = [0.05, 0.15]\ncontrol = [-0.2, 0]\n"
    study += '[tests.t]\nkind = "one-sample"\nanalyses = "a"\npermutations = 500\n'
    for k in range(14):
        at = 100 + 840 * k + 70 * np.arange(12)
        epochs = mne.Epochs(raw, np.c_[at, 0 * at, 0 * at + 1], tmin=-0.2, tmax=0.4)
        epochs.average().save(tmp_path / f"{k}-ave.fif")
        study += f'[[recordings]]\npath = "{k}-ave.fif"\nparticipant = "{k}"\n'
    (tmp_path / "study.toml").write_text(study)
    assert results(run, tmp_path / "study.toml")[0]["test-t"]["smallest_p"] > 0.05
    assert (tmp_path / "derived/group/test-t/peaks.tsv").read_text().count("\n") == 1


@cache
def small_helmet():
    return mne.pick_info(simulate.helmet("mag148", 100.0), np.arange(0, 148, 5))


@cache
def small_lead():
    return make_lead_field(small_helmet(), spacing=0.02).preload()


def contrast(data, seed=0, **given):
    quick = qb.Statistics(permutations=19, bootstraps=20)
    arguments = dict(data=data, forward=small_lead(), active=(0.03, 0.2), control=(-0.4, 0))
    arguments |= dict(band=None, response="evoked", versus=None, statistics=quick) | given
    return contrast_values(arguments, qb.localize(**arguments), seed)


@pytest.mark.filterwarnings("ignore::quietbeam.base.errors.QuietbeamWarning")
@pytest.mark.parametrize("band", [None, (4, 30)])
def test_an_averages_contrast_ignores_its_baseline_and_is_negated_by_mirroring_it(band):
    """Background is as likely as its mirror image, so its contrast is as likely as its negative."""
    average = simulate.epochs(small_helmet(), n_trials=4, tmin=-0.3, tmax=0.5).average()
    windows = dict(active=(0.05, 0.2), control=(-0.2, -0.05), band=band)
    plain = contrast(average, **windows)
    corrected = contrast(average.copy().apply_baseline((-0.2, -0.05)), **windows)
    np.testing.assert_allclose(corrected, plain, atol=1e-3)
    average.data[:, :61] = average.data[:, 60::-1].copy()  # about time zero
    np.testing.assert_allclose(contrast(average, **windows), -plain, atol=1e-3)
    assert np.abs(plain).max() > 0.1


@pytest.mark.filterwarnings("ignore::quietbeam.base.errors.QuietbeamWarning")
@pytest.mark.parametrize("design", ["power", "average", "versus"])
def test_contrasts_are_positive_at_a_source_and_centred_on_zero_without_one(design):
    at = np.linalg.norm(small_lead().layout.positions - LEFT, axis=1).argmin()
    trials = simulate.epochs(small_helmet(), n_trials=8 * 40, tmin=-0.4, seed=0)
    waveform = simulate.Oscillation() if design == "power" else simulate.Pulse()

    def of(sources, k):
        data = simulate.add(trials[40 * k : 40 * k + 16], sources, seed=k)
        return contrast(
            data.average() if design == "average" else data,
            k,
            response="increase" if design == "power" else "evoked",
            versus=trials[40 * k + 16 : 40 * k + 40] if design == "versus" else None,
        )

    null = np.array([of([], k) for k in range(8)])
    means = null.mean(axis=1)
    assert abs(means.mean()) < 3.5 * means.std(ddof=1) / np.sqrt(len(means))
    dipole = simulate.Dipole(LEFT, (0, 1, 0), 100e-9, waveform)
    planted = np.mean([of([dipole], k)[at] for k in range(3)])
    assert planted > 3.5 * null[:, at].std(ddof=1) / np.sqrt(3)
