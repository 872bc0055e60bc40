"""Recordings that say too little about the head."""

import mne
import numpy as np
import pytest
from mne.io.constants import FIFF
from numpy.testing import assert_allclose

from quietbeam import InputError
from quietbeam.base.notes import collect
from quietbeam.head.anatomy.anatomy import Anatomy
from quietbeam.head.forward.forward import make_forward
from quietbeam.head.forward.leadfield import as_lead_field, make_lead_field
from quietbeam.head.geometry.sphere_fit import fit_sphere

pytestmark = pytest.mark.filterwarnings("ignore::quietbeam.QuietbeamWarning")
CARDINAL, EEG, EXTRA = FIFF.FIFFV_POINT_CARDINAL, FIFF.FIFFV_POINT_EEG, FIFF.FIFFV_POINT_EXTRA


def keeping(info, kinds):
    info = info.copy()
    info["dig"][:] = [point for point in info["dig"] if point["kind"] in kinds]
    return info


def warnings_of(info, **options):
    return " ".join(as_lead_field(make_forward(info, spacing=0.03, **options)).notes.warnings)


def test_a_complete_recording_has_mnes_sphere_and_no_warning(meg):
    radius, centre, _ = mne.bem.fit_sphere_to_headshape(meg, units="m")
    assert_allclose(np.hstack(fit_sphere(meg)), [*centre, radius], atol=1e-6)
    assert warnings_of(meg) == ""


@pytest.mark.parametrize(
    ("kinds", "said"),
    [((CARDINAL, EEG), "EEG electrodes"), ((CARDINAL,), "from the fiducials"), ((), "helmet")],
)
def test_each_fallback_is_stated_and_near(meg, kinds, said):
    info = keeping(meg, kinds)
    assert said in warnings_of(info)
    assert np.linalg.norm(fit_sphere(info)[0] - fit_sphere(meg)[0]) < 0.012


def test_the_subjects_mri_stands_in_for_a_head_shape(meg, sample):
    options = dict(spacing=0.03, anatomy=sample, head_model="sphere")
    notes = make_lead_field(keeping(meg, (CARDINAL,)), **options).notes
    assert not notes.warnings
    assert np.linalg.norm(notes.choices["sphere_centre_mm"] - 1e3 * fit_sphere(meg)[0]) < 8


def test_a_stray_point_does_not_move_the_sphere(meg):
    info = meg.copy()
    info["dig"][-1]["r"] = np.array([0.4, 0.1, 0.3])
    info["dig"][-2]["r"] = np.array([0.0, 0.0, 0.2])
    assert np.linalg.norm(fit_sphere(info)[0] - fit_sphere(meg)[0]) < 0.002


def test_a_shape_of_the_front_half_alone_is_not_trusted(meg):
    info = keeping(meg, (CARDINAL, EXTRA))
    info["dig"][:] = [p for p in info["dig"] if p["kind"] == CARDINAL or p["r"][1] > 0]
    assert "from the fiducials" in warnings_of(info)


@pytest.mark.parametrize("state", ["missing", "the identity"])
def test_without_a_head_position_the_grid_stays_in_the_helmet(meg, state):
    info = meg.copy()
    info["dev_head_t"] = None if state == "missing" else mne.transforms.Transform("meg", "head")
    assert f"device-to-head transform is {state}" in warnings_of(info)
    true_centre = mne.transforms.apply_trans(
        np.linalg.inv(meg["dev_head_t"]["trans"]), fit_sphere(meg)[0]
    )
    assert np.linalg.norm(fit_sphere(info)[0] - true_centre) < 0.01
    assert Anatomy.from_template(info) is None


def test_a_bem_needs_the_head_position(meg, bem, trans):
    info = meg.copy()
    info["dev_head_t"] = None
    with pytest.raises(InputError, match="dev_head_t"):
        make_forward(info, head_model=bem, trans=trans)


def test_a_head_outside_the_helmet_is_flagged(meg):
    info = meg.copy()
    info["dev_head_t"]["trans"][2, 3] += 0.1
    assert "does not sit inside the helmet" in warnings_of(info)


def test_eeg_without_positions(both):
    with pytest.raises(InputError, match="set_montage"):
        make_forward(mne.create_info(["Cz", "Pz"], 100, "eeg"))
    info = both.copy()
    for k in mne.pick_types(info, eeg=True):
        info["chs"][k]["loc"][:] = np.nan
    lead = make_lead_field(info)
    assert len(lead.ch_names) == 306
    assert "EEG 001" in lead.notes.warnings[0]


def test_eeg_positions_in_millimetres_are_rescaled_on_a_copy(shared):
    info = mne.io.read_info(shared / "formats" / "eeg-words-epo.fif")
    with collect() as notes:
        assert fit_sphere(info)[1] == pytest.approx(0.085, abs=1e-4)
    assert "millimetres" in notes.warnings[0]
    assert np.linalg.norm(info["chs"][0]["loc"][:3]) == pytest.approx(85, abs=0.1)


def test_a_one_layer_bem_cannot_model_eeg(both, eeg, bem, trans):
    with pytest.raises(InputError, match="three-layer"):
        make_forward(eeg, head_model=bem, trans=trans)
    few = mne.pick_info(both, range(0, 375, 20))
    assert "EEG channels are left out" in warnings_of(few, head_model=bem, trans=trans)


def test_compensated_data_need_their_references(ctf):
    info = mne.pick_info(ctf.info, mne.pick_types(ctf.info, meg=True, ref_meg=False))
    with pytest.raises(InputError, match="reference channels"):
        make_forward(info)


def test_a_few_sensors_and_nothing_else_need_a_given_sphere(meg):
    info = mne.pick_info(keeping(meg, ()), range(6))
    with pytest.raises(InputError, match="make_sphere_model"):
        make_forward(info)
    for radius in (None, 0.09):
        sphere = mne.make_sphere_model((0, 0, 0.04), radius)
        assert make_forward(info, spacing=0.03, head_model=sphere)["nchan"] == 6
