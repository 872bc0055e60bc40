"""The cohort's truth is right, and the default keeps its word on one of its people."""

import mne
import numpy as np
import pytest

from benchmarks.cohort.arrays import unit
from benchmarks.cohort.fields import BRAIN, CSF, SCALP, fields_of
from benchmarks.trust.coverage import covered
from quietbeam import simulate
from quietbeam.head.geometry.mesh import Mesh, even_directions

pytestmark = pytest.mark.filterwarnings("ignore::quietbeam.QuietbeamWarning")


def test_the_true_fields_of_four_spheres_are_those_of_mne():
    centre, radii, rays = np.array([0, 0, 0.04]), (0.076, 0.079, 0.085, 0.092), even_directions(400)
    layers = [Mesh.around(centre + radius * rays, rays) for radius in radii]
    meg, eeg = simulate.helmet("mag148", 200), simulate.helmet("eeg64", 200).copy()
    for channel in eeg["chs"]:
        channel["loc"][:6] = [*centre + radii[-1] * unit(channel["loc"][:3] - centre), 0, 0, 0]
    point, moment = np.array([[0.04, 0.01, 0.08]]), np.array([[0, 1.0, 0]])
    sigmas, shares = (BRAIN, CSF, BRAIN / 40, SCALP), np.divide(radii, radii[-1])
    sphere = mne.make_sphere_model(centre, radii[-1], relative_radii=shares, sigmas=sigmas)
    dipole = mne.Dipole([0], point, [1], moment, [100])
    ours = fields_of(layers, 40, point, moment, [0], [meg, eeg])
    for info, (field,), most in zip((meg, eeg), ours, (0.02, 0.06), strict=True):
        known = mne.make_forward_dipole(dipole, sphere, info)[0]["sol"]["data"][:, 0]
        assert np.std(field - known) < most * np.std(known)


def test_radii_hold_patches_of_a_persons_cortex_and_one_stays_one(shared):
    for sensors, most in (("MEG", 2.6), ("EEG", 3)):
        names = [f"{sensors}, {model}, trials" for model in ("MRI", "no MRI")]
        outcomes = [covered(name, 1, seed) for name in names for seed in range(100, 112)]
        error, radius = np.array([own["peaks"][0][:2] for own in outcomes if own["count"]]).T
        assert len(error) >= 20 and np.sum(error > radius) <= 4
        assert np.median(radius) < most * error.mean()
        assert sum(own["count"] > 1 for own in outcomes) <= 5
