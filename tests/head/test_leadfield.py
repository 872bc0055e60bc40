from dataclasses import replace

import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.transform import Rotation

from quietbeam import InputError
from quietbeam.head.forward.forward import dipole_fields, make_forward
from quietbeam.head.forward.leadfield import as_lead_field, make_lead_field
from quietbeam.head.source_space.layout import find_lattice

SPHERE = mne.make_sphere_model((0, 0.01, 0.04), None)


@pytest.fixture(scope="module")
def few(meg):
    return mne.pick_info(meg, range(0, 306, 11))


@pytest.fixture(scope="module")
def surface(few, cortex):
    return mne.make_forward_solution(few, "fsaverage", cortex, SPHERE)


def test_columns_are_along_head_axes_whatever_the_forward(few, surface):
    index = np.array([700, 3, 41])
    expected = dipole_fields(few, surface["source_rr"][index], SPHERE)[1]
    in_mri = surface.copy()
    to_mri = np.linalg.inv(surface["mri_head_t"]["trans"])
    in_mri["coord_frame"] = mne.io.constants.FIFF.FIFFV_COORD_MRI
    in_mri["source_rr"] = mne.transforms.apply_trans(to_mri, surface["source_rr"])
    gain = surface["sol"]["data"]
    in_mri["sol"]["data"] = (gain.reshape(-1, 3) @ to_mri[:3, :3].T).reshape(gain.shape)
    for forward in (surface, mne.convert_forward_solution(surface, surf_ori=True), in_mri):
        lead = as_lead_field(forward)
        assert_allclose(lead.columns(index), expected.reshape(9, -1), atol=1e-6 * expected.max())
        assert_allclose(lead.layout.positions, surface["source_rr"], atol=1e-9)


def test_a_fixed_forward_is_the_free_one_along_the_normals(surface):
    free = as_lead_field(surface)
    fixed = as_lead_field(mne.convert_forward_solution(surface, force_fixed=True))
    assert (free.n_axes, fixed.n_axes) == (3, 1)
    assert_allclose(free.layout.normals, fixed.layout.normals, atol=1e-6)
    fields = free.columns(slice(50)).reshape(50, 3, -1)
    along = np.einsum("nk,nkc->nc", free.layout.normals[:50], fields)
    assert_allclose(fixed.columns(slice(50)), along, atol=1e-5 * along.max())
    assert fixed.columns(slice(50)).dtype == np.float64


def test_patch_normals_are_mnes(few, cortex):
    src = mne.add_source_space_distances(cortex.copy(), dist_limit=0)
    forward = make_forward(few, src=src, trans="fsaverage")
    fixed = mne.convert_forward_solution(forward, force_fixed=True)
    assert_allclose(as_lead_field(forward).layout.normals, fixed["source_nn"], atol=1e-6)


def test_wrapping_copies_nothing_and_on_demand_is_the_same(few):
    forward = make_forward(few, spacing=0.02)
    held, lazy = as_lead_field(forward), make_lead_field(few, spacing=0.02)
    assert np.shares_memory(held.columns(slice(5, 9)), forward["sol"]["data"])
    assert_array_equal(held.columns(slice(None)), lazy.columns(slice(None)))
    assert_allclose(held.layout.affine, lazy.layout.affine, atol=1e-12)
    assert_array_equal(held.layout.vertices[0], lazy.layout.vertices[0])
    assert as_lead_field(lazy) is lazy
    with pytest.raises(InputError, match="read_forward_solution"):
        as_lead_field("a-fwd.fif")


@given(st.integers(0, 10_000), st.floats(0.001, 0.02))
def test_a_turned_shuffled_lattice_is_found(seed, spacing):
    rng = np.random.default_rng(seed)
    voxels = rng.permutation(np.argwhere(rng.random((9, 7, 8)) < 0.9))
    points = Rotation.random(random_state=seed).apply(voxels * spacing) + rng.normal(size=3) / 50
    affine = find_lattice(points.astype(np.float32).astype(float))
    indices = mne.transforms.apply_trans(np.linalg.inv(affine), points)
    assert_allclose(indices, np.rint(indices), atol=1e-3)
    assert_array_equal(np.rint(indices).min(axis=0), 0)
    assert_allclose(np.linalg.norm(affine[:3, :3], axis=0), spacing, rtol=1e-4)
    assert find_lattice(points + rng.normal(size=points.shape) * spacing / 10) is None


@pytest.mark.parametrize("n", [1, 2, 3])
def test_a_few_points_are_no_lattice(n):
    assert find_lattice(np.arange(3.0 * n).reshape(n, 3)) is None


def test_coarse_is_a_regular_part_of_the_whole(few, trans):
    lead = make_lead_field(few, spacing=0.007, trans=trans)
    coarse = lead.coarse(500)
    assert coarse.layout.spacing == pytest.approx(0.021)
    assert 200 < len(coarse.layout) <= 500
    index = np.searchsorted(lead.layout.vertices[0], coarse.layout.vertices[0])
    assert_array_equal(coarse.columns(slice(None)), lead.columns(index))
    placed = mne.transforms.apply_trans(coarse.layout.affine, coarse.layout.voxels())
    assert_allclose(placed, lead.layout.positions[index], atol=1e-9)
    assert lead.coarse(10**6) is lead


def test_each_kind_of_space_gives_its_estimate(few, cortex, shared, surface):
    mri = str(shared / "subjects/sample/mri/T1.mgz")
    volume = mne.setup_volume_source_space(
        "fsaverage5", 25.0, mri, (0, 0, 0, 0.06), add_interpolator=False
    )
    discrete = mne.setup_volume_source_space(pos=25.0, sphere=(0, 0, 0, 0.06))
    for src, kind, name in [
        (cortex, "surface", ""),
        (volume, "volume", "Vol"),
        (discrete, "discrete", "Vol"),
        (cortex + volume, "mixed", "Mixed"),
    ]:
        forward = make_forward(few, src=src, trans="fsaverage")
        layout = as_lead_field(forward).layout
        assert layout.kind == kind
        assert layout.spacing == (pytest.approx(0.025) if name == "Vol" else None)
        assert type(layout.to_stc(np.ones((len(layout), 2)))).__name__ == f"{name}SourceEstimate"
        vector = layout.to_stc(np.ones((len(layout), 3, 2)), -0.1, 0.1)
        assert type(vector).__name__ == f"{name}VectorSourceEstimate"
        assert_allclose(vector.times, [-0.1, 0])
        part = replace(layout, affine=None).take(np.array([0, len(layout) - 1]))
        assert part.vertices[-1][-1] == forward["src"][-1]["vertno"][-1]
    with pytest.raises(InputError, match="do not fit"):
        layout.to_stc(np.ones((3, 2)))
