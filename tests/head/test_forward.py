import os
import subprocess
import sys
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import mne
import nibabel
import numba
import numpy as np
import pytest
from mne.io.constants import FIFF
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial import KDTree

from quietbeam import InputError, QuietbeamWarning
from quietbeam.head.forward.bem import solve_bem
from quietbeam.head.forward.build import head_model_of
from quietbeam.head.forward.forward import dipole_fields, make_forward
from quietbeam.head.forward.leadfield import as_lead_field, make_lead_field
from quietbeam.head.geometry.coils import sphere_coils
from quietbeam.head.geometry.mesh import Mesh, even_directions
from quietbeam.head.geometry.sphere_fit import fit_sphere, local_centres

pytestmark = pytest.mark.filterwarnings("ignore::quietbeam.QuietbeamWarning")
CENTRE = (0.002, 0.01, 0.04)


def assert_same_fields(ours, theirs, tolerance=1e-5):
    assert ours["sol"]["row_names"] == theirs["sol"]["row_names"]
    assert_allclose(ours["source_rr"], theirs["source_rr"], atol=1e-6)
    ours, theirs = ours["sol"]["data"], theirs["sol"]["data"]
    assert (np.abs(ours - theirs).max(axis=1) < tolerance * np.abs(theirs).max(axis=1)).all()


def with_coils(info, coil_type):
    info = info.copy()
    for channel in info["chs"]:
        channel["coil_type"] = coil_type
    return info


@pytest.fixture(scope="module")
def systems(shared, meg, ctf):
    return {
        "vectorview": meg,
        **{f"ctf-{g}": ctf.copy().apply_gradient_compensation(g).info for g in (0, 1, 3)},
        "4d": mne.io.read_info(shared / "somatosensory" / "magnes248-ave.fif"),
        "kit": mne.io.read_raw_kit(shared / "formats" / "kit160.con").info,
        "quspin": with_coils(meg, FIFF.FIFFV_COIL_QUSPIN_ZFOPM_MAG2),
        "fieldline": with_coils(meg, FIFF.FIFFV_COIL_FIELDLINE_OPM_MAG_GEN1),
    }


@pytest.mark.parametrize(
    "name", ["vectorview", "ctf-0", "ctf-1", "ctf-3", "4d", "kit", "quspin", "fieldline"]
)
def test_sphere_equals_mne(systems, name):
    sphere = mne.make_sphere_model(CENTRE, None)
    ours = make_forward(systems[name], spacing=0.027, head_model=sphere)
    theirs = mne.make_forward_solution(
        systems[name], None, ours["src"], sphere, ignore_ref=name == "kit"
    )
    assert_same_fields(ours, theirs)
    assert as_lead_field(ours).grade == systems[name].compensation_grade


def test_default_for_meg_and_eeg_equals_mne_on_its_own_fit(both):
    ours = make_forward(both, spacing=0.027)
    sphere = mne.make_sphere_model("auto", "auto", both)
    assert_same_fields(ours, mne.make_forward_solution(both, None, ours["src"], sphere), 1e-4)


def test_surface_space_equals_mne_inside_the_innermost_layer(meg, cortex):
    few = mne.pick_info(meg, range(0, 306, 10))
    sphere, before = mne.make_sphere_model(CENTRE, 0.09), cortex.copy()
    with pytest.warns(QuietbeamWarning, match="outside the head model"):
        ours = make_forward(few, src=cortex, trans="fsaverage", head_model=sphere)
    whole = mne.make_forward_solution(few, "fsaverage", cortex, mne.make_sphere_model(CENTRE, None))
    inside = np.linalg.norm(whole["source_rr"] - CENTRE, axis=1) <= 0.081
    vertices = [s["vertno"][k] for s, k in zip(cortex, np.split(inside, 2), strict=True)]
    kept = mne.SourceEstimate(np.ones((inside.sum(), 1)), vertices, 0, 1)
    theirs = mne.forward.restrict_forward_to_stc(whole, kept)
    ours, theirs = (mne.convert_forward_solution(f, force_fixed=True) for f in (ours, theirs))
    assert_same_fields(ours, theirs)
    assert_array_equal(cortex[0]["rr"], before[0]["rr"])
    assert_array_equal(cortex[0]["vertno"], before[0]["vertno"])


def test_bem_equals_mne(both, bem3, trans):
    few = mne.pick_info(both, range(0, 375, 9))
    ours = make_forward(few, spacing=0.027, head_model=bem3, trans=trans)
    assert_same_fields(ours, mne.make_forward_solution(few, trans, ours["src"], bem3))


