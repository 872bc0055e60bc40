"""Several runs and head positions. The conformance suite shows that every analysis takes them."""

import mne
import numpy as np
import pytest
from release.surface import run
from scenes import LEFT, RIGHT, array, dipole, locate, miss, moved, trials

import quietbeam as qb
from quietbeam import simulate
from quietbeam.core.covariance import scatter
from quietbeam.head.forward.forward import dipole_fields
from quietbeam.head.forward.movement import field_maps
from quietbeam.prepare.prepare import prepare
from quietbeam.prepare.spec import ContrastSpec

pytestmark = pytest.mark.filterwarnings("ignore::quietbeam.QuietbeamWarning")


def pair(info, mm, sources=(), n_trials=30, **more):
    """Two runs of one brain, with the head shifted in the second."""
    first, second = (
        simulate.epochs(own, sources, n_trials=2 * n_trials, tmin=-0.2, tmax=0.2, **more)
        for own in (info, moved(info, mm))
    )
    return first[:n_trials], second[n_trials:]


def test_runs_at_one_position_give_what_their_trials_together_give():
    whole = trials([dipole()])
    apart, together = locate([whole[:11], whole[11:]]), locate(whole)
    np.testing.assert_allclose(apart.image.values, together.image.values, rtol=1e-5)
    averages = locate([whole[:11].average(), whole[11:].average()]), locate(whole.average())
    assert miss(averages[0], averages[1].peaks[0].position) < 0.1


@pytest.mark.parametrize("name", ["ctf151", "vectorview"])
def test_mapped_fields_are_those_of_the_other_position(name):
    info = simulate.helmet(name, 200)
    other, names = moved(info, (4, -6, 5), degrees=3), info.ch_names
    (matrix,), _ = field_maps([other], info, names, np.zeros((len(names), 0)), True)
    here, there = (dipole_fields(i, np.array([RIGHT, LEFT]), None, None)[1] for i in (info, other))
    errors = [
        np.linalg.norm(own - here) / np.linalg.norm(here) for own in (there @ matrix.T, there)
    ]
    assert errors[0] < 0.02 and errors[1] > 0.15


def test_a_shift_costs_no_accuracy_and_is_no_difference():
    first, second = pair(array()[0], (6, 8, 0), [dipole(nam=150)])
    result = locate([first, second])
    assert len(result.peaks) == 1 and miss(result) < 2
    assert not locate(first, versus=second).peaks
    unaware = mne.EpochsArray(second.get_data(), first.info, tmin=second.tmin)
    assert miss(locate([first, unaware])) > 3 and locate(first, versus=unaware).peaks


@pytest.mark.parametrize(("name", "mm"), [("mag148", (0, 0, 10)), ("ctf151", (0, 7, -7))])
def test_a_shift_changes_no_filters_power(name, mm):
    """In a band that the brain fills, and in one where the sensors' noise is as loud."""
    (info, forward), spreads = array(name), []
    first, second = pair(info, mm, n_trials=50, n_background=100)
    for other in second, pair(info, (0, 0, 0), n_trials=50, n_background=100)[1]:
        spec = ContrastSpec.of(first, (None, None), None, None, "increase", other, reject=None)
        prepared = prepare(spec, forward)
        fields = prepared.lead.columns(slice(None)) @ prepared.space.reducer(info.ch_names)
        for band in (6, 13), (55, 90):
            response = prepared.power(slice(None), band)
            high, low = scatter(response.high_power), scatter(response.low_power)
            weights = np.linalg.solve(high + low, fields.T)
            powers = [np.sum(weights * (side @ weights), axis=0) for side in (high, low)]
            spreads.append(np.sqrt(np.nanmean(np.log(powers[0] / powers[1]) ** 2)))
    assert (np.divide(spreads[:2], spreads[2:]) < 1.25).all(), spreads


def test_maxwell_filtered_runs_keep_their_rank_and_warn_of_their_noise():
    info, runs = simulate.helmet("vectorview", 200), []
    for seed, own in enumerate((info, moved(info, (0, 6, 8)))):
        raw = simulate.raw(own, duration=5, seed=seed)
        runs.append(mne.preprocessing.maxwell_filter(raw, origin=(0, 0, 0.04), regularize=None))
    spec = ContrastSpec.of(runs[0], (None, None), runs[1], (15, 30), "increase", reject=None)
    with pytest.warns(qb.QuietbeamWarning, match="Maxwell filtering leaves different noise"):
        assert prepare(spec, needs_forward=False).space.rank == 80


def test_runs_that_do_not_fit_are_refused_or_named():
    data = trials([dipole()])
    for other, cause in [
        (data, "given twice"),
        (data.average(), "different kinds"),
        (data.copy().crop(-0.1), "Crop them alike"),
        (data.copy().resample(100), "Resample them"),
        ("b-epo.fif", "Each run of data must be"),
    ]:
        with pytest.raises(qb.InputError, match=cause):
            locate([data, other])
    far = mne.EpochsArray(data.get_data(), moved(data.info, (0, 0, 60)), tmin=data.tmin)
    with pytest.warns(qb.QuietbeamWarning, match="run 2, the head was 60 mm .* too far"):
        prepare(ContrastSpec.of([data, far], (0, 0.2), (-0.2, 0)), needs_forward=False)


def test_each_condition_may_have_a_file_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, data in zip("ab", pair(array()[0], (8, 0, 0), [dipole()], 10), strict=True):
        data.event_id = {name: 1}
        data.save(f"{name}-epo.fif")
    line = "localize a-epo.fif b-epo.fif --active 0.05 0.15 --control -0.2 0 --spacing 18 --out o"
    code, said = run(f"{line} --no-report --events a --versus b")
    assert code == 0 and "the second condition by 8 mm" in said, said
    assert "b-epo.fif: " in run(f"{line} --overwrite --events a")[1]
    assert "describes one run" in run(f"{line} --event-table a-epo.fif")[1]
