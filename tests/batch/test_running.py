import json
import os
import shlex
import shutil
from pathlib import Path

import nibabel
import numpy as np
import pytest

import quietbeam as qb
from quietbeam.batch import cluster
from quietbeam.batch import index as indexing
from quietbeam.batch import run as running
from quietbeam.batch.outcome import outliers
from quietbeam.batch.plan import make_plan
from quietbeam.batch.workers import ClusterLostError
from quietbeam.io.tables import read_table


def counts(done):
    return done.out.splitlines()[0].removeprefix("Recordings: ").partition(".")[0]


def test_the_output_is_a_bids_derivative_with_reports_and_an_index(run, small):
    text = small.read_text().replace("report = false", "archive = true")
    small.write_text(text.replace('"raw"', '"raw"\nparticipants = ["01", "02"]'))
    recording = small.parent / "raw" / "sub-02" / "meg" / "sub-02_task-a_meg.fif"
    recording.write_bytes(recording.read_bytes()[:500_000])
    done = run("batch", small, "--serial")
    assert done.code == 3 and counts(done) == "1 done, 0 up to date, 1 failed"
    assert done.err.startswith("Failed: sub-02_task-a, tone: ") and "truncated" in done.err

    out = small.parent / "derived"
    assert json.loads((out / "dataset_description.json").read_text())["DatasetType"] == "derivative"
    names = {
        p.name.removeprefix("sub-01_task-a_desc-tone_") for p in (out / "sub-01/meg").iterdir()
    }
    assert {"peaks.tsv", "image.nii.gz", "report.html", "result.h5", "localize.json"} <= names
    assert not list((out / "sub-02").rglob("*.*"))
    index = (out / "index.html").read_text()
    assert 'href="sub-01/meg/sub-01_task-a_desc-tone_report.html"' in index
    assert "sub-02_task-a_meg.fif is truncated" in index and "data:image/png" in index
    glance = index.partition("At a glance</h2>")[2].partition("<h2")[0]
    share = read_table(out / "recordings.tsv", [["status"]]).text("explained_variance")[0]
    assert float(share) == pytest.approx(
        qb.load(next(out.rglob("*result.h5"))).explained_variance, 1e-3
    )
    for words in (
        "From behind",
        "trials rejected",
        "Residual",
        f"explain {100 * float(share):.0f} %",
    ):
        assert words in glance
    assert "sub-02" not in glance
    assert read_table(out / "recordings.tsv", [["status"]]).text("status") == ["done", "failed"]
    links = json.loads((out / "dataset_description.json").read_text())["DatasetLinks"]
    (source,) = json.loads(next(out.glob("sub-01/meg/*localize.json")).read_text())["Sources"]
    scheme, name, path = source.split(":")
    assert (scheme, links[name], path) == ("bids", "../raw", "sub-01/meg/sub-01_task-a_meg.fif")
    assert "*_desc-*" in (out / ".bidsignore").read_text().split()


def test_a_large_index_draws_the_poorest_fits(run, small, monkeypatch):
    run("batch", small, "--serial")
    out = small.parent / "derived"
    table = read_table(out / "recordings.tsv", [["recording"]])
    poorest = table.text("recording")[table.numbers("explained_variance").argmin()]
    size = (out / "index.html").read_text().partition("At a glance</h2>")[2].index("<h2")
    monkeypatch.setattr(indexing, "_MOST_BYTES", size / 2)
    assert counts(run("batch", small, "--serial")).startswith("0 done")
    glance = (out / "index.html").read_text().partition("At a glance</h2>")[2].partition("<h2")[0]
    assert "Only 1 of the 3" in glance and f">{poorest}, tone<" in glance


def test_a_job_gives_what_the_command_that_it_records_gives(run, small, tmp_path):

    run("batch", small, "--serial")
    prefix = small.parent / "derived" / "sub-03" / "meg" / "sub-03_task-a_desc-tone"
    command = json.loads(prefix.with_name(f"{prefix.name}_localize.json").read_text())["Command"]
    assert run(*shlex.split(command)[1:], "--no-report", "--out", tmp_path / "alone").code == 0
    peaks = prefix.with_name(f"{prefix.name}_peaks.tsv").read_text()
    assert peaks == (tmp_path / "alone" / "peaks.tsv").read_text() and peaks.count("\n") > 1


