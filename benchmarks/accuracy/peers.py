"""Other people's methods, each with the settings that an experienced user would choose.

The settings are the best of a few ordinary ones on the tuning seeds. A name's part after a comma
is a setting that is chosen afterwards, for each case.
"""

from functools import cache, partial

import mne
import numpy as np
from mne.beamformer import apply_dics_csd, apply_lcmv, apply_lcmv_cov, make_dics, make_lcmv
from mne.inverse_sparse import gamma_map, mixed_norm
from mne.minimum_norm import apply_inverse, apply_inverse_cov, make_inverse_operator

from quietbeam.head.forward.build import best_model
from quietbeam.head.geometry.digitisation import read_geometry

from ..cohort.draws import BETA
from ..cohort.people import anatomy

NOISE_LOADING = 0.1
MOST_OF_MEDIAN = 2.0  # a trial's peak-to-peak amplitude, beyond which it is rejected
NEIGHBOURS = 0.015


def maxima(item, positions, values):
    """The highest local maxima of a map, as many as there are sources."""
    found = []
    for index in np.argsort(-values):
        near = np.linalg.norm(positions - positions[index], axis=1) < NEIGHBOURS
        if values[index] >= values[near].max():
            found.append(positions[index])
        if len(found) == item.case.count:
            break
    return found


def power_maxima(item, stc, over_time=np.mean):
    grid = item.forward["src"][0]["rr"][stc.vertices[0]]
    return maxima(item, grid, over_time(stc.data**2, axis=1))


def rejected(epochs):
    kinds = epochs.get_channel_types(unique=True)
    heights = {kind: np.ptp(epochs.get_data(kind), axis=2).max(axis=1) for kind in kinds}
    return epochs.copy().drop_bad({k: MOST_OF_MEDIAN * np.median(v) for k, v in heights.items()})


def covariance(epochs, window=(None, None)):
    return mne.compute_covariance(epochs, tmin=window[0], tmax=window[1], rank="info")


def regularised(cov, info, share):
    return mne.cov.regularize(cov, info, share, share, share, rank="info")


def has_silent_axis(item):
    return "eeg" not in item.epochs


def lcmv_filters(item, data_cov, noise_cov, reg):
    options = {"pick_ori": "max-power", "reduce_rank": has_silent_axis(item), "rank": "info"}
    return make_lcmv(item.epochs.info, item.forward, data_cov, reg, noise_cov, **options)


def conductor(item):
    """The head model behind the forward, and its coregistration."""
    info = item.epochs.info
    if item.case.mri:
        own = anatomy(item.person, item.array.split("+")[0])
        bem = best_model(read_geometry(info), own, True, None)[0]
        return mne.bem.ConductorModel({"solver": "mne"} | bem), own.trans
    radius, centre, _ = mne.bem.fit_sphere_to_headshape(info, units="m")
    return mne.make_sphere_model(centre, radius if "eeg" in item.epochs else None), None


def evoked_inputs(item):
    """The trials that are kept, their average in the active window, and the noise covariance."""
    active, control = item.windows.values()
    epochs = rejected(item.epochs)
    average = epochs.average()
    if item.case.averaged:
        noise = covariance(mne.EpochsArray([average.data], epochs.info, tmin=epochs.tmin), control)
        average.nave = 1
    else:  # whole trials, less their average
        noise = covariance(epochs.copy().subtract_evoked())
    return epochs, average.crop(*active), regularised(noise, epochs.info, NOISE_LOADING)