@pytest.mark.parametrize("reference", [np.nan, 0.0, None])
def test_bem_equals_mne_for_electrodes_anywhere_and_any_reference(eeg, bem3, trans, reference):
    info, rng = eeg.copy(), np.random.default_rng(0)
    for channel in info["chs"]:
        channel["loc"][:6] += rng.normal(scale=0.008, size=6)
        if reference is not None:
            channel["loc"][3:6] = reference
    ours = make_forward(info, spacing=0.03, head_model=bem3, trans=trans)
    assert_same_fields(ours, mne.make_forward_solution(info, trans, ours["src"], bem3))


def test_a_bem_of_nested_spheres_equals_sarvas_and_mne_takes_it_from_the_cache(both):
    few, identity = mne.pick_info(both, range(0, 375, 9)), mne.Transform("head", "mri")
    layers = [Mesh.around(CENTRE + r * even_directions(150)) for r in (0.075, 0.082, 0.09)]
    solve_bem(layers)
    bem, at = solve_bem(layers), np.array([[-0.03, 0.01, 0.06]])
    fields = dipole_fields(few, at, bem, identity)[1]
    src = mne.setup_volume_source_space(pos=dict(rr=at, nn=np.ones((1, 3))))
    theirs = mne.make_forward_solution(few, identity, src, bem)["sol"]["data"].T
    assert (np.abs(fields[0] - theirs).max(axis=0) < 1e-4 * np.abs(theirs).max(axis=0)).all()
    sphere = dipole_fields(few, at, mne.make_sphere_model(CENTRE, None))[1]
    finer = solve_bem([Mesh.around(CENTRE + 0.075 * even_directions(600))])
    fields = dipole_fields(few, at, finer, identity)[1]
    assert_allclose(fields, sphere, atol=0.02 * np.abs(sphere).max())


def test_bem_grid_is_mnes_own(meg, bem, trans):
    ours = make_forward(mne.pick_info(meg, [0]), spacing=0.009, head_model=bem, trans=trans)
    theirs = mne.setup_volume_source_space(pos=9, bem=bem)
    assert_array_equal(ours["src"][0]["vertno"], theirs[0]["vertno"])


def test_a_fine_bem_grid_is_computed_block_by_block(meg, bem, trans):
    tracemalloc.start()
    lead = make_lead_field(meg, spacing=0.002, head_model=bem, trans=trans)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.15 * 24 * len(lead.layout) * len(lead.ch_names)
    index = np.arange(0, len(lead.layout), 500)
    whole = dipole_fields(meg, lead.layout.positions[index], bem, trans)[1]
    assert_allclose(lead.columns(index), whole.reshape(-1, 306))


def test_compensated_bem_equals_mne(ctf, bem3, trans):
    point = np.array([[-0.03, 0.01, 0.08]])
    model = mne.read_bem_solution(bem3)
    info = ctf.info.copy()
    info["dev_head_t"]["trans"][2, 3] += 0.01
    dipole = mne.Dipole([0], point, [1], [[0, 1, 0]], [1])
    theirs = mne.make_forward_dipole(dipole, model, info, trans)[0]["sol"]["data"][:, 0]
    ours = dipole_fields(info, point, model, trans)[1][0, 1]
    assert_allclose(ours, theirs, atol=1e-5 * np.abs(theirs).max())


def test_cache_is_keyed_by_content_and_survives_damage(eeg, tmp_path, monkeypatch):
    monkeypatch.setenv("QUIETBEAM_CACHE", str(tmp_path))
    calls, solver = [], mne.make_forward_solution
    monkeypatch.setattr(
        mne, "make_forward_solution", lambda *a, **k: calls.append(1) or solver(*a, **k)
    )
    sphere = mne.make_sphere_model(CENTRE, 0.09)

    def gain(info):
        return make_forward(info, spacing=0.02, head_model=sphere)["sol"]["data"]

    first = gain(eeg)
    assert_array_equal(gain(eeg.copy()), first)
    assert len(calls) == 1
    (file,) = tmp_path.iterdir()
    file.write_bytes(file.read_bytes()[:1000])
    assert_array_equal(gain(eeg), first)
    moved = eeg.copy()
    moved["chs"][0]["loc"][0] += 0.001
    assert not np.allclose(gain(moved), first)
    assert len(calls) == 3
    monkeypatch.setenv("QUIETBEAM_CACHE", str(file / "below-a-file"))
    assert_array_equal(gain(eeg), first)


