"""Electrodes as labs name and digitise them."""

import subprocess

import mne
import numpy as np
import pytest
from mne.transforms import apply_trans, translation
from scipy.io import savemat

import quietbeam as qb
from quietbeam.commands.load import load
from quietbeam.commands.options import ReadOptions
from quietbeam.head.geometry.digitisation import read_geometry
from quietbeam.io.events import choose_events
from quietbeam.io.montage import fitting_template, place_electrodes, read_montage
from quietbeam.io.recording import read_recording
from quietbeam.sensors.annotations import Marks

pytestmark = pytest.mark.filterwarnings("ignore::quietbeam.QuietbeamWarning")
TEN_TWENTY = "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2".split()  # noqa: SIM905
HAND = np.array([-0.04, -0.022, 0.052])


def placed(names, montage):
    info = mne.create_info(names, 200, "eeg")
    place_electrodes(info, read_montage(str(montage)))
    return info


def places(info):
    return np.array([channel["loc"][:3] for channel in info["chs"]])


@pytest.mark.parametrize("reference", ["CPz", "A1", "AV", "G2"])
def test_a_reference_in_every_label_is_only_that(reference):
    info = placed([f"EEG {name}-{reference}" for name in TEN_TWENTY], "standard_1020")
    plain = placed(TEN_TWENTY, "standard_1020")
    fields = [qb.make_forward(own, spacing=0.03)["sol"]["data"] for own in (info, plain)]
    np.testing.assert_allclose(*fields)


@pytest.mark.parametrize(
    ("cap", "names"),
    [
        ("biosemi64", [f"{row}{k}" for row in "AB" for k in range(1, 33)]),
        ("biosemi32", [f"A{k}" for k in range(1, 33)]),
        ("GSN-HydroCel-128", [f"EEG {k}" for k in range(1, 129)]),
        ("GSN-HydroCel-129", [*(f"EEG {k:03}" for k in range(1, 129)), "VREF"]),
    ],
)
def test_the_makers_labels_find_their_template(cap, names):
    own = mne.channels.make_standard_montage(cap).ch_names
    np.testing.assert_allclose(places(placed(names, cap)), places(placed(own, cap)))
    assert not cap.startswith("bio") or fitting_template(mne.create_info(names, 1, "eeg")) == cap


def test_a_larger_caps_template_is_refused_but_not_for_a_cap_without_its_cheeks():
    with pytest.raises(qb.InputError, match="GSN-HydroCel-128"):
        placed([f"E{k}" for k in range(1, 129)], "GSN-HydroCel-256")
    with pytest.raises(qb.InputError, match="biosemi64"):
        placed([f"{row}{k}" for row in "AB" for k in range(1, 33)], "biosemi128")
    assert placed([f"E{k}" for k in range(1, 257) if k % 5 > 1], "GSN-HydroCel-256")["dig"]


@pytest.mark.parametrize("trans", [None, "fsaverage"])
def test_fiducials_that_mne_made_up_give_way_to_the_names(trans):
    names = mne.channels.make_standard_montage("biosemi64").ch_names
    true, shift = placed(names, "standard_1005"), translation(0, -0.03, -0.04)
    moved = dict(zip(names, apply_trans(shift, places(true)), strict=True))
    made = true.copy().set_montage(mne.channels.make_dig_montage(moved, coord_frame="head"))

    def hand(info):
        if trans is None:
            return apply_trans(np.linalg.inv(qb.Anatomy.from_template(info).head_to_mri), HAND)
        return apply_trans(qb.make_forward(info, spacing=0.03, trans=trans)["mri_head_t"], HAND)

    assert np.linalg.norm(hand(made) - apply_trans(shift, hand(true))) < 0.002


def test_a_real_cap_without_fiducials_has_an_anatomy(shared):
    info = mne.io.read_info(shared / "somatosensory/eeg-sep-ave.fif")
    x, y, z = qb.Anatomy.from_template(info).to_mni(places(info)[info.ch_names.index("C3")])
    assert np.linalg.norm([x + 0.065, y + 0.012, z - 0.064]) < 0.02


def test_swapped_ears_are_refused():
    cap = placed(TEN_TWENTY, "standard_1020").get_montage().get_positions()
    numbered = {f"Ch{k}": at for k, at in enumerate(cap["ch_pos"].values())}
    montage = mne.channels.make_dig_montage(numbered, cap["nasion"], cap["rpa"], cap["lpa"])
    with pytest.raises(qb.InputError, match="upside down"):
        read_geometry(mne.create_info(list(numbered), 200, "eeg").set_montage(montage))


def test_the_channel_between_the_ears_is_no_electrode(shared):
    (raw,) = read_recording(shared / "eegmat/Subject00_2.edf", montage="standard_1020").parts
    assert raw.get_channel_types() == [*["eeg"] * 19, "misc", "ecg"]


def _rows(cap, unit):
    marks = dict(Nz=cap["nasion"], LPA=cap["lpa"], RPA=cap["rpa"])
    return {name: " ".join(map(str, at / unit)) for name, at in (cap["ch_pos"] | marks).items()}


def _asa(cap, between):
    rows = _rows(cap, 1e-3)
    head = f"NumberPositions= {len(rows)}\nUnitPosition mm\nPositions\n"
    return head + "\n".join(rows.values()) + "\nLabels\n" + between.join(rows) + "\n"


