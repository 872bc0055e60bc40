"""Arrays of optically pumped magnetometers, and lead fields from other programs."""

import json

import mne
import numpy as np
import pytest
from mne.transforms import apply_trans
from scenes import LEFT, RIGHT, array, dipole, locate, miss, trials
from scipy.io import savemat

import quietbeam as qb
from quietbeam import simulate
from quietbeam.head.forward.forward import dipole_fields
from quietbeam.head.forward.mne_solver import solve
from quietbeam.io.recording import read_recording

OPMS = ["opm64", "opm128", "opm192"]


def with_room(data, size, seed=0):
    """Uniform fields and a gradient, with a part that is locked to the event."""
    places, axes = np.hsplit(
        np.array([c["loc"][[0, 1, 2, 9, 10, 11]] for c in data.info["chs"]]), 2
    )
    patterns = np.column_stack([axes, 5 * (places[:, 0] * axes[:, 1] + places[:, 1] * axes[:, 0])])
    courses = np.random.default_rng(seed).normal(size=(len(data), 4, len(data.times)))
    courses += 3 * simulate.Pulse()(data.times)
    return data.copy().apply_function(lambda x: x + size * patterns @ courses, channel_wise=False)


@pytest.mark.parametrize("name", OPMS)
def test_the_room_is_removed_only_where_it_is_loud(name):
    quiet = trials([dipole()], name)
    for data, removed in ((quiet, None), (with_room(quiet, 3e-11), 8)):
        result = locate(data, array(name)[1])
        assert result.notes.choices.get("fields of the room") == removed
        assert len(result.peaks) == 1 and miss(result) < 4
        assert result.peaks[0].moment == pytest.approx(60e-9, rel=0.25)


@pytest.mark.long
@pytest.mark.parametrize("name", OPMS)
def test_errors_of_gain_and_orientation_make_no_second_source(name):
    for seed in range(4):
        rng, info = np.random.default_rng(seed), simulate.helmet(name, 200)
        true = info.copy()
        for channel in true["chs"]:
            turn = mne.transforms.rotation(*rng.normal(0, np.radians(2), 3))[:3, :3]
            channel["loc"][3:] = (channel["loc"][3:].reshape(3, 3) @ turn).ravel()
        made = simulate.epochs(true, [dipole(nam=600)], n_trials=30, seed=seed)
        gains = rng.normal(1, 0.03, (len(info.ch_names), 1))
        result = locate(
            mne.EpochsArray(gains * made.get_data(), info, tmin=made.tmin), array(name)[1]
        )
        assert len(result.peaks) == 1 and miss(result) < 1e3 * result.peaks[0].radius < 12


def test_a_users_definition_of_a_known_coil_is_honoured(tmp_path):
    info, sphere = array("opm64")[0], mne.make_sphere_model((0, 0, 0.04), None)
    usual = dipole_fields(info, RIGHT, sphere)[1]
    lines = (f'1 8002 {k} 1 0.002 0 "raised"\n 1.0 0 0 0.01 0 0 1\n' for k in range(3))
    (tmp_path / "coil.dat").write_text("".join(lines))
    with mne.use_coil_def(tmp_path / "coil.dat"):
        ours = dipole_fields(info, RIGHT, sphere)[1]
        theirs = solve(info, info["chs"], RIGHT[None], sphere, np.eye(4))[1]
    assert np.linalg.norm(ours - theirs) < 1e-4 * np.linalg.norm(ours - usual)
    np.testing.assert_array_equal(dipole_fields(info, RIGHT, sphere)[1], usual)


@pytest.mark.parametrize("field", ["HeadCoilCoordinates", "AnatomicalLandmarkCoordinates", "Other"])
def test_a_real_two_axis_array_is_read_with_its_landmarks(shared, tmp_path, field):
    table = (shared / "formats/opm-fil-positions.tsv").read_text()
    names = [line.split()[0] for line in table.splitlines()[1:]]
    marks = dict(nas=[0, 100, -30], lpa=[-75, 0, -30], rpa=[75, 0, -30])
    files = {
        "positions.tsv": table,
        "channels.tsv": "name\ttype\tunits\tstatus\n"
        + "".join(f"{n}\tMEGMAG\tfT\tgood\n" for n in names),
        "meg.json": '{"SamplingFrequency": 200, "PowerLineFrequency": 50}',
        "coordsystem.json": json.dumps({field: marks}),
    }
    for ending, text in files.items():
        (tmp_path / f"a_{ending}").write_text(text)
    np.random.default_rng(0).normal(size=(50, len(names))).astype(">f4").tofile(
        tmp_path / "a_meg.bin"
    )
    info = read_recording(tmp_path / "a_meg.bin").parts[0].info
    np.testing.assert_allclose(
        info["dev_head_t"]["trans"][:3, 3], [0, 0, 0.03 * (field != "Other")], atol=1e-9
    )


