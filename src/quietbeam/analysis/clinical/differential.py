"""Differential SAM (Robinson and Vrba, 1999), in one window and band or in many."""

from collections.abc import Iterable
from dataclasses import asdict, replace
from typing import Any

import mne
import numpy as np

from ...base.advice import advice, argument
from ...base.choices import STATISTICS
from ...base.errors import InputError, check_choice
from ...base.heuristics import MOST_PEAKS
from ...base.notes import warn
from ...base.progress import track
from ...base.types import Array, Band, Reject, Window
from ...core.differential import PowerContrast
from ...core.permutation import PermutedImage
from ...inverse.beamformer import MOST_BYTES, Beamformer, check_image_size
from ...inverse.peaks import distinct, is_near, maxima_above, warn_at_edge
from ...inverse.statistics import Statistics, checked_statistics
from ...prepare.body import without_body
from ...prepare.lead_field import Block, ProjectedLeadField
from ...prepare.null_constraints import Null, described
from ...prepare.prepare import prepare
from ...prepare.prepared import PreparedData
from ...prepare.quality import data_quality
from ...prepare.spec import ContrastSpec
from ...results.field_fit import FieldFit, FieldMap
from ...results.peak import Peak
from ...sensors.recording import Control, Recordings, as_recording, kind_of, open_reader
from ...sensors.windows import check_band
from ..run import analysis
from .comparison import change_fit, change_peak, common_filter, power_spec, swap_test
from .differential_result import BandPeak, Differential, TimeFrequencyImage

_MOST_FITTED = 6  # peaks of sliding windows, each of which needs its covariances again


@analysis
def differential(
    data: Recordings,
    forward: mne.Forward | None = None,
    *,
    active: Window,
    control: Control | None = None,
    band: Band | None,
    versus: Recordings | None = None,
    statistic: str = "pseudo-t",
    statistics: Statistics | None = None,
    null: Null | None = None,
    reject: Reject = "auto",
) -> Differential:
    """Image the change of power between two windows or conditions, through one common filter.

    Parameters
    ----------
    data : mne.Epochs or mne.io.Raw, or a list of runs
        The recording, which is never modified.
    forward : mne.Forward, optional
        By default, a 5 mm grid in a fitted sphere.
    active : (float, float)
        The window in which power changes, in seconds.
    control : (float, float), mne.Epochs or mne.io.Raw, optional
        A window of the data, or all of a second recording.
    band : (float, float) or None
        The frequencies to use, in Hz.
    versus : mne.Epochs, optional
        In place of ``control``, a second condition whose active window is the control.
    statistic : {"pseudo-t", "pseudo-f", "pseudo-z"}, default="pseudo-t"
        With the powers Pa and Pc and the passed sensor noise n: ``"pseudo-t"`` is (Pa − Pc) / 2n,
        ``"pseudo-f"`` is Pa / Pc − 1 for a rise and 1 − Pc / Pa for a fall, and ``"pseudo-z"`` is
        Pa / n.
    statistics : Statistics, optional
        The number of resamples, the error rate and the seed.
    null : region or topography, or a list of them, optional
        What no filter may pass, as in `~quietbeam.localize`.
    reject : "auto", dict or None, default="auto"
        Which trials or stretches to leave out, as in `~quietbeam.localize`.

    Returns
    -------
    Differential
        The signed image, its threshold, and the peaks beyond it.

    References
    ----------
    Robinson SE, Vrba J (1999). Functional neuroimaging by synthetic aperture magnetometry (SAM). In
    Recent Advances in Biomagnetism, 302-305. Tohoku University Press.

    Nichols TE, Holmes AP (2002). Nonparametric permutation tests for functional neuroimaging: a
    primer with examples. Human Brain Mapping 15:1-25.

    Examples
    --------
    Beta power falls at (−50, 0, 70) mm after the event.

    >>> import quietbeam as qb
    >>> info = qb.simulate.helmet("ctf151", sfreq=200)
    >>> fall = qb.simulate.Oscillation((15, 30), window=(0, 0.5), inside=0.3, outside=1)
    >>> source = qb.simulate.Dipole((-0.05, 0, 0.07), (0, 1, 0), 30e-9, fall)
    >>> epochs = qb.simulate.epochs(info, [source], n_trials=30, tmin=-0.5, tmax=0.5)
    >>> forward = qb.make_forward(info, spacing=0.015)
    >>> result = qb.clinical.differential(
    ...     epochs, forward, active=(0.05, 0.45), control=(-0.45, -0.05), band=(15, 30)
    ... )
    >>> peak = result.peaks[0]
    >>> [round(100 * x) for x in peak.position]  # in cm
    [-5, 0, 7]
    >>> print(peak.value < -result.threshold)
    True
    """
    check_choice("statistic", statistic, STATISTICS)
    statistics = checked_statistics(statistics)
    spec = power_spec(data, active, control, band, versus, reject)
    prepared = without_body(prepare(spec, forward, null=null), two_sided=True)
    fields = prepared.fields()
    beamformer, contrast = common_filter(prepared, fields, prepared.active, spec.band)
    tested = _scan(beamformer, contrast, statistic, statistics)
    values, threshold = tested.observed.astype(float), tested.threshold(statistics.alpha)
    refined = (
        change_peak(beamformer, contrast, index, values[index], tested.p_value(abs(values[index])))
        for index, _ in _extremes(fields.positions, values[:, None], threshold)
    )
    peaks = tuple(distinct(refined, _same_change))
    warn_at_edge(beamformer.grid, peaks)
    if not peaks and statistic != "pseudo-f":
        _second_look(beamformer, contrast, statistics)
    image = fields.image(values, STATISTICS[statistic])
    return Differential(
        peaks,
        image,
        threshold,
        settings=_settings(spec, statistic, statistics, null),
        quality=data_quality(prepared),
        field_fit=change_fit(prepared, beamformer, contrast, peaks),
    )