def test_a_run_resumes_and_redoes_only_what_changed(run, small, monkeypatch):
    def again():
        return counts(run("batch", small, "--serial"))

    def interrupted(job, run_job=running.run_job):
        if job.participant == "02":
            raise KeyboardInterrupt
        return run_job(job)

    with monkeypatch.context() as patch:
        patch.setattr(running, "run_job", interrupted)
        assert run("batch", small, "--serial").code == 130
    assert again() == "2 done, 1 up to date, 0 failed"
    done = run("batch", small, "--serial")
    assert counts(done) == "0 done, 3 up to date, 0 failed" and "0 done, 1 up to date" in done.out

    raw, out = small.parent / "raw", small.parent / "derived"
    channels = raw / "sub-01" / "meg" / "sub-01_task-a_channels.tsv"
    channels.write_text(channels.read_text().replace("good", "bad", 1))
    assert again() == "1 done, 2 up to date, 0 failed"
    small.write_text(small.read_text() + "[participants.02]\nn_sources = 1\n# a comment\n")
    assert again() == "1 done, 2 up to date, 0 failed"
    (out / "sub-03" / "meg" / "sub-03_task-a_desc-tone_peaks.tsv").unlink()
    assert again() == "1 done, 2 up to date, 0 failed"

    monkeypatch.setattr("quietbeam.batch.inputs.code_version", lambda: "0.2.0+edited")
    assert again() == "3 done, 0 up to date, 0 failed"

    (raw / "sub-03" / "meg" / "sub-03_task-a_meg.fif").write_text("lost")
    assert again() == "0 done, 2 up to date, 1 failed"
    assert not list((out / "sub-03").rglob("*.*"))
    mean = json.loads((out / "group" / "mean-tone" / "summary.json").read_text())
    assert mean["Summary"]["participants"] == [2]


def test_a_job_that_was_cut_short_is_named_and_goes_last(run, small, monkeypatch):
    seen = []

    def lost(function, jobs):
        seen.extend(job.participant for job in jobs)
        raise ClusterLostError("Gone.")

    monkeypatch.setattr(cluster, "in_turn", lost)
    run("batch", small, "--serial")
    (small.parent / "derived/sub-01/meg/sub-01_task-a_desc-tone_partial-0").mkdir(parents=True)
    done = run("batch", small, "--serial")
    assert seen == ["01", "02", "03", "02", "03", "01"] and done.code == 1
    assert "0 of 3 jobs are done. Run the command again to resume. Cut short: sub-01" in done.err


def test_a_folder_of_something_else_is_refused(run, small):
    small.write_text(small.read_text().replace('"derived"', '"raw"'))
    before = (small.parent / "raw" / "dataset_description.json").read_text()
    done = run("batch", small, "--serial")
    assert done.code == 1 and "already holds" in done.err
    assert (small.parent / "raw" / "dataset_description.json").read_text() == before


def test_listed_recordings_and_a_test_with_too_few_participants(run, small):
    shutil.copy(small.parent / "raw/sub-01/meg/sub-01_task-a_meg.fif", small.parent / "anna.fif")
    shutil.copy(small.parent / "raw/sub-01/meg/sub-01_task-a_events.tsv", small.parent / "anna.tsv")
    entry = '[[recordings]]\npath = "anna.fif"\nparticipant = "anna"\nevent_table = "anna.tsv"'
    text = small.read_text().replace('[bids]\nroot = "raw"', entry)
    small.write_text(text + '[tests.t]\nkind = "one-sample"\nanalyses = "tone"')
    done = run("batch", small, "--serial")
    assert counts(done) == "1 done, 0 up to date, 0 failed"
    assert done.code == 3 and "Failed: group, t: " in done.err and "too few" in done.err


@pytest.mark.parametrize(
    ("change", "remark"),
    [
        (dict(peaks=0, mni_mm=None), "no peak, where most have one"),
        (dict(mni_mm=[45, -20, 40]), "top peak far from the others'"),
        (dict(strength=5000.0), "unusually strong or weak"),
        (dict(trials=11), "few trials"),
        (dict(channels=150), "few channels"),
    ],
)
def test_an_outlier_is_told_from_ordinary_variation(change, remark):
    usual = [
        dict(
            peaks=1,
            mni_mm=[k - 45, -20, 40],
            strength=50.0 + 5 * k,
            trials=60 - k,
            channels=300 - k,
        )
        | dict(in_mni=True)
        for k in range(10)
    ]
    assert outliers([*usual, usual[0] | change]) == [[]] * 10 + [[remark]]


