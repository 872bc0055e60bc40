"""MEG from FieldTrip's own ``grad`` has the fields of the recording that it came from."""

import mne
import numpy as np
import pytest
from mne.transforms import apply_trans
from release.surface import run
from scipy.io import savemat

import quietbeam as qb
from quietbeam.base.errors import InputError
from quietbeam.base.notes import collect
from quietbeam.io.recording import read_recording

pytestmark = pytest.mark.filterwarnings("ignore::quietbeam.base.errors.QuietbeamWarning")
CTF = "somatosensory/somMDYO-18av.ds"
# For each type of coil, FieldTrip's points: x and z in the coil's own frame, and the weight.
POINTS = {
    5001: [(0, 0, 1), (0, 0.05, -1)],
    5002: [(0, 0, 1)],
    5003: [(0, 0, 1), (0, 0.0786, -1)],
    5004: [(0.0393, 0, 1), (-0.0393, 0, -1)],
    3012: [(-0.008, 0, -1), (0.008, 0, 1)],
    3024: [(0, 0, 1)],
    4001: [(0, 0, 1)],
}


def cells(items):
    array = np.empty(len(items), object)
    array[:] = list(items)
    return array


def grad_of(info, frame="ctf"):
    """In centimetres, with the compensation in its weights."""
    channels = [info["chs"][at] for at in mne.pick_types(info, meg=True, exclude=[])]
    names, coils = [channel["ch_name"] for channel in channels], []
    for row, channel in enumerate(channels):
        at, ex, _, ez = channel["loc"].reshape(4, 3)
        coils += [
            (row, w, at + x * ex + z * ez, ez) for x, z, w in POINTS[channel["coil_type"] & 0xFFFF]
        ]
    rows, weights, points, normals = map(np.array, zip(*coils, strict=True))
    tra = (np.arange(len(names))[:, None] == rows) * weights * 1.0
    for table in (c["data"] for c in info["comps"] if c["kind"] == info.compensation_grade):
        own, references = ([names.index(n) for n in table[k]] for k in ("row_names", "col_names"))
        tra[own] -= table["data"] @ tra[references]
    axes = np.array([[0, 1, 0], [-1, 0, 0], [0, 0, 1]]) if frame == "ctf" else np.eye(3)
    return dict(
        label=cells([name.partition("-")[0] for name in names]),
        coilpos=100 * apply_trans(info["dev_head_t"], points) @ axes.T,
        coilori=apply_trans(info["dev_head_t"], normals, move=False) @ axes.T,
        tra=tra,
        unit="cm",
    )


def field(info):
    """Of one dipole, at the MEG channels."""
    sphere = mne.make_sphere_model((0, 0, 0.04), None)
    dipole = mne.Dipole([0], [[-0.04, 0.01, 0.08]], [1e-8], [[0, 1, 0]], [1])
    info = info.copy()
    info["bads"] = []
    return mne.make_forward_dipole(dipole, sphere, info)[0]["sol"]["data"][:, 0] * 1e-8


def saved(path, labels, values, **fields):
    average = np.outer(values, np.ones(5))
    savemat(path, {"a": dict(label=cells(labels), avg=average, time=np.arange(5) / 100, **fields)})
    return path


def read(path, **options):
    with collect() as notes:
        return read_recording(path, **options).parts[0], " ".join(notes.warnings)


def error(found):
    """Between the data of a dipole, and the field that their info predicts."""
    meg = mne.pick_types(found.info, meg=True, ref_meg=False, exclude=[])
    data, expected = found.data[meg, 0], field(found.info)
    return np.linalg.norm(data - expected) / np.linalg.norm(expected)