@analysis
def time_frequency_image(
    data: Recordings,
    forward: mne.Forward | None = None,
    *,
    active: Window,
    control: Control | None = None,
    bands: Iterable[Band],
    length: float = 0.3,
    step: float = 0.1,
    versus: Recordings | None = None,
    statistic: str = "pseudo-t",
    statistics: Statistics | None = None,
    null: Null | None = None,
    reject: Reject = "auto",
) -> TimeFrequencyImage:
    """Run `differential` in windows that slide through ``active``, in each of several bands.

    Parameters
    ----------
    data : mne.Epochs, or a list of runs
        The trials, which are never modified.
    forward : mne.Forward, optional
        By default, a 5 mm grid in a fitted sphere.
    active : (float, float)
        The span through which the windows slide, in seconds.
    control : (float, float), mne.Epochs or mne.io.Raw, optional
        A window of the data, or all of a second recording.
    bands : list of (float, float)
        The frequencies of each band, in Hz.
    length : float, default=0.3
        The length of a window, in seconds.
    step : float, default=0.1
        The time from one window to the next, in seconds.
    versus : mne.Epochs, optional
        In place of ``control``, a second condition. Each window is compared with the same one
        there.
    statistic : {"pseudo-t", "pseudo-f", "pseudo-z"}, default="pseudo-t"
        What to image, as in `differential`.
    statistics : Statistics, optional
        The number of resamples, the error rate and the seed.
    null : region or topography, or a list of them, optional
        What no filter may pass, as in `~quietbeam.localize`.
    reject : "auto", dict or None, default="auto"
        Which trials or stretches to leave out, as in `~quietbeam.localize`.

    Returns
    -------
    TimeFrequencyImage
        An image for each window and band, with thresholds that hold over all of them.

    References
    ----------
    Robinson SE, Vrba J (1999). Functional neuroimaging by synthetic aperture magnetometry (SAM). In
    Recent Advances in Biomagnetism, 302-305. Tohoku University Press.

    Nichols TE, Holmes AP (2002). Nonparametric permutation tests for functional neuroimaging: a
    primer with examples. Human Brain Mapping 15:1-25.

    Examples
    --------
    >>> import quietbeam as qb
    >>> info = qb.simulate.helmet("ctf151", sfreq=200)
    >>> fall = qb.simulate.Oscillation((15, 30), window=(0, 0.5), inside=0.3, outside=1)
    >>> source = qb.simulate.Dipole((-0.05, 0, 0.07), (0, 1, 0), 30e-9, fall)
    >>> epochs = qb.simulate.epochs(info, [source], n_trials=30, tmin=-0.5, tmax=0.5)
    >>> forward = qb.make_forward(info, spacing=0.015)
    >>> result = qb.clinical.time_frequency_image(
    ...     epochs, forward, active=(0, 0.5), control=(-0.5, 0), bands=[(15, 30), (40, 60)]
    ... )
    >>> result.times.round(2).tolist()
    [0.15, 0.25, 0.35]
    >>> peak = result.peaks[0]
    >>> print("{:g} to {:g} Hz".format(*peak.band), "falls" if peak.value < 0 else "rises")
    15 to 30 Hz falls
    """
    check_choice("statistic", statistic, STATISTICS)
    statistics = checked_statistics(statistics)
    if kind_of(data) != "epochs":
        remedy = advice("as mne.Epochs. Cut the data at its events", "so choose them with --events")
        raise InputError(f"Sliding windows need trials, {remedy}.")
    data = as_recording("data", data)
    if not np.iterable(bands) or not len(bands := list(bands)) or not all(map(np.iterable, bands)):
        raise InputError("bands must be a list of pairs in Hz, such as [(8, 13), (15, 30)].")
    checked = tuple(dict.fromkeys(check_band(band, data.info) or (None, None) for band in bands))
    lows, highs = zip(*checked, strict=True)
    widest = None if None in lows else min(lows), None if None in highs else max(highs)
    spec = power_spec(data, active, control, widest, versus, reject)
    windows = _windows(spec.windows(open_reader(data))[0], length, step, data.info["sfreq"])
    prepared = without_body(prepare(spec, forward, null=null), two_sided=True)
    fields = prepared.fields()
    check_image_size(len(fields), len(checked) * len(windows), "windows and bands")
    if 24 * len(fields) * len(fields.matrix) < MOST_BYTES / 4:  # it is scanned many times
        fields = fields.preload()
    settings = _settings(spec, statistic, statistics, null)
    del settings["band"]
    settings |= {"bands": checked, "length": length, "step": step}
    result = _slide(prepared, fields, windows, checked, statistic, statistics)
    return replace(result, settings=settings, quality=data_quality(prepared))


