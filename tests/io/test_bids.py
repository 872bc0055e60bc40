"""A BIDS data set's side files and the recording's own content are both honoured."""

import json
import shutil

import mne
import mne_bids
import numpy as np
import pytest
from mne.transforms import apply_trans, rotation, translation

from quietbeam.base.errors import InputError
from quietbeam.base.notes import collect
from quietbeam.batch.plan import make_plan
from quietbeam.commands.load import load
from quietbeam.commands.options import ReadOptions
from quietbeam.head.geometry.digitisation import read_geometry
from quietbeam.io.events import read_events
from quietbeam.io.recording import read_recording
from quietbeam.sensors.annotations import Marks

pytestmark = pytest.mark.filterwarnings("ignore::quietbeam.base.errors.QuietbeamWarning")
ELSEWHERE = translation(0.02, -0.05, 0.04) @ rotation(0.3, -0.2, 2.0)
FRONT_LEFT = rotation(z=-np.pi / 2)


@pytest.fixture
def eeg():
    names = mne.channels.make_standard_montage("biosemi32").ch_names
    data = np.random.default_rng(0).normal(0, 1e-5, (32, 1000))
    return mne.io.RawArray(data, mne.create_info(names, 100.0, "eeg")).set_montage("colin27_1020")


@pytest.fixture
def put(tmp_path):
    """The path of a file of one run, with its content written if there is any."""
    (tmp_path / "dataset_description.json").write_text("{}")

    def put(ending, content=None, kind="eeg", stem="sub-01_task-a"):
        path = tmp_path / "sub-01" / kind / f"{stem}_{ending}"
        path.parent.mkdir(parents=True, exist_ok=True)
        if content is not None:
            path.write_text(json.dumps(content) if isinstance(content, dict) else content)
        return path

    return put


def read(path, **options):
    with collect() as notes:
        return read_recording(path, **options).parts[0], " ".join(notes.warnings)


def positions(data):
    return np.array([channel["loc"][:3] for channel in data.info["chs"]])


def electrodes(names, points):
    rows = ("\t".join([name, *map(str, at)]) for name, at in zip(names, points, strict=True))
    return "\n".join(["name\tx\ty\tz", *rows, "EOG\tn/a\tn/a\tn/a"])


def test_marks_and_bad_channels_come_from_the_file_and_from_its_side_files(eeg, put, tmp_path):
    eeg.info["bads"] = ["Cz"]
    eeg.set_annotations(mne.Annotations([2], [1], "BAD_own")).crop(1).save(path := put("eeg.fif"))
    put("events.tsv", "onset\tduration\ttrial_type\n4\t1\tBAD_table\n6\tn/a\ttone\n")
    put("channels.tsv", "name\ttype\tstatus\nFp1\tVEOG\tgood\nPz\tEEG\tbad\nXx\tEEG\tbad\n")
    (tmp_path / "task-a_eeg.json").write_text('{"PowerLineFrequency": 60}')
    raw, said = read(path)
    assert Marks.of(raw).bad.tolist() == [[100, 200], [400, 500]]
    assert (raw.info["bads"], raw.info["line_freq"]) == (["Cz", "Pz"], 60)
    assert raw.get_channel_types()[0] == "eog" and "Xx (bad)" in said
    assert read_events(raw, read_recording(path).event_table)["tone"].tolist() == [600]
    put("events.tsv", "onset\tduration\ttrial_type\n4\t1\tBAD_table\n")
    assert read_recording(path).event_table is None


def test_side_files_that_were_typed_loosely(eeg, put):
    eeg.export(path := put("eeg.vhdr"))
    put("eeg.json", dict(PowerLineFrequency="50"))
    put("channels.tsv", "name\ttype\nFp1\tScalp\nFp2\tREF\n")
    put("electrodes.tsv", electrodes(eeg.ch_names, positions(eeg)))
    marks = dict.fromkeys(("LPA", "NAS", "RPA"), ["n/a"] * 3)
    put("coordsystem.json", dict(EEGCoordinateSystem="CapTrak", FiducialsCoordinates=marks))
    raw, said = read(path)
    assert raw.info["line_freq"] == 50 and "left out: Fp1 (scalp)." in said
    np.testing.assert_allclose(
        positions(raw.pick("eeg")), positions(eeg.drop_channels(["Fp1", "Fp2"]))
    )


