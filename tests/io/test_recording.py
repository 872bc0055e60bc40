"""Every format gives back the data, times and events that were put in."""

import gzip
import json
import re
import shutil
import struct

import edfio
import mne
import mne_bids
import numpy as np
import pytest
from scipy.io import savemat

from quietbeam.base.errors import InputError
from quietbeam.base.notes import collect
from quietbeam.io.events import choose_events, read_events
from quietbeam.io.recording import read_recording
from quietbeam.sensors.annotations import Marks

pytestmark = pytest.mark.filterwarnings("ignore::quietbeam.base.errors.QuietbeamWarning")
CAP = ["Fp1", "Fp2", "C3", "Cz", "C4", "O1", "O2"]


def read(path, **options):
    return read_recording(path, **options).parts[0]


def cut_short(path, n_bytes):
    path.write_bytes(path.read_bytes()[:-n_bytes])


def positions(data):
    return np.array([channel["loc"][:3] for channel in data.info["chs"]])


@pytest.fixture
def eeg():
    data = np.random.default_rng(0).normal(0, 1e-5, (len(CAP), 2000))
    raw = mne.io.RawArray(data, mne.create_info(CAP, 200.0, "eeg")).set_montage("colin27_1020")
    return raw.set_annotations(mne.Annotations([2, 4, 6], 0, ["tone", "flash", "tone"]))


@pytest.fixture
def epochs(eeg):
    return mne.Epochs(eeg, tmin=-0.1, tmax=0.3, baseline=None, preload=True)


@pytest.mark.parametrize("name", ["a-ave.fif", "a-epo.fif", "a.dat", "a", "a.fif.gz"])
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_fif_is_recognised_by_content(tmp_path, eeg, epochs, name, pack):
    for kind, data in dict(continuous=eeg, epochs=epochs, averages=epochs.average()).items():
        data.save(tmp_path / "saved.fif", overwrite=True)
        (tmp_path / name).write_bytes(pack((tmp_path / "saved.fif").read_bytes()))
        with collect() as notes:
            recording = read_recording(tmp_path / name)
        assert (recording.kind, notes.warnings) == (kind, [])
        np.testing.assert_allclose(recording.parts[0].get_data(), data.get_data(), atol=1e-11)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("kept", [0.01, 0.5, 0.95])
def test_truncated_fif_is_refused(tmp_path, eeg, epochs, pack, kept):
    for data in (eeg, epochs, epochs.average()):
        data.save(path := tmp_path / "a.fif", overwrite=True)
        content = pack(path.read_bytes())
        path.write_bytes(content[: int(kept * len(content))])
        with pytest.raises(InputError, match=r"Copy it again"):
            read(path)


def test_split_fif_is_read_whole_or_refused(tmp_path, eeg):
    long = mne.io.RawArray(np.tile(eeg.get_data(), 30), eeg.info)
    first, *_, last = long.save(tmp_path / "a_raw.fif", split_size="2MB")
    assert read(first).n_times == long.n_times
    cut_short(last, 5000)
    with pytest.raises(InputError, match="truncated"):
        read(first)
    last.unlink()
    with pytest.raises(InputError, match=last.name):
        read(first)


def test_what_is_no_recording_is_named(tmp_path, shared):
    (tmp_path / "empty.fif").touch()
    (tmp_path / "notes.txt").write_text("hello")
    causes = {
        shared / "audvis" / "baseline-cov.fif": "holds a covariance",
        shared / "magnes148-info.fif": "holds no data",
        tmp_path / "empty.fif": "is empty",
        tmp_path / "notes.txt": "not a recording",
        tmp_path: "not a recording",
        tmp_path / "absent.fif": "does not exist",
    }
    for path, cause in causes.items():
        with pytest.raises(InputError, match=cause):
            read(path)


@pytest.fixture
def ctf(tmp_path, shared):
    name = "somMDYO-18av.ds"
    copy = shutil.copytree(
        shared / "somatosensory" / name, tmp_path / name, copy_function=shutil.copyfile
    )
    copy.chmod(0o755)
    return copy


