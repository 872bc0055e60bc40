"""MNE-Python's methods, each with the settings that an experienced user would choose."""

import mne
import numpy as np
from mne.beamformer import apply_dics_csd, apply_lcmv, apply_lcmv_cov, make_dics, make_lcmv
from mne.minimum_norm import apply_inverse, apply_inverse_cov, make_inverse_operator

from .cases import BETA

LCMV_LOADINGS = (0.05, 0.3)


def maxima(item, values):
    """The highest local maxima of a map, as many as there are sources."""
    positions, found = item.forward["source_rr"], []
    for index in np.argsort(-values):
        near = np.linalg.norm(positions - positions[index], axis=1) < 0.015
        if values[index] >= values[near].max():
            found.append(positions[index])
        if len(found) == item.case.count:
            break
    return found


def covariance(epochs, window, method="empirical"):
    return mne.compute_covariance(
        epochs, tmin=window[0], tmax=window[1], method=method, rank="info"
    )


def lcmv_filters(item, data_cov, noise_cov, reg):
    return make_lcmv(
        item.epochs.info,
        item.forward,
        data_cov,
        reg,
        noise_cov,
        pick_ori="max-power",
        weight_norm="unit-noise-gain",
        reduce_rank=item.case.array != "eeg64",
    )


def evoked_peers(item):
    epochs, (active, control) = item.epochs, item.windows.values()
    if item.case.averaged:
        epochs = mne.EpochsArray(epochs.average().data[None], epochs.info, tmin=epochs.tmin)
    noise = mne.cov.regularize(covariance(epochs, control), epochs.info, rank="info")
    data = covariance(epochs, active)
    average = epochs.average().crop(*active)

    def power(stc):
        return maxima(item, np.mean(stc.data**2, axis=1))

    for reg in LCMV_LOADINGS:
        yield f"MNE LCMV {reg}", power(apply_lcmv(average, lcmv_filters(item, data, noise, reg)))
    inverse = make_inverse_operator(epochs.info, item.forward, noise, loose=1.0)
    for method in ("dSPM", "eLORETA"):
        yield method, power(apply_inverse(average, inverse, 1 / 9, method))
    dipoles = mne.beamformer.rap_music(average, item.forward, noise, item.case.count)
    yield "RAP-MUSIC", [dipole.pos[0] for dipole in dipoles]
    if item.case.count == 1:  # at the peak of the whitened field
        time = average.times[np.sum(mne.whiten_evoked(average, noise).data ** 2, 0).argmax()]
        yield "dipole fit", mne.fit_dipole(average.crop(time, time), noise, item.sphere)[0].pos


def power_peers(item):
    """A common filter for both windows, and the ratio of their powers."""
    active, control = item.windows.values()
    sign = 1 if item.case.response == "increase" else -1
    beta = item.epochs.copy().filter(*BETA, method="iir")
    covs = [covariance(beta, window) for window in (active, control)]
    common = covariance(beta, (None, None))
    noise = mne.cov.regularize(common, beta.info, rank="info")

    def ratio(apply, pair):
        first, second = (apply(part).data[:, 0] for part in pair)
        return maxima(item, sign * np.log(first / second))

    scale = mne.make_ad_hoc_cov(beta.info)
    for reg in LCMV_LOADINGS:
        filters = lcmv_filters(item, common, scale, reg)
        yield f"MNE LCMV {reg}", ratio(lambda cov, f=filters: apply_lcmv_cov(cov, f), covs)
    inverse = make_inverse_operator(beta.info, item.forward, noise, loose=1.0)
    for method in ("dSPM", "eLORETA"):
        yield (
            method,
            ratio(lambda c, m=method: apply_inverse_cov(c, beta.info, inverse, method=m), covs),
        )

    grads = item.epochs.copy().pick("grad")  # DICS takes one sensor type without a noise spectrum
    spectra = [
        mne.time_frequency.csd_fourier(grads, *BETA, tmin=end - 0.28, tmax=end).mean()
        for end in (active[1], control[1])
    ]
    both = spectra[0].copy()
    both._data = (spectra[0]._data + spectra[1]._data) / 2
    dics = make_dics(grads.info, item.forward, both, 0.05, pick_ori="max-power", reduce_rank=True)
    yield "DICS", ratio(lambda csd: apply_dics_csd(csd, dics)[0], spectra)


def peers(item):
    """Yield each applicable peer's name and the positions that it finds."""
    return evoked_peers(item) if item.case.response == "evoked" else power_peers(item)