def _pos(cap):
    rows = [f"{k} {name} {at}" for k, (name, at) in enumerate(_rows(cap, 1e-2).items(), 1)]
    return "\n".join([str(len(rows)), *rows, "23 1.0 2.0 12.0"])


@pytest.mark.parametrize(
    ("name", "write"),
    [("a.elc", lambda c: _asa(c, "\t")), ("b.elc", lambda c: _asa(c, "\n")), ("c.pos", _pos)],
)
def test_digitisers_files_give_their_positions_back(tmp_path, name, write):
    true = placed(TEN_TWENTY, "standard_1020")
    (tmp_path / name).write_text(write(true.get_montage().get_positions()))
    np.testing.assert_allclose(places(placed(TEN_TWENTY, tmp_path / name)), places(true), atol=1e-6)


@pytest.mark.parametrize("line", ["EEG {} {} {}", "{} {} {}", "EEG {} {} {} 85"])
def test_besas_angles_have_the_left_negative(tmp_path, line):
    angles = dict(Cz=(0, 0), T7=(-90, 0), T8=(90, 0), Fpz=(90, 90), Oz=(90, -90), F3=(-60, -51))
    (path := tmp_path / "a.elp").write_text(
        "\n".join(line.format(n, *a) for n, a in angles.items())
    )
    found = read_montage(str(path)).get_positions()["ch_pos"]
    directions = np.array([at / np.linalg.norm(at) for at in found.values()])
    right = [[0, 0, 1], [-1, 0, 0], [1, 0, 0], [0, 1, 0], [0, -1, 0], [-0.545, 0.673, 0.5]]
    np.testing.assert_allclose(directions, right, atol=0.01)


def test_captrak_is_read(shared):
    found = read_montage(str(shared / "formats/captrak.bvct")).get_positions()
    np.testing.assert_allclose(found["ch_pos"]["T7"], [-0.0973, -0.0021, 0.0502], atol=1e-3)


def test_eeglabs_boundary_code_is_a_join(tmp_path):
    events = np.rec.fromarrays([[1.0, -99.0], [50.0, 200.5]], names="type,latency")
    held = dict(nbchan=19.0, pnts=400.0, trials=1.0, srate=200.0, xmin=0.0, xmax=2.0, event=events)
    held["chanlocs"] = np.rec.fromarrays([TEN_TWENTY], names="labels")
    savemat(tmp_path / "a.set", held | dict(data=np.random.default_rng(0).normal(size=(19, 400))))
    marks = Marks.of(read_recording(tmp_path / "a.set").parts[0])
    assert len(marks.events) == 1 and marks.joins.tolist() == [0, 200, 400]


def test_a_cnt_file_reaches_only_its_own_reader_and_a_crash_is_an_error(tmp_path, monkeypatch):
    monkeypatch.setattr(mne.io, "read_raw_ant", lambda *_: pytest.fail("ANT's reader was tried"))
    monkeypatch.setattr("quietbeam.io.vendors.find_spec", lambda _: True)
    monkeypatch.setattr(subprocess, "run", lambda *_, **__: subprocess.CompletedProcess([], -11))
    for start, words in ((b"Version 3.0", "Neuroscan"), (b"RIFF", "ANT's library")):
        (tmp_path / "a.cnt").write_bytes(start + bytes(50))
        with pytest.raises(qb.InputError, match=words):
            read_recording(tmp_path / "a.cnt")


@pytest.mark.parametrize(
    ("events", "control", "tmin"),
    [(None, (-0.2, 0), -0.3), (["1"], (-0.2, 0), -0.3), (None, (None, 0.25), 0)],
)
def test_an_average_that_is_stored_as_continuous_is_one(tmp_path, events, control, tmin):
    info = mne.create_info([*TEN_TWENTY, "STI 014"], 200, [*["eeg"] * 19, "stim"])
    data = np.vstack([np.random.default_rng(0).normal(size=(19, 120)), np.arange(120) // 4 == 15])
    mne.io.RawArray(data, info).save(tmp_path / "a_raw.fif")
    found, _ = load(tmp_path / "a_raw.fif", ReadOptions(), events=events, windows=[control])
    assert isinstance(found, mne.Evoked) and found.tmin == pytest.approx(tmin)


def test_a_name_with_a_stray_mark_is_told():
    with pytest.warns(qb.QuietbeamWarning, match=r"without tone\. \(1×\)"):
        choose_events({"tone": np.arange(9), "tone.": np.array([20])}, ["tone"])


def test_an_egi_folder_of_averages_gives_them(tmp_path):
    info = mne.create_info([*(f"E{k}" for k in range(1, 33)), "VREF"], 250, "eeg").set_meas_date(
        1e9
    )
    info["device_info"] = dict(type="HydroCel GSN 32 1.0")
    data = 1e-6 * np.random.default_rng(0).normal(size=(33, 100))
    average = mne.EvokedArray(data, info, comment="tone", nave=40)
    mne.export.export_evokeds(tmp_path / "a.mff", [average])
    (found,) = read_recording(tmp_path / "a.mff").parts
    assert (found.comment, found.nave) == ("tone", 40)
    np.testing.assert_allclose(found.data, data, atol=1e-11)