def _second_look(beamformer: Beamformer, contrast: PowerContrast, statistics: Statistics) -> None:
    """Warn if an empty result is only that of a statistic that grows with the background."""
    tested = _scan(beamformer, contrast, "pseudo-f", statistics)
    if np.abs(tested.observed).max() > tested.threshold(statistics.alpha / 10):
        warn(
            "This statistic finds nothing, but pseudo-F does. Loud background, or a strong source "
            "that cancels itself between the grid's points, can hide a change. "
            f"Try {argument('statistic', 'pseudo-f')}."
        )


def _settings(
    spec: ContrastSpec, statistic: str, statistics: Statistics, null: Null | None
) -> dict[str, Any]:
    settings = {name: value for name, value in spec.settings().items() if name != "response"}
    return settings | dict(statistic=statistic, statistics=asdict(statistics), null=described(null))


def _windows(active: slice, length: float, step: float, sfreq: float) -> list[slice]:
    span = (active.stop - active.start) / sfreq
    if not (4 / sfreq <= length <= span and 1 / sfreq <= step <= 10 * span):
        raise InputError(
            f"Windows of {length:g} s in steps of {step:g} s do not fit the active window of "
            f"{span:.3g} s at {sfreq:g} Hz. Both are in seconds."
        )
    size = round(length * sfreq)
    starts = range(active.start, active.stop - size + 1, round(step * sfreq))
    return [slice(start, start + size) for start in starts]