def test_mne_accepts_the_forward(meg, sample, tmp_path):
    forward = make_forward(meg, spacing=0.025, anatomy=sample, head_model="sphere")
    forward.save(tmp_path / "a-fwd.fif")
    again = mne.read_forward_solution(tmp_path / "a-fwd.fif")
    assert_same_fields(again, forward)
    assert as_lead_field(again).layout.spacing == pytest.approx(0.025)
    picked = mne.pick_types_forward(forward, meg="grad")
    assert as_lead_field(picked).anatomy.mri_path == sample.mri_path
    info = mne.pick_info(meg, mne.pick_types(meg, meg="grad"))
    fields = picked["sol"]["data"][:, 1::3]
    at = np.argsort(np.linalg.norm(fields, axis=0))[fields.shape[1] // 2]
    noise, field = mne.make_ad_hoc_cov(info), 2e-9 * fields[:, at]
    signal = np.diag(noise.data) + np.outer(field, field)
    data_cov = mne.Covariance(signal, info.ch_names, [], [], 1000)
    filters = mne.beamformer.make_lcmv(
        info, picked, data_cov, 0, pick_ori="max-power", reduce_rank=True
    )
    power = mne.beamformer.apply_lcmv_cov(data_cov, filters)
    assert power.data.argmax() == at
    assert power.as_volume(again["src"]).get_fdata().max() == power.data.max()
    inverse = mne.minimum_norm.make_inverse_operator(info, picked, noise)
    estimate = mne.minimum_norm.apply_inverse(
        mne.EvokedArray(field[:, None], info), inverse, method="sLORETA"
    )
    assert estimate.data.argmax() == at
    assert mne.spatial_src_adjacency(forward["src"]).shape[0] == forward["nsource"]


def test_grid_covers_the_brain(meg, sample, shared):
    brain = nibabel.load(shared / "subjects" / "sample" / "mri" / "brain.mgz")
    voxels = np.argwhere(np.asarray(brain.dataobj)[::3, ::3, ::3] > 30) * 3
    points = nibabel.affines.apply_affine(brain.affine, voxels) / 1e3
    gaps = KDTree(sample.to_scanner(make_lead_field(meg).layout.positions)).query(points)[0]
    assert np.mean(gaps < 0.005) > 0.999


def test_grid_stays_under_sensors_on_the_scalp(meg):
    info, (centre, _) = meg.copy(), fit_sphere(meg)
    centre = mne.transforms.apply_trans(np.linalg.inv(info["dev_head_t"]["trans"]), centre)
    for channel in info["chs"]:
        offset = channel["loc"][:3] - centre
        channel["loc"][:3] = centre + 0.085 * offset / np.linalg.norm(offset)
    sensors = mne.transforms.apply_trans(info["dev_head_t"], [c["loc"][:3] for c in info["chs"]])
    positions = make_lead_field(info).layout.positions
    assert KDTree(sensors).query(positions)[0].min() > 0.008


def test_fields_vanish_at_the_centre_and_along_the_radius(meg):
    centre, _ = fit_sphere(meg)
    offset = np.array([0.02, -0.03, 0.04])
    fields = dipole_fields(meg, [centre, centre + offset])[1]
    assert not fields[0].any()
    assert np.abs(offset @ fields[1]).max() < 1e-12 * np.abs(fields[1]).max()


def test_each_local_sphere_is_a_single_sphere_for_its_channel(meg):
    few = mne.pick_info(meg, [0, 101, 200])
    centres = np.array(CENTRE) + 0.01 * np.eye(3)
    points = np.array([[0.03, 0.02, 0.07], [-0.04, 0.0, 0.05]])
    ours = sphere_coils(few, few["chs"], centres, centres[0])(points)
    src = mne.setup_volume_source_space(pos=dict(rr=points, nn=points))
    for k, centre in enumerate(centres):
        theirs = mne.make_forward_solution(few, None, src, mne.make_sphere_model(centre, None))
        assert_allclose(ours[..., k].ravel(), theirs["sol"]["data"][k], rtol=1e-8)


def test_local_spheres_of_a_round_head_share_its_centre():
    directions = np.random.default_rng(0).normal(size=(300, 3))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    centres = local_centres(CENTRE + 0.08 * directions, 0.14 * directions[:5])
    assert_allclose(centres, np.tile(CENTRE, (5, 1)), atol=1e-9)


def test_local_spheres_are_nearer_the_bem_than_one_sphere(meg, bem, sample):
    info = mne.pick_info(meg, mne.pick_types(meg, meg="mag"))
    truth = make_forward(info, spacing=0.027, head_model=bem, anatomy=sample)
    single, local = (
        np.linalg.norm(
            make_forward(info, src=truth["src"], head_model=model, anatomy=sample)["sol"]["data"]
            - truth["sol"]["data"]
        )
        for model in ("sphere", "local-spheres")
    )
    assert local < 0.9 * single


def test_threads_give_the_same_fields(meg, monkeypatch):
    lead = make_lead_field(meg, spacing=0.013)
    alone = lead.columns(slice(None))
    monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", 3)
    with ThreadPoolExecutor(3) as pool:
        for fields in pool.map(lead.columns, [slice(None)] * 3):
            assert_array_equal(fields, alone)


@pytest.mark.long
def test_runs_with_nowhere_to_cache_compiled_code():
    script = (
        "import mne, quietbeam as qb; info = mne.channels.read_meg_canonical_info('ctf151');"
        "assert qb.make_forward(info, spacing=0.04)['sol']['data'].any()"
    )
    nowhere = {**os.environ, "NUMBA_CACHE_LOCATOR_CLASSES": "ZipCacheLocator"}
    subprocess.run([sys.executable, "-c", script], env=nowhere, check=True, capture_output=True)


def test_a_millimetre_grid_is_never_held(meg):
    tracemalloc.start()
    lead = make_lead_field(meg, spacing=0.001)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert len(lead.layout) > 2_000_000
    assert peak < 400e6
    assert_array_equal(
        lead.columns(slice(-2, None)).ravel(),
        dipole_fields(meg, lead.layout.positions[-2:])[1].ravel(),
    )


def test_custom_coils_go_through_mne(meg, tmp_path):
    table = tmp_path / "coils.dat"
    table.write_text('1 9999 2 1 0 0 "Point"\n1 0 0 0 0 0 1\n')
    custom = with_coils(meg, 9999)
    with mne.use_coil_def(table):
        fields = dipole_fields(custom, [0.03, 0, 0.07])[1]
    point = with_coils(meg, FIFF.FIFFV_COIL_POINT_MAGNETOMETER)
    assert_allclose(fields, dipole_fields(point, [0.03, 0, 0.07])[1], rtol=1e-7)
    with pytest.raises(InputError, match="9999"):
        make_forward(custom, spacing=0.03)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (dict(spacing=5), r"spacing=0\.005"),
        (dict(spacing=0), "positive"),
        (dict(spacing=np.nan), "positive"),
        (dict(spacing="5"), "positive"),
        (dict(spacing=0.001), r"\d+ GB"),
        (dict(spacing=1e-9), "GB"),
        (dict(head_model="local"), "local-spheres"),
        (dict(head_model="absent-bem-sol.fif"), "Cannot read a BEM"),
        (dict(head_model=[]), "make_bem_solution"),
        (dict(trans="absent-trans.fif"), "coregistration"),
        (dict(trans=mne.transforms.Transform("meg", "head")), "between the head and the MRI"),
        (dict(trans=mne.transforms.Transform("head", "mri", np.diag([-1, 1, 1, 1]))), "mirrors"),
        (dict(src="absent-src.fif"), "Cannot read the source space"),
        (dict(src="any-src.fif", spacing=0.01), "ignored"),
        (dict(anatomy="sample"), "from_subject"),
    ],
)
def test_bad_arguments_are_refused(meg, options, message):
    with pytest.raises(InputError, match=message):
        make_forward(meg, **options)


