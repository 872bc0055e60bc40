"""Without an MRI, the grid ends near the brain, but loses none of a real one."""

import mne
import nibabel
import numpy as np
import pytest
from mne.transforms import apply_trans
from scenes import array, locate, trials
from scipy.spatial import KDTree

import quietbeam as qb
from quietbeam.head.forward.leadfield import make_lead_field
from quietbeam.head.geometry.template import fit_template, template_mesh
from quietbeam.head.source_space.brain_mask import may_be_brain


def test_a_real_brain_is_kept_whole_even_with_few_points_and_careless_fiducials(
    meg, sample, shared
):
    image = nibabel.load(shared / "subjects/sample/mri/brain.mgz")
    voxels = 3 * np.argwhere(np.asarray(image.dataobj)[::3, ::3, ::3] > 50)
    brain = apply_trans(image.header.get_vox2ras_tkr(), voxels) / 1e3
    brain = apply_trans(np.linalg.inv(sample.head_to_mri), brain)
    assert may_be_brain(brain, fit_template(meg)).all()
    rng = np.random.default_rng(0)
    for _ in range(5):
        info = mne.pick_info(meg, range(0, 306, 10))
        info["dig"][3:] = [point for point in info["dig"][3:] if rng.random() < 0.4]
        for point in info["dig"][:3]:
            point["r"] = point["r"] + rng.normal(scale=0.005, size=3)
        assert may_be_brain(brain, fit_template(info)).mean() > 0.999


def test_the_grid_reaches_neither_the_air_nor_the_throat(shared):
    info = mne.io.read_info(shared / "somatosensory/magnes248-ave.fif")
    positions = make_lead_field(info, spacing=0.006).layout.positions
    positions = qb.Anatomy.from_template(info).to_mni(positions)
    assert template_mesh("head").contains(0.98 * positions[positions[:, 2] > 0.01]).all()
    skull = template_mesh("inner_skull-bem")
    beyond = positions[~skull.contains(positions) & (positions[:, 1] < 0.03)]  # behind the eyes
    assert KDTree(skull.vertices).query(beyond)[0].max() < 0.02


@pytest.mark.filterwarnings("ignore::quietbeam.QuietbeamWarning")
@pytest.mark.parametrize(("place", "is_reached"), [((33, 60, -38), True), ((0, 0, -70), False)])
def test_a_field_from_the_eye_or_the_throat_is_told(place, is_reached):
    info = array()[0]
    position = apply_trans(np.linalg.inv(fit_template(info)), np.array(place) / 1e3)
    data = trials([qb.simulate.Dipole(position, (1, 0, 0), 4e-7)])
    assert ("share of the eyes" in locate(data).notes.choices) == is_reached
    result = locate(data, n_sources=1, reject=None)
    assert result.peaks[0].region == ("outside the brain" if is_reached else "away from the cortex")
    assert any("edge of the grid" in said for said in result.notes.warnings) != is_reached
    assert (np.linalg.norm(result.peaks[0].position - position) < 0.003) == is_reached
