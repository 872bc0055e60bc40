"""From a recording and a reference to the sources that are coherent with it."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import cast

import mne

from ...base.advice import advice, argument
from ...base.checks import check_count
from ...base.notes import record_choice, warn
from ...base.types import Array, Reject
from ...head.labels.regions import Regions
from ...inverse.peaks import warn_at_edge
from ...inverse.source_selection import warn_if_stopped
from ...inverse.statistics import Statistics, checked_statistics
from ...prepare.null_constraints import Null, described
from ...prepare.prepare import prepare
from ...prepare.quality import data_quality
from ...sensors.recording import Recordings
from ..run import analysis
from .courses import measure
from .heart import shared_beats
from .options import Edges, Options
from .result import Coherence
from .search import CoherentSources
from .seed import as_region
from .shared_electrode import warn_if_shared
from .spectra import Spectra


@analysis
def coherence(
    data: Recordings,
    forward: mne.Forward | None = None,
    *,
    reference: str | Sequence[float] | Array | Regions,
    band: Edges,
    imaginary: bool = False,
    max_delay: float | None = None,
    rectify: bool = False,
    confounds: str | Sequence[str] = (),
    subtract_average: bool = True,
    loading: float | None = None,
    n_sources: int | None = None,
    null: Null | None = None,
    reject: Reject = "auto",
    statistics: Statistics | None = None,
) -> Coherence:
    """Find the sources that are coherent with a channel, or with a place in the brain (DICS).

    Parameters
    ----------
    data : mne.io.Raw or mne.Epochs, or a list of runs of one kind
        All of it is used but for bad segments, so crop it to the time of interest.
    forward : mne.Forward, optional
        By default, a 5 mm grid in a fitted sphere.
    reference : str, position or region
        The name of a channel that is no MEG or EEG sensor, such as EMG or a speech envelope. Or a
        seed in the brain: a position in metres in the head frame, or one `Sphere`, ``mne.Label`` or
        region of an `Atlas` or `Parcellation`. A seed's field is nulled, and only coupling with a
        lag is tested, since leakage has none.
    band : (float, float)
        The frequencies in which to seek coherence, in Hz.
    imaginary : bool, default=False
        Image and test only the imaginary part, which cross-talk cannot make.
    max_delay : float, optional
        The longest lead or lag to allow for, in seconds. By default it is a cycle of the band's
        centre, and at least 40 ms. Zero gives the classical coherence of the pooled band.
    rectify : bool, default=False
        High-pass the channel at 10 Hz and take its absolute value, as is common for EMG.
    confounds : str or list of str, default=()
        Channels, such as ECG, whose part in the reference and in the sensors is removed at each
        frequency. This gives partial coherence.
    subtract_average : bool, default=True
        Take each event's average from its trials, so that a response that is locked to the event in
        both signals does not pass for coupling. Continuous data have no average.
    loading : float, optional
        Plain diagonal loading, as ``reg`` in ``mne.beamformer.make_dics``. By default the
        cross-spectrum is regularised by cross-validation, and strong sources are kept from
        cancelling themselves.
    n_sources : int, optional
        Report so many peaks, whether or not they stand out. By default the number is found.
    null : region or topography, or a list of them, optional
        What no filter may pass, as in `~quietbeam.localize`.
    reject : "auto", dict or None, default="auto"
        Which stretches to leave out, as in `localize`. With None, loud segments and heartbeats stay
        in the reference.
    statistics : Statistics, optional
        The number of resamples, the error rate and the seed.

    Returns
    -------
    Coherence
        Its ``peaks`` have p-values, radii, phases and delays, and its ``image`` the coherence.

    References
    ----------
    Gross J, Kujala J, Hämäläinen M, Timmermann L, Schnitzler A, Salmelin R (2001). Dynamic imaging
    of coherent sources: studying neural interactions in the human brain. Proceedings of the
    National Academy of Sciences 98:694-699.

    Nolte G, Bai O, Wheaton L, Mari Z, Vorbach S, Hallett M (2004). Identifying true brain
    interaction from EEG data using the imaginary part of coherency. Clinical Neurophysiology
    115:2292-2307.

    Examples
    --------
    A muscle follows a source at (40, 10, 80) mm with a delay of 20 ms.

    >>> import mne
    >>> import numpy as np
    >>> import quietbeam as qb
    >>> drive = np.random.default_rng(0).normal(size=6000)
    >>> source = qb.simulate.Dipole((0.04, 0.01, 0.08), (0, 1, 0), 40e-9, drive)
    >>> raw = qb.simulate.raw(qb.simulate.helmet("mag148", 200), [source], duration=30)
    >>> muscle = mne.create_info(["EMG"], 200, "emg")
    >>> emg = mne.io.RawArray([np.roll(drive, 4)], muscle, verbose="error")
    >>> raw = raw.add_channels([emg], force_update_info=True)
    >>> forward = qb.make_forward(raw.info, spacing=0.015)
    >>> peak = qb.coherence(raw, forward, reference="EMG", band=(15, 30)).peaks[0]
    >>> [round(100 * x) for x in peak.position]  # in cm
    [4, 1, 8]
    >>> print(f"{peak.delay:.2f} s")
    0.02 s
    """
    statistics = checked_statistics(statistics)
    options = Options(
        imaginary, max_delay, rectify, subtract_average, loading, n_sources, statistics
    )
    channel = reference if isinstance(reference, str) else None
    region = as_region(reference) if channel is None else None
    confounds = [confounds] if isinstance(confounds, str) else list(confounds)
    spec = options.spec(data, channel, band, confounds, reject)
    band = cast(Edges, spec.band)

    prepared = prepare(spec, forward, null=null)
    check_count("n_sources", n_sources, min(prepared.space.rank - 1, len(prepared.lead.layout)))
    spectra = Spectra(prepared, band, options, has_channel=region is None)
    sources = CoherentSources.of(spectra, region)
    if spec.reject is not None and (beats := shared_beats(prepared, sources)) is not None:
        warn(
            f"{reference} shares a train of pulses with the sensors, most likely the heartbeat, "
            f"and was bridged at {len(beats)} beats. If there is an ECG channel, give it as "
            f"{argument('confounds')}. To keep the pulses, give "
            f"{advice('reject=None', '--reject none')}."
        )
        record_choice("heartbeats bridged", len(beats), "in the reference")
        spectra = replace(spectra, beats=beats)
        sources = CoherentSources.of(spectra, region)
    _warn_of_doubts(sources)
    if sources.found:
        warn_if_shared(spectra)

    peaks, frequencies, coherency, chance = measure(spectra, sources)
    settings = asdict(options) | {
        "data": repr(spec.data),
        "reference": reference if region is None else repr(reference),
        "band": band,
        "max_delay": spectra.longest_delay,
        "confounds": confounds,
        "null": described(null),
        "reject": spec.reject,
    }
    seed = sources.seed
    return Coherence(
        peaks,
        sources.image(),
        str(channel) if seed is None else seed.name,
        band,
        frequencies,
        coherency,
        chance,
        None if seed is None else seed.position,
        settings=settings,
        quality=data_quality(prepared),
        field_fit=sources.fit(),
        posteriors=tuple(item.region.image(sources.fields) for item in sources.found),
    )


def _warn_of_doubts(sources: CoherentSources) -> None:
    if not sources.found:
        return
    warn_at_edge(sources.searched.grid(), [item.source for item in sources.found])
    if sources.options.n_sources is not None:
        return
    sources.selector.offer_pair(sources.fitted[1])
    warn_if_stopped(sources.found)
    if share := sources.unexplained():
        warn(
            f"The peaks leave {share:.0%} of the coherent field unexplained, so it "
            "may not come from the brain. The reference may share an artefact with the sensors, "
            "such as the heart, a muscle, movement or cross-talk between cables. Give a channel "
            f"that records it as {argument('confounds')}, or its field as {argument('null')}."
        )