def _slide(
    prepared: PreparedData,
    fields: ProjectedLeadField,
    windows: list[slice],
    bands: tuple[Band, ...],
    statistic: str,
    statistics: Statistics,
) -> TimeFrequencyImage:
    times = np.array([prepared.reader.times[window].mean() for window in windows])
    values = np.empty((len(fields), len(bands), len(windows)), np.float32)
    maxima = []
    for b, w in track(list(np.ndindex(values.shape[1:])), "Windows and bands"):
        beamformer, contrast = common_filter(prepared, fields, windows[w], bands[b])
        values[:, b, w], cell_maxima = _scan(beamformer, contrast, statistic, statistics)
        maxima.append(cell_maxima)

    # Every cell has had the same swaps. Bands differ in scale, and would otherwise mask each other.
    by_band = np.reshape(maxima, (len(bands), len(windows), -1)).max(axis=1)  # (bands, swaps)
    scales = np.median(by_band, axis=1)
    tested = PermutedImage(values / scales[:, None], (by_band / scales[:, None]).max(axis=0))
    level, scaled = tested.threshold(statistics.alpha), tested.observed

    def refined(cell: tuple[int, int, int]) -> BandPeak:
        index, b, w = cell
        filters = common_filter(prepared, fields, windows[w], bands[b])
        peak = change_peak(*filters, index, values[cell], tested.p_value(abs(scaled[cell])))
        return BandPeak(**vars(replace(peak, latency=float(times[w]))), band=bands[b])

    cells = [
        (index, b, w)
        for b in range(len(bands))
        for index, w in _extremes(fields.positions, scaled[:, b], level)
    ]
    cells = sorted(cells, key=lambda cell: -abs(scaled[cell]))[:MOST_PEAKS]
    peaks = tuple(
        distinct(map(refined, cells), lambda p, q: p.band == q.band and _same_change(p, q))
    )
    warn_at_edge(beamformer.grid, peaks)
    best = np.unravel_index(np.abs(scaled).max(axis=0).argmax(), values.shape[1:])
    image = fields.image(values[:, *best].astype(float), STATISTICS[statistic])
    fit = _cell_fits(prepared, fields, dict(zip(times.tolist(), windows, strict=True)), peaks)
    return TimeFrequencyImage(peaks, image, times, bands, values, level * scales, field_fit=fit)


def _cell_fits(
    prepared: PreparedData,
    fields: ProjectedLeadField,
    windows: dict[Any, slice],
    peaks: tuple[BandPeak, ...],
) -> FieldFit | None:
    """The field maps of the first peaks, each fitted with the others of its window and band."""
    maps: dict[Peak, FieldMap] = {}
    first = peaks[:_MOST_FITTED]
    for latency, band in dict.fromkeys((peak.latency, peak.band) for peak in first):
        own = [peak for peak in peaks if (peak.latency, peak.band) == (latency, band)]
        if fit := change_fit(
            prepared, *common_filter(prepared, fields, windows[latency], band), own
        ):
            maps |= dict(zip(own, fit.maps, strict=True))
    fitted = tuple(maps[peak] for peak in first)
    return FieldFit(fitted, float(np.mean([own.explained for own in fitted]))) if fitted else None


def _scan(
    beamformer: Beamformer, contrast: PowerContrast, statistic: str, statistics: Statistics
) -> PermutedImage:
    """The image, and the largest size anywhere in it under each swap."""
    test = swap_test(contrast, statistics, statistic != "pseudo-z")

    def work(_: Block, filters: Array) -> PermutedImage:
        def images(rows: slice) -> Array:
            return contrast.images(filters, statistic, test.relabellings[rows]).astype(np.float32)

        return test.run(images, two_sided=True)

    return PermutedImage.join(beamformer.scan(work, "Scan"))


def _extremes(positions: Array, values: Array, threshold: float) -> list[tuple[int, int]]:
    """Rows and columns of the rises and falls that peak in space, largest in size first."""
    found = [
        (index, int(signed[index].argmax()))
        for signed in (values, -values)
        for index in maxima_above(positions, signed.max(axis=1), threshold)
    ]
    return sorted(found, key=lambda cell: -abs(values[cell]))[:MOST_PEAKS]


def _same_change(peak: Peak, other: Peak) -> bool:
    """A rise and a fall at one place are two peaks."""
    return is_near(peak, other) and peak.value * other.value > 0