def test_what_needs_a_coregistration_says_so(meg, bem, cortex, sample):
    for options in (dict(head_model=bem), dict(src=cortex)):
        with pytest.raises(InputError, match="needs the coregistration"):
            make_forward(meg, **options)
    with pytest.raises(InputError, match="differs"):
        make_forward(meg, trans="fsaverage", anatomy=sample)


def test_points_outside_the_model_are_refused(meg, eeg, bem, trans):
    for arguments in ((meg,), (eeg,), (meg, bem, trans)):
        for points in ([[0, 0, 0.06], [0, 0, 0.19]], [[0, 0, 60]]):
            with pytest.raises(InputError, match=r"1 of . positions lie outside"):
                dipole_fields(arguments[0], points, *arguments[1:])


@pytest.mark.parametrize("side", [0.2, 0.03])
def test_a_bem_gives_many_locations_what_it_gives_each_alone(both, bem3, trans, side):
    """Many share a series for the far vertices, and a few are summed as MNE sums them."""
    head = head_model_of(mne.pick_info(both, range(0, len(both.ch_names), 4)), bem3, trans)
    points = (
        np.array([-0.04, 0, 0.08])
        + np.random.default_rng(0).uniform(-0.5, 0.5, (round(1e5 * side), 3)) * side
    )
    index, together = head.fields(points)
    alone = np.concatenate([head.fields(points[few])[1] for few in np.array_split(index, 40)])
    assert not np.array_equal(together, alone)
    assert (np.abs(together - alone).max(axis=(0, 1)) < 1e-4 * np.abs(alone).max(axis=(0, 1))).all()