@pytest.mark.parametrize("with_sensors", [False, True])
def test_compensated_ctf_after_ica_without_its_references(shared, tmp_path, with_sensors):
    info = read(shared / CTF)[0].info
    grad = grad_of(info)
    is_meg = np.array([name.startswith("M") for name in grad["label"]])
    artefacts = np.linalg.qr(np.random.default_rng(0).normal(size=(is_meg.sum(), 3)))[0]
    grad["tra"] = grad["tra"][is_meg] - artefacts @ artefacts.T @ grad["tra"][is_meg]
    grad["label"] = grad["label"][is_meg]
    grad["balance"] = dict(current="invcomp", previous=cells(["comp", "G3BR", "none"]))
    original = mne.io.read_raw_ctf(shared / CTF).apply_gradient_compensation(0)
    original.save(tmp_path / "grade0_raw.fif")
    path = saved(tmp_path / "a.mat", grad["label"][:0:-1], field(info)[:0:-1], grad=grad)
    found, said = read(path, sensors=tmp_path / "grade0_raw.fif" if with_sensors else None)
    assert (found.compensation_grade, said) == (3, "")
    assert error(found) < 0.03
    assert np.linalg.norm(field(original.info) - field(info)) > 0.1 * np.linalg.norm(field(info))


def test_gradiometers_that_are_wound_the_other_way(shared, tmp_path):
    info = read(shared / CTF)[0].info
    grad = grad_of(info)
    signs = (-1.0) ** np.arange(len(grad["label"]))
    grad["tra"] *= signs[:, None]
    is_meg = np.array([name.startswith("M") for name in grad["label"]])
    path = saved(tmp_path / "a.mat", grad["label"][is_meg], signs[is_meg] * field(info), grad=grad)
    assert error(read(path)[0]) < 0.01


def test_neuromag(shared, tmp_path):
    info = mne.io.read_raw(shared / "audvis" / "audvis_raw.fif").pick("meg").del_proj().info
    grad = grad_of(info, "neuromag")
    found = read(saved(tmp_path / "a.mat", grad["label"], field(info), grad=grad))[0]
    assert found.get_channel_types() == info.get_channel_types() and error(found) < 0.01
    path = saved(tmp_path / "a.mat", grad["label"], field(info), grad=grad | dict(coordsys="dewar"))
    with pytest.raises(InputError, match=r"'dewar'.*--sensors"):
        read(path)


@pytest.mark.parametrize(("name", "label"), [("bti", "A58"), ("kit160.con", "AG058")])
def test_the_vendors_own_names_find_their_channels(shared, tmp_path, name, label):
    original = read(shared / "formats" / name)[0]
    path = saved(tmp_path / "a.mat", [label, label[:-1] + "9"], [1e-13, 2e-13])
    found = read(path, sensors=shared / "formats" / name)[0]
    assert (found.ch_names[0], found.info["sfreq"]) == (label, 100)
    expected = original.info["chs"][57]["loc"]
    np.testing.assert_array_equal(found.info["chs"][0]["loc"], expected)


def test_a_real_average_is_localised_from_its_grad_and_anothers_sensors_are_named(shared, tmp_path):
    path = shared / "formats" / "fieldtrip-avgFIC.mat"
    windows = "--active 0.3 0.6 --control start 0 --spacing 8 --no-report"
    code, said = run(f"localize {path} {windows} --out {tmp_path}/o")
    assert code == 0, said
    # One dipole in a sphere, with the coils and weights of grad, explains 94 % of the left sensors.
    fitted = (-40, 31, 65)
    assert np.linalg.norm(qb.load(tmp_path / "o").peaks[0].position * 1e3 - fitted) < 10
    assert "another person" in read(path, sensors=shared / CTF)[1]


def test_trials_of_unequal_length_and_trials_kept_in_a_timelock(tmp_path):
    names, times = ["Fp1", "Fp2", "C3", "C4", "O1", "O2"], np.arange(-10, 30) / 100
    data = np.random.default_rng(0).normal(0, 1e-5, (3, 6, 40))
    spans = [slice(0, 40), slice(2, 40), slice(0, 35)]
    trials = cells([trial[:, span] for trial, span in zip(data, spans, strict=True)])
    ragged = dict(trial=trials, time=cells([times[span] for span in spans]))
    kept = dict(trial=data[:, :, 2:35], time=times[2:35], dimord="rpt_chan_time")
    for fields in (ragged, kept):
        savemat(tmp_path / "a.mat", {"a": dict(label=cells(names), **fields)})
        found, said = read(tmp_path / "a.mat", montage="standard_1020")
        np.testing.assert_allclose(found.get_data(), data[:, :, 2:35])
        assert found.tmin == -0.08 and ("cut to -0.08 to 0.24 s" in said) == (fields is ragged)