@pytest.mark.parametrize("suffix", ["set", "fif", "vhdr"])
def test_epochs_take_their_side_files(eeg, put, suffix):
    data = eeg.get_data().reshape(32, 10, 100).transpose(1, 0, 2)
    epochs, path = mne.EpochsArray(data, eeg.info, tmin=-0.2), put(f"eeg.{suffix}")
    if suffix == "fif":
        epochs.save(path)
    else:
        (epochs if suffix == "set" else eeg).export(path)
    put("eeg.json", dict(RecordingType="epoched", EpochLength=1))
    put("channels.tsv", "name\ttype\tstatus\nPz\tEEG\tbad\n")
    rows = "".join(f"{k + 0.2}\t{'ab'[k % 2]}\t{'old' if k < 3 else 'new'}\n" for k in range(10))
    put("events.tsv", "onset\ttrial_type\tage\n" + rows)
    found = load(path, ReadOptions(), events=["b"])[0]
    np.testing.assert_allclose(found.get_data(), data[1::2], atol=1e-10)
    assert found.info["bads"] == ["Pz"] and found.tmin == pytest.approx(-0.2)
    assert len(load(path, ReadOptions(event_column="age"), events=["old"])[0]) == 3


def test_a_recording_that_is_wrongly_called_epoched_stays_whole(eeg, put):
    eeg.export(path := put("eeg.vhdr"))
    put("eeg.json", dict(RecordingType="epoched", EpochLength=1))
    put("events.tsv", "onset\ttrial_type\n1.3\ta\n4.7\ta\n")
    raw, said = read(path)
    assert raw.n_times == 1000 and "read as continuous" in said


@pytest.mark.parametrize(
    ("system", "affine", "unit", "has_fiducials", "told"),
    [
        ("CapTrak", np.eye(4), 1, False, ""),
        ("EEGLAB", FRONT_LEFT, 1e3, False, ""),
        ("Other", ELSEWHERE, 1e2, True, ""),
        ("Other", ELSEWHERE, 1e3, False, "no stated frame"),
        ("CapTrak", FRONT_LEFT, 1, False, "turned by 90 degrees"),
        ("CTF", np.diag([-1, 1, 1, 1]), 1, False, "mirrored"),
    ],
)
def test_electrodes_reach_the_head_frame(eeg, put, system, affine, unit, has_fiducials, told):
    eeg.export(path := put("eeg.edf"))
    frame = dict(EEGCoordinateSystem=system, EEGCoordinateUnits="mm")  # Often it is not true.
    if has_fiducials:
        points = apply_trans(affine, [point["r"] for point in eeg.info["dig"][:3]]) * unit
        marks = dict(zip(("LPA", "NAS", "RPA"), points.tolist(), strict=True))
        frame["AnatomicalLandmarkCoordinates"] = marks
    put("coordsystem.json", frame, stem="sub-01")
    text = electrodes(eeg.ch_names, apply_trans(affine, positions(eeg)) * unit)
    table = put("electrodes.tsv", text, stem="sub-01")
    for options in ({}, dict(montage=str(table))):
        raw, said = read(path, **options)
        np.testing.assert_allclose(positions(raw), positions(eeg), atol=1e-5)
        assert told in said and bool(told) == bool(said)


def test_electrodes_that_nothing_places_are_not_used(eeg, put):
    names = [f"X{k}" for k in range(32)]
    mne.io.RawArray(eeg.get_data(), mne.create_info(names, 100, "eeg")).save(path := put("eeg.fif"))
    put("coordsystem.json", dict(EEGCoordinateSystem="Other"))
    put("electrodes.tsv", electrodes(names, positions(eeg)))
    raw, said = read(path)
    assert "unknown frame" in said and not np.nan_to_num(positions(raw)).any()


def test_an_info_whose_electrodes_are_in_another_frame(eeg):
    info = eeg.info.copy()
    for channel in info["chs"]:
        channel["loc"][:3] = apply_trans(ELSEWHERE, channel["loc"][:3])
    with pytest.warns(UserWarning, match="turned by"):
        read_geometry(info)
    for point in info["dig"]:  # as MNE-BIDS leaves the frame "Other"
        point["coord_frame"] = mne.io.constants.FIFF.FIFFV_COORD_UNKNOWN
        point["r"] = apply_trans(ELSEWHERE, point["r"]) * (point["kind"] != 1)
    with pytest.warns(UserWarning, match="aligned to a template"):
        np.testing.assert_allclose(read_geometry(info).electrodes, positions(eeg), atol=1e-5)
    mne.rename_channels(info, lambda name: f"X{name}")
    with pytest.raises(InputError, match="unknown frame"):
        read_geometry(info)