def as_trials(folder, n_before):
    """Rewrite the average's header, so that it holds four single trials with markers."""
    res4, meg4 = (folder / f"{folder.stem}.{part}" for part in ("res4", "meg4"))
    header = bytearray(res4.read_bytes())
    struct.pack_into(">h", header, 776, 0)
    struct.pack_into(">h2xi", header, 1312, 4, n_before)
    res4.write_bytes(header)
    meg4.write_bytes(meg4.read_bytes() + meg4.read_bytes()[8:])
    (folder / "ClassFile.cls").write_text("CLASSGROUPID:\n3\nNAME:\nBAD\nTRIAL NUMBER\n +1\n")
    marker = "NAME:\n{}\nNUMBER OF SAMPLES:\n2\nLIST OF SAMPLES:\nTRIAL TIME\n+{} +0.0\n+{} +0.0\n"
    markers = marker.format("thumb", 0, 1) + marker.format("index", 2, 3)
    (folder / "MarkerFile.mrk").write_text("NUMBER OF MARKERS:\n2\n" + markers)


def test_a_ctf_average_keeps_its_time_zero_bad_channels_and_references(ctf):
    (average,) = read_recording(ctf).parts
    assert average.times[62] == 0
    assert len(average.info["bads"]) == 7
    assert average.compensation_grade == 3
    assert average.get_channel_types().count("ref_meg") == 29
    np.testing.assert_array_equal(average.data, mne.io.read_raw_ctf(ctf).get_data()[:, :313])


def test_ctf_epochs_are_named_by_their_markers_and_lose_their_bad_trials(ctf):
    as_trials(ctf, n_before=62)
    (ctf / "bad.segments").write_text("4\t0.01\t0.02\n")
    epochs = read(ctf)
    assert epochs.times[62] == 0
    assert epochs.events[:, 0].tolist() == [62, 2 * 313 + 62]
    assert (len(epochs["thumb"]), len(epochs["index"])) == (1, 1)


def test_ctf_trials_with_nothing_before_the_trigger_are_continuous(ctf):
    as_trials(ctf, n_before=0)
    raw = read(ctf)
    assert raw.n_times == 4 * 313
    assert choose_events(read_events(raw), ["index"]).tolist() == [626, 939]


@pytest.mark.parametrize("part", ["res4", "meg4", "hc"])
def test_ctf_with_a_part_missing_is_refused(ctf, part):
    (ctf / f"{ctf.stem}.{part}").unlink()
    with pytest.raises(InputError, match=rf"lacks .*\.{part}"):
        read(ctf)


def test_ctf_that_lost_a_whole_trial_is_refused(ctf):
    cut_short(ctf / f"{ctf.stem}.meg4", 4 * 313 * 181)
    with pytest.raises(InputError, match="truncated"):
        read(ctf)


def test_4d_finds_its_side_files(tmp_path, shared):
    folder = shared / "formats" / "bti"
    for path in (folder, folder / "c,rfDC"):
        assert len(read(path).info["dig"]) > 1000
    shutil.copyfile(folder / "c,rfDC", tmp_path / "c,rfDC")
    with pytest.raises(InputError, match="lacks config"):
        read(tmp_path)
    shutil.copyfile(folder / "config", tmp_path / "config")
    cut_short(tmp_path / "c,rfDC", 9999)
    with pytest.raises(InputError, match="incomplete"):
        read(tmp_path)


def test_kit_is_coregistered_by_its_marker_and_head_shape_files(tmp_path, shared):
    fiducials = np.array([[0, 95, 0], [-75, 0, 0], [75, 0, 0]])
    coils = np.array([[-75, 9, 0], [75, 9, 0], [0, 90, 40], [-40, 80, 40], [40, 80, 40]])
    shift = np.array([3, -5, 40])
    np.savetxt(tmp_path / "elp.txt", np.vstack([fiducials, coils]))
    np.savetxt(tmp_path / "hsp.txt", np.vstack([coils, -coils]))
    in_helmet = (coils - shift) / 1000
    np.savetxt(tmp_path / "mrk.txt", in_helmet[:, [1, 0, 2]] * [1, -1, 1])  # x front, y left
    path = shared / "formats" / "kit160.con"
    files = dict(head_points=tmp_path / "elp.txt", head_shape=tmp_path / "hsp.txt")
    raw = read(path, markers=[tmp_path / "mrk.txt"], **files)
    np.testing.assert_allclose(raw.info["dev_head_t"]["trans"][:3, 3], shift / 1000, atol=1e-4)
    with pytest.raises(InputError, match="also needs --markers"):
        read(path, **files)
    (tmp_path / "a.con").write_bytes(path.read_bytes()[:400_000])
    with pytest.raises(InputError, match=r"truncated|incomplete"):
        read(tmp_path / "a.con")