@pytest.mark.long
def test_sensors_in_the_scanners_frame(shared):
    t1, real = (
        shared / "subjects/sample/mri/T1.mgz",
        mne.io.read_info(shared / "audvis/audvis_raw.fif"),
    )
    lab = qb.Anatomy.from_mri(t1, trans=shared / "audvis/audvis-trans.fif")
    real = mne.pick_info(real, mne.pick_types(real, meg="mag"))
    real["projs"].clear()
    made = simulate.epochs(real, [dipole(LEFT, 100)], n_trials=30, seed=1)
    info = mne.create_info(real.ch_names, real["sfreq"], "mag")
    affine = lab.mri_to_scanner @ lab.head_to_mri @ real["dev_head_t"]["trans"]
    for channel, own in zip(info["chs"], real["chs"], strict=True):
        axes = own["loc"][3:].reshape(3, 3) @ affine[:3, :3].T
        channel.update(loc=np.r_[apply_trans(affine, own["loc"][:3]), axes.ravel()])
    info["dev_head_t"] = mne.Transform("meg", "head")
    anatomy = qb.Anatomy.from_mri(t1, info, trans="scanner")
    forward = qb.make_forward(info, spacing=0.012, anatomy=anatomy)
    result = locate(mne.EpochsArray(made.get_data(), info, tmin=made.tmin), forward)
    assert "BEM" in result.notes.choices["head_model"] and not result.notes.warnings
    assert (
        np.linalg.norm(anatomy.to_scanner(result.peaks[0].position) - lab.to_scanner(LEFT)) < 0.006
    )


def theirs(name):
    info, forward = array(name)
    gain = forward["sol"]["data"].reshape(len(info.ch_names), -1, 3)
    return info, gain, forward["source_rr"]


@pytest.mark.parametrize("name", ["eeg64", "mag148"])
def test_a_lead_field_in_any_unit_and_order_locates_as_ours(name):
    (info, gain, positions), data = theirs(name), trials([dipole(nam=100)], name)
    forward = qb.import_forward(info, 1e-6 * gain[::-1], positions, info.ch_names[::-1])
    given, own = (locate(data, lead).peaks[0] for lead in (forward, array(name)[1]))
    assert np.linalg.norm(given.position - own.position) < 0.001
    assert given.moment == pytest.approx(own.moment, rel=0.05)


def test_a_lead_field_in_a_wrong_frame_or_order_is_refused():
    info, gain, positions = theirs("eeg64")
    for wrong in (
        (gain, positions[:, [1, 0, 2]]),
        (gain[::-1], positions),
        (gain[..., ::-1], positions),
    ):
        with pytest.raises(qb.InputError, match="unlike any head"):
            qb.import_forward(info, *wrong, info.ch_names)
    with pytest.raises(qb.InputError, match="metres"):
        qb.import_forward(info, gain, 1e3 * positions, info.ch_names)


@pytest.mark.parametrize("program", ["FieldTrip", "Brainstorm"])
def test_other_programs_files_in_ctfs_frame(tmp_path, program):
    info, gain, positions = theirs("eeg64")
    turn = np.array([[0, 1, 0], [-1, 0, 0], [0, 0, 1]])  # to the front, the left and up
    fields, points, names = gain @ turn.T, positions @ turn.T, np.array(info.ch_names, object)
    if program == "FieldTrip":
        cells = np.empty(len(points) + 1, object)
        cells[:] = [*fields.swapaxes(0, 1), np.zeros((0, 0))]
        held = dict(pos=100 * np.vstack([points, [1, 1, 1]]), unit="cm", coordsys="ctf")
        savemat(tmp_path / "a.mat", dict(grid=held | dict(leadfield=cells, label=names)))
    else:
        savemat(tmp_path / "a.mat", dict(Gain=fields.reshape(64, -1), GridLoc=points))
        savemat(tmp_path / "channel.mat", dict(Channel=np.rec.fromarrays([names], names="Name")))
    forward = qb.import_forward(info, tmp_path / "a.mat")
    np.testing.assert_allclose(forward["source_rr"], positions, atol=1e-7)
    np.testing.assert_allclose(forward["sol"]["data"], gain.reshape(64, -1), atol=1e-4)