def test_each_kit_run_finds_its_own_markers(shared, tmp_path):
    fiducials = np.array([[0, 95, 0], [-75, 0, 0], [75, 0, 0]])
    coils = np.array([[-75, 9, 0], [75, 9, 0], [0, 90, 40], [-40, 80, 40], [40, 80, 40]])
    np.savetxt(elp := tmp_path / "elp.txt", np.vstack([fiducials, coils]))
    np.savetxt(hsp := tmp_path / "hsp.txt", np.vstack([coils, -coils]))
    (folder := tmp_path / "sub-01" / "meg").mkdir(parents=True)
    (tmp_path / "dataset_description.json").write_text("{}")
    shutil.copyfile(elp, folder / "sub-01_acq-ELP_headshape.pos")
    for run, height in ((1, 40), (2, 50)):
        in_helmet = (coils - (0, 0, height))[:, [1, 0, 2]] * [1, -1, 1] / 1000
        np.savetxt(folder / f"sub-01_task-a_acq-run0{run}_markers.txt", in_helmet)
    path = folder / "sub-01_task-a_run-02_meg.con"
    shutil.copyfile(shared / "formats" / "kit160.con", path)
    assert "also needs --head-shape" in read(path)[1]
    shutil.copyfile(hsp, folder / "sub-01_acq-HSP_headshape.pos")
    raw, said = read(path)
    assert raw.info["dev_head_t"]["trans"][2, 3] == pytest.approx(0.05, abs=1e-4) and not said


@pytest.mark.parametrize("suffix", ["1", "0"])
def test_4d_in_both_forms_of_folder(shared, tmp_path, monkeypatch, suffix):
    monkeypatch.setenv("MNE_BIDS_BTI_PDF_SUFFIX", suffix)
    source = shared / "formats" / "bti"
    raw = mne.io.read_raw_bti(source / "c,rfDC", source / "config", source / "hs_file")
    raw.info["bads"] = ["MEG 007"]
    mne_bids.write_raw_bids(raw, mne_bids.BIDSPath("01", task="a", root=tmp_path / "raw"))
    (study := tmp_path / "study.toml").write_text(
        'out = "o"\n[bids]\nroot = "raw"\n[analyses.a]\nactive = [0, 1]\ncontrol = [-1, 0]\n'
    )
    (job,) = make_plan(study).jobs
    assert job.recording.suffix == ".pdf" * int(suffix)
    for path in (job.recording, job.recording / "c,rfDC"):
        found, said = read(path)
        assert (found.info["bads"], len(found.info["dig"]), said) == (
            ["MEG 007"],
            len(raw.info["dig"]),
            "",
        )
        np.testing.assert_array_equal(
            found.info["dev_head_t"]["trans"], raw.info["dev_head_t"]["trans"]
        )


def test_fil_with_side_files_that_its_runs_share(put):
    data = np.random.default_rng(0).normal(0, 100, (2, 500))
    data.T.astype(">f4").tofile(path := put("run-1_meg.bin", kind="meg"))
    marks = dict(nas=[0, 95.0, 10], lpa=[-75.0, 0, 10], rpa=[75.0, 0, 10])
    put("coordsystem.json", dict(HeadCoilCoordinates=marks), "meg", "sub-01")
    put("meg.json", dict(SamplingFrequency=250, PowerLineFrequency=50), "meg")
    put(
        "channels.tsv",
        "name\ttype\tunits\tstatus\nA\tMEGMAG\tfT\tgood\nB\tMEGMAG\tfT\tbad\n",
        "meg",
    )
    rows = "A\t-60\t0\t100\t0\t0\t1\nB\t60\t0\t100\t0\t0\t1\n"
    put("positions.tsv", "name\tPx\tPy\tPz\tOx\tOy\tOz\n" + rows, "meg")
    raw, said = read(path)
    np.testing.assert_allclose(raw.get_data(), data * 1e-15, rtol=1e-6)
    assert raw.info["dev_head_t"]["trans"][2, 3] == pytest.approx(-0.01)
    assert (raw.info["bads"], said) == (["B"], "")