def evoked_peers(item):
    active, count = item.windows["active"], item.case.count
    epochs, average, noise = evoked_inputs(item)
    inputs = (average, item.forward, noise)

    def lcmv(window, reg):
        filters = lcmv_filters(item, covariance(epochs, window), noise, reg)
        return power_maxima(item, apply_lcmv(average, filters))

    @cache
    def standardised():
        inverse = make_inverse_operator(epochs.info, item.forward, noise, loose=1.0, depth=None)
        return apply_inverse(average, inverse, 1 / 9, "sLORETA")

    def sloreta(over_time):
        return power_maxima(item, standardised(), over_time)

    def music():
        return [dipole.pos[0] for dipole in mne.beamformer.trap_music(*inputs, count)]

    def sparse(solver, **options):
        return power_maxima(item, solver(*inputs, loose=1.0, **options))

    def dipole():  # at the peak of the whitened field
        time = average.times[np.sum(mne.whiten_evoked(average, noise).data ** 2, 0).argmax()]
        return mne.fit_dipole(average.copy().crop(time, time), noise, *conductor(item))[0].pos

    def projections():  # invertmeeg is under the GPL, and is only ever run as a peer
        from invert import Solver

        # It cannot build this version of MNE's projectors, so the lead field comes projected.
        solver, forward = Solver("flex-ap"), item.forward.copy()
        info = mne.Info({**epochs.info, "projs": []})
        gain = mne.EvokedArray(forward["sol"]["data"], info).add_proj(epochs.info["projs"])
        forward["sol"]["data"] = gain.apply_proj().data
        solver.make_inverse_operator(forward, average.copy(), noise_cov=noise, n=count, k=count)
        return power_maxima(item, solver.apply_inverse_operator(average.copy()))

    if not item.case.averaged:  # one average gives no data covariance
        yield "LCMV, active", partial(lcmv, active, 0.05)
        yield "LCMV, whole", partial(lcmv, (None, None), 0.05)
    yield "sLORETA, mean", partial(sloreta, np.mean)
    yield "sLORETA, peak", partial(sloreta, np.max)
    yield "TRAP-MUSIC", music
    yield "FLEX-AP", projections
    penalty = 50 if count == 1 else 20  # a higher one leaves only the strongest source
    yield "mixed-norm", partial(sparse, mixed_norm, alpha=penalty, depth=1.0, time_pca=6)
    yield "gamma-MAP", partial(sparse, gamma_map, alpha=1 / average.nave, tol=1e-2, maxit=100)
    if count == 1:
        yield "dipole fit", dipole


def power_peers(item):
    """A common filter for both windows, and the ratio of their powers."""
    windows, sign = item.windows.values(), 1 if item.case.response == "increase" else -1
    epochs = rejected(item.epochs)
    beta = epochs.copy().filter(*BETA, method="iir")
    covs, common = [covariance(beta, window) for window in windows], covariance(beta)

    def ratio(apply, pair):
        first, second = (apply(part).data[:, 0] for part in pair)
        return maxima(item, item.forward["source_rr"], sign * np.log(first / second))

    def lcmv(reg):
        filters = lcmv_filters(item, common, mne.make_ad_hoc_cov(beta.info), reg)
        return ratio(lambda cov: apply_lcmv_cov(cov, filters), covs)

    def sloreta():
        noise = regularised(common, beta.info, NOISE_LOADING)
        inverse = make_inverse_operator(beta.info, item.forward, noise, loose=1.0, depth=None)
        return ratio(lambda cov: apply_inverse_cov(cov, beta.info, inverse, method="sLORETA"), covs)

    def dics():  # it takes one sensor type without a noise spectrum
        part = epochs.copy().pick("grad" if "grad" in epochs else "data")
        csd = partial(mne.time_frequency.csd_fourier, part, *BETA)
        spectra = [csd(tmin=end - 0.28, tmax=end).mean() for _, end in windows]
        options = {"pick_ori": "max-power", "reduce_rank": has_silent_axis(item)}
        filters = make_dics(part.info, item.forward, csd().mean(), 0.05, **options)
        return ratio(lambda spectrum: apply_dics_csd(spectrum, filters)[0], spectra)

    for reg in (0.05, 0.3):
        yield f"LCMV, {reg}", partial(lcmv, reg)
    yield "sLORETA", sloreta
    yield "DICS", dics


def peers(item):
    """Each applicable peer's name, with a function that returns the positions that it finds."""
    return dict(evoked_peers(item) if item.case.response == "evoked" else power_peers(item))