def test_kit_triggers_are_read_with_the_slope_that_leaves_them_off_at_rest(shared):
    raw = read(shared / "formats" / "kit160.con")
    assert np.median(raw.get_data("stim")) == 0
    assert read_events(raw)


def test_fil_opm(tmp_path):
    data = np.random.default_rng(0).normal(0, 100, (4, 500))
    data[3] = 3.3 * (np.arange(500) // 10 == 20)
    names = ["G2-A-Z", "G2-B-Z", "G2-C-Z"]
    files = {
        "channels.tsv": "name\ttype\tunits\tstatus\n"
        + "".join(f"{name}\tMEGMAG\tfT\tgood\n" for name in names)
        + "NI-TRIG-1\tTRIG\tV\tgood\n",
        "positions.tsv": "name\tPx\tPy\tPz\tOx\tOy\tOz\n"
        + "".join(f"{name}\t{60 * at - 60}\t0\t100\t0\t0\t1\n" for at, name in enumerate(names)),
        "meg.json": json.dumps({"SamplingFrequency": 250, "PowerLineFrequency": 50}),
        "coordsystem.json": json.dumps(
            {"HeadCoilCoordinates": dict(nas=[0, 95.0, 0], lpa=[-75.0, 0, 0], rpa=[75.0, 0, 0])}
        ),
    }
    for name, text in files.items():
        (tmp_path / f"run_{name}").write_text(text)
    data.T.astype(">f4").tofile(path := tmp_path / "run_meg.bin")
    raw = read(path)
    np.testing.assert_allclose(raw.get_data("meg"), data[:3] * 1e-15, rtol=1e-6)
    assert read_events(raw)["NI-TRIG-1"].tolist() == [200]
    assert raw.get_montage().get_positions()["coord_frame"] == "head"
    cut_short(path, 6)
    with pytest.raises(InputError, match="truncated"):
        read(path)


@pytest.mark.parametrize(("name", "body"), [("a.vhdr", "a.eeg"), ("a.edf",) * 2, ("a.set",) * 2])
def test_eeg_formats_with_a_montage(tmp_path, eeg, name, body):
    eeg.export(tmp_path / name)
    raw = read(tmp_path / name, montage="standard_1020")
    np.testing.assert_allclose(raw.get_data(), eeg.get_data(), atol=1e-8)
    np.testing.assert_allclose(positions(raw), positions(eeg), atol=1e-6)
    assert choose_events(read_events(raw), ["tone"]).tolist() == [400, 1200]
    cut_short(tmp_path / body, 3001)
    with pytest.raises(InputError, match=r"truncated|incomplete"):
        read(tmp_path / name)


def test_clinical_channel_names_find_their_positions_in_a_table(tmp_path, eeg):
    rows = [
        f"{name};{x};{y};{z}" for name, (x, y, z) in zip(CAP, positions(eeg) * 1e3, strict=True)
    ]
    (tmp_path / "cap.csv").write_text("\n".join(["Name;X;Y;Z", *rows[:-1]]).replace(".", ","))
    eeg.copy().rename_channels(lambda name: f"EEG {name.upper()}-REF").export(tmp_path / "a.edf")
    with collect() as notes:
        raw = read(tmp_path / "a.edf", montage=str(tmp_path / "cap.csv"))
    np.testing.assert_allclose(positions(raw.pick("eeg")), positions(eeg)[:-1], atol=1e-6)
    assert any("no position for O2-REF" in warning for warning in notes.warnings)
    with pytest.raises(InputError, match="fits the cap"):
        read(tmp_path / "a.edf", montage="GSN-HydroCel-128")


def test_eeglab_epochs(tmp_path, epochs):
    epochs.export(tmp_path / "a.set")
    found = read(tmp_path / "a.set")
    np.testing.assert_allclose(found.times, epochs.times)
    np.testing.assert_allclose(found["tone"].get_data(), epochs["tone"].get_data(), atol=1e-10)


def cells(items):
    array = np.empty(len(items), object)
    array[:] = list(items)
    return array


def test_fieldtrip_eeg_in_microvolts_and_the_ctf_frame(tmp_path, epochs):
    x, y, z = positions(epochs).T * 100
    elec = dict(label=cells(CAP), chanpos=np.c_[y, -x, z], unit="cm", coordsys="ctf")
    trials = dict(trial=cells(epochs.get_data() * 1e6), time=cells([epochs.times] * 3))
    fields = dict(label=cells(CAP), fsample=200.0, trialinfo=[[2.0], [1], [2]], elec=elec, **trials)
    savemat(tmp_path / "a.mat", {"clean": fields})
    found = read(tmp_path / "a.mat")
    np.testing.assert_allclose(found["2"].get_data(), epochs["tone"].get_data())
    np.testing.assert_allclose(positions(found), positions(epochs), atol=1e-6)
    np.testing.assert_allclose(found.times, epochs.times)


def test_a_fieldtrip_meg_average_takes_its_coils_from_the_original(tmp_path, ctf):
    regraded = mne.io.read_raw_ctf(ctf).apply_gradient_compensation(1)
    original = mne.EvokedArray(regraded.get_data(stop=313), regraded.info, tmin=-0.0496)
    labels = [name.partition("-")[0] for name in original.ch_names]
    grad = dict(balance=dict(current="G1BR"))
    fields = dict(
        label=cells(labels[::-1]), avg=original.data[::-1], time=original.times, grad=grad
    )
    savemat(tmp_path / "a.mat", {"timelock": fields})
    found = read(tmp_path / "a.mat", sensors=ctf)
    assert found.compensation_grade == 1
    np.testing.assert_allclose(found.times, original.times, atol=1e-9)
    np.testing.assert_array_equal(positions(found), positions(original)[::-1])
    restored = mne.io.RawArray(found.data, found.info).apply_gradient_compensation(3)
    np.testing.assert_allclose(restored.get_data()[::-1], read(ctf).data, atol=1e-19)
    with pytest.raises(InputError, match="--sensors"):
        read(tmp_path / "a.mat")


def test_bids_side_files_give_bad_channels_events_and_positions(tmp_path, eeg):
    eeg.info["bads"] = ["Cz"]
    path = mne_bids.BIDSPath("01", task="a", datatype="eeg", root=tmp_path)
    options = dict(event_id=dict(tone=5, flash=6), format="BrainVision", allow_preload=True)
    recording = read_recording(mne_bids.write_raw_bids(eeg, path, **options))
    raw = recording.parts[0]
    assert raw.info["bads"] == ["Cz"]
    np.testing.assert_allclose(positions(raw), positions(eeg), atol=1e-6)
    events = read_events(raw, recording.event_table)
    assert events["tone"].tolist() == events["5"].tolist() == [400, 1200]


def test_a_side_file_that_the_format_would_ignore_is_refused(ctf):
    with pytest.raises(InputError, match="--head-shape is for 4D and KIT"):
        read(ctf, head_shape=ctf)


def test_a_warning_of_mnes_becomes_a_note(tmp_path, eeg):
    eeg.export(tmp_path / "a.vhdr")
    with (tmp_path / "a.vmrk").open("a") as markers:
        markers.write("Mk9=Stimulus,S  1,999999,1,0\n")
    with collect() as notes:
        read(tmp_path / "a.vhdr")
    assert any("a.vhdr: Omitted 1 annotation" in warning for warning in notes.warnings)


def test_a_later_part_of_a_split_fif_is_named(tmp_path, eeg):
    long = mne.io.RawArray(np.tile(eeg.get_data(), 30), eeg.info)
    trials = mne.make_fixed_length_epochs(long, 1, preload=True)
    for data, name in ((long, "a_raw.fif"), (trials, "a-epo.fif")):
        first, second, *_ = data.save(tmp_path / name, split_size="2MB")
        with collect() as notes:
            read(first)
            assert not notes.warnings
            read(second)
        assert "later part" in notes.warnings[0] and name in notes.warnings[0]


def test_a_fif_whose_tags_jump_to_the_end_and_back(tmp_path, eeg):
    eeg.save(path := tmp_path / "a_raw.fif")
    content, at = bytearray(path.read_bytes()), 0
    while struct.unpack_from(">i", content, at)[0] != mne.io.constants.FIFF.FIFF_BLOCK_START:
        at += 16 + struct.unpack_from(">i", content, at + 8)[0]
    struct.pack_into(">i", content, at + 12, len(content))
    path.write_bytes(content + struct.pack(">iIii", 108, 0, 0, at + 20))  # a tag that says nothing
    np.testing.assert_allclose(read(path).get_data(), eeg.get_data(), atol=1e-11)


def test_4d_channels_that_are_stored_out_of_order_keep_their_own_samples(tmp_path, shared):
    folder = shutil.copytree(
        shared / "formats" / "bti", tmp_path / "run", copy_function=shutil.copyfile
    )
    right, content = read(shared / "formats" / "bti"), bytearray((folder / "c,rfDC").read_bytes())
    n, header = len(right.ch_names), struct.unpack(">q", content[-8:])[0] & 0x7FFFFFFF
    header += -header % 8
    moved = np.random.default_rng(0).permutation(n)
    kind = {1: ">i2", 2: ">i4", 3: ">f4", 4: ">f8"}[
        struct.unpack_from(">h", content, header + 8)[0]
    ]
    samples = np.frombuffer(content, kind, n * right.n_times).reshape(-1, n)
    samples[:, moved] = samples.copy()
    for record in range(n):
        at = header + 96 + 56 + 104 * record + 64
        struct.pack_into(">i", content, at, moved[struct.unpack_from(">i", content, at)[0]])
    (folder / "c,rfDC").write_bytes(content)
    found = read(folder)
    ours, theirs = (raw.pick("mag") for raw in (found, right))
    order = np.linalg.norm(positions(theirs)[:, None] - positions(ours), axis=2).argmin(axis=1)
    np.testing.assert_allclose(ours.get_data()[order], theirs.get_data(), rtol=1e-6)
    assert (
        read_events(read(folder))["4"].tolist()
        == read_events(read(shared / "formats" / "bti"))["4"].tolist()
    )


def test_an_edf_that_is_longer_than_its_header_says(tmp_path, eeg):
    eeg.export(path := tmp_path / "a.edf")
    content = path.read_bytes()
    path.write_bytes(content + bytes(100))
    with collect() as notes:
        np.testing.assert_allclose(read(path).get_data(), eeg.get_data(), atol=1e-8)
    assert "100 bytes longer" in notes.warnings[0]
    path.write_bytes(content.replace(b"\r\n", b"\n").replace(b"\n", b"\r\n"))
    with pytest.raises(InputError, match="line ends were converted"):
        read(path)


@pytest.mark.parametrize("pause", [0, 3])
def test_a_discontinuous_edf_keeps_its_events_on_their_samples(tmp_path, eeg, pause):
    eeg.export(path := tmp_path / "a.edf")
    content = path.read_bytes().replace(b"EDF+C", b"EDF+D")
    for second in range(9, 4, -1):  # the clock runs on before the sixth record
        later = b"+%d\x14" % (second + pause)
        content = re.sub(
            rb"\+%d\x14(\x14\0.*?\0)\0" % second,
            lambda m, t=later: (t + m[1]).ljust(len(m[0]), b"\0"),
            content,
            count=1,
            flags=re.S,
        )
    path.write_bytes(content.replace(b"+6\x150\x14tone", b"+%d\x150\x14tone" % (6 + pause)))
    with collect() as notes:
        raw = read(path)
    np.testing.assert_allclose(raw.get_data(), eeg.get_data(), atol=1e-8)
    assert read_events(raw)["tone"].tolist() == [400, 1200] and not notes.warnings
    assert Marks.of(raw).joins.tolist() == ([0, 1000, 2000] if pause else [0, 2000])


def test_formats_that_are_left_to_mne(tmp_path):
    counts = np.random.default_rng(0).integers(-99, 99, (len(CAP), 400))
    counts.T.astype("<i2").tofile(tmp_path / "a.dat")
    (tmp_path / "a.lay").write_text(
        "[FileInfo]\nFile=a.dat\nFileType=Interleaved\nSamplingRate=200\nHeaderLength=0\n"
        "Calibration=0.5\nWaveformCount=7\nDataType=0\n[Patient]\nSex=m\nHand=r\n"
        "BirthDate=01/02/90\nTestDate=01/02/2020\nTestTime=10:00:00\n[ChannelMap]\n"
        + "".join(f"{name}={at}\n" for at, name in enumerate(CAP, 1))
    )
    for name in ("a.lay", "a.dat"):
        raw = read(tmp_path / name, montage="standard_1020")
        np.testing.assert_allclose(raw.get_data(), counts * 0.5e-6)
    # The suffixes of Nihon Kohden and Artemis are also those of BrainVision and FIL.
    (tmp_path / "b.EEG").write_bytes(b"EEG-1100A V01.00" + bytes(9))
    (tmp_path / "b.bin").write_bytes(bytes(9))
    (tmp_path / "c.eeg").write_bytes(bytes(9))
    (tmp_path / "d.edf").write_text("version https://git-lfs.github.com/spec/v1")
    causes = {"b.EEG": "Nihon Kohden", "b.bin": "Artemis", "c.eeg": "c.vhdr", "d.edf": "lfs pull"}
    for name, cause in causes.items():
        with pytest.raises(InputError, match=cause):
            read(tmp_path / name)


@pytest.mark.parametrize("suffix", ["edf", "vhdr"])
def test_the_zeros_of_a_broken_download_are_left_out(tmp_path, eeg, suffix):
    eeg.export(path := tmp_path / f"a.{suffix}")
    samples = path.with_suffix(".eeg") if suffix == "vhdr" else path
    content = samples.read_bytes()
    samples.write_bytes(content[: len(content) // 2].ljust(len(content), b"\0"))
    with collect() as notes:
        raw = read(path)
    ((start, stop),) = Marks.of(raw).bad
    changes = np.flatnonzero(np.diff(raw.get_data()).any(axis=0))
    assert (start, stop) == (changes[-1] + 1, raw.n_times) and "no signal" in " ".join(
        notes.warnings
    )


def test_padding_and_zeros_that_are_marked_bad_are_no_damage(tmp_path, eeg):
    for seconds, marks in ((1, None), (4, mne.Annotations(6, 4, "BAD_pause"))):
        eeg[:, -200 * seconds :] = 0
        eeg.set_annotations(marks).save(path := tmp_path / f"{seconds}_raw.fif")
        with collect() as notes:
            assert len(read(path).annotations) == bool(marks) and not notes.warnings


@pytest.mark.parametrize("other_rate", [1, 800])
def test_an_edf_of_several_rates_gives_the_same_eeg_in_pieces_as_whole(tmp_path, eeg, other_rate):
    rows = zip(eeg.get_data() * 1e6, CAP, strict=True)
    signals = [edfio.EdfSignal(row, 200, label=name, physical_dimension="uV") for row, name in rows]
    other = edfio.EdfSignal(np.sin(np.arange(10 * other_rate)), other_rate, label="Pulse")
    edfio.Edf([*signals, other]).write(path := tmp_path / "a.edf")
    with collect() as notes:
        raw = read(path)
    whole = mne.io.read_raw_edf(path, preload=True).get_data(CAP)
    np.testing.assert_allclose(raw.get_data(CAP, 901, 1202), whole[:, 901:1202])
    assert not notes.warnings and raw.preload == (other_rate > 200)