def test_a_study_runs_other_commands_with_their_own_keys(run, small):
    more = '\n[analyses.at]\ncommand = "virtual"\nevents = "tone"\nband = "2-30"\n'
    small.write_text(small.read_text() + more + 'at = [[-50, 0, 70], "b=mni:40 -20 10"]\n')
    done = run("batch", small, "--serial")
    assert done.code == 0, done.err
    (record,) = small.parent.glob("derived/sub-01/meg/*desc-at_virtual.json")
    table = record.with_name(record.name.replace("virtual.json", "sensors.tsv"))
    assert [row.split("\t")[3] for row in table.read_text().splitlines()] == [
        "name",
        "position 1",
        "b",
    ]
    tidy = read_table(small.parent / "derived/group/tables-at/timecourses.tsv", [["signal"]])
    own = read_table(next(small.parent.glob("derived/sub-02/*/*at_timecourses.tsv")), [["time_s"]])
    people, signals = (np.array(tidy.text(name)) for name in ("participant_id", "signal"))
    rows = (people == "sub-02") & (signals == "b_nAm")
    assert set(people) == {"sub-01", "sub-02", "sub-03"}
    np.testing.assert_array_equal(tidy.numbers("value")[rows], own.numbers("b_nam"))
    np.testing.assert_array_equal(tidy.numbers("time_s")[rows], own.numbers("time_s"))
    command = json.loads(record.read_text())["Command"]
    assert "--band 2 30" in command and "6 up to date" in run("batch", small, "--serial").out
    assert run(*shlex.split(command)[1:]).code == 0
    assert next(record.parent.glob("*desc-at/sensors.tsv")).read_text() == table.read_text()


def test_a_participants_runs_are_pooled_in_one_analysis_and_in_its_contrast(run, small):
    raw = small.parent / "raw"
    for number, label in enumerate(("01", "02"), 1):  # The head sits elsewhere in each.
        for file in list((raw / f"sub-{label}" / "meg").iterdir()):
            file.rename(raw / "sub-01/meg" / f"sub-01_task-a_run-{number}_{file.name[14:]}")
    text = small.read_text().replace('"raw"', '"raw"\nparticipants = "01"')
    text += '[analyses.more]\nevents = "tone"\nversus = "flash"\n'
    text += "".join(
        f'[tests.{k}]\nkind = "one-sample"\nanalyses = "{k}"\n' for k in ("tone", "more")
    )
    small.write_text(text)
    assert "4 of 4 jobs" in run("batch", small, "--dry-run").out
    small.write_text("combine_runs = true\n" + text)
    assert counts(run("batch", small, "--serial")) == "2 done, 0 up to date, 0 failed"
    for name in ("tone", "more"):
        prefix = small.parent / f"derived/sub-01/meg/sub-01_task-a_desc-{name}"
        record = json.loads(Path(f"{prefix}_localize.json").read_text())
        assert record["Summary"]["trials"] == 40 and len(record["Sources"]) == 2
        image = nibabel.load(f"{prefix}_mnicontrast.nii.gz")
        top = np.unravel_index(np.nanargmax(image.get_fdata()), image.shape)
        assert np.linalg.norm((image.affine @ [*top, 1])[:3] - record["Summary"]["mni_mm"]) < 20
    os.utime(raw / "sub-01/meg/sub-01_task-a_run-2_meg.fif", (0, 0))
    assert "2 of 2 jobs are left" in run("batch", small, "--dry-run").out


def test_the_data_sets_t1_is_used_and_a_template_stands_in_for_a_broken_one(run, small):
    def scans():
        return [job.command.head.mri for job in make_plan(small).jobs]

    anat = small.parent / "raw/sub-01/anat"
    anat.mkdir()
    for name in ("acq-a_T1w.nii.gz", "acq-b_T1w.nii", "acq-b_T1w.json", "T2w.nii"):
        (anat / f"sub-01_{name}").write_text("{}")
    assert scans() == [anat / "sub-01_acq-b_T1w.nii", None, None]
    text = small.read_text().replace('"raw"', '"raw"\nparticipants = "01"')
    for old, new in [('"raw"', '"raw"\nanatomy = false'), ("spacing = 14", 'trans = "fsaverage"')]:
        small.write_text(text.replace(old, new))
        assert scans() == [None]
    small.write_text(text)
    done = run("batch", small, "--serial")
    assert done.code == 0 and "With warnings, which the index lists: sub-01_task-a." in done.out
    assert "T1 could not be used" in (small.parent / "derived/index.html").read_text()
    table = read_table(small.parent / "derived/recordings.tsv", [["anatomy"]])
    assert table.text("anatomy") == ["template"]
