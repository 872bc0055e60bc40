"""Prewhitening and partitioned factor analysis as cleaners of sensor data."""

from ..base.errors import InputError
from ..base.types import Band, Reject, Window
from ..core.methods import as_method
from ..core.methods.pfa import PFA
from ..core.methods.prewhitening import Prewhitening
from ..prepare.prepare import prepare
from ..prepare.spec import ContrastSpec
from ..sensors.channels import SENSOR_TYPES
from ..sensors.names import locate
from ..sensors.recording import Control, Recording, check_recording
from .run import analysis


@analysis
def denoise(
    data: Recording,
    *,
    active: Window,
    control: Control,
    band: Band | None = None,
    response: str = "evoked",
    method: str | Prewhitening | PFA = "prewhitening",
    reject: Reject = "auto",
) -> Recording:
    """Return a copy of the data that keeps only what sets the active window apart from the control.

    Parameters
    ----------
    data : mne.Epochs, mne.Evoked or mne.io.Raw
        The recording, which is never modified.
    active : (float, float)
        The window of the response, in seconds. None stands for an end of the data.
    control : (float, float), recording or mne.Covariance
        Background without the response: a window of the data, all of a second recording, or a
        covariance.
    band : (float, float), optional
        The frequencies that the cleaner is learnt from, in Hz. The copy is not filtered.
    response : {"evoked", "increase", "decrease"}, default="evoked"
        Whether the response is phase-locked, or a rise or a fall of power.
    method : str, Prewhitening or PFA, default="prewhitening"
        ``"prewhitening"`` or ``"pfa"``, or an instance of either class.
    reject : "auto", dict or None, default="auto"
        Which trials or stretches to leave out, as in `~quietbeam.localize`.

    Returns
    -------
    mne.Epochs, mne.Evoked or mne.io.Raw
        The cleaned copy, of the same kind as ``data``.

    Notes
    -----
    Projectors are applied in the copy, and EEG has the average reference. MEG and EEG channels
    that were left out are unchanged, and marked as bad. The copy has low rank: localise the
    original instead.

    References
    ----------
    Sekihara K, Hild KE, Nagarajan SS (2006). A novel adaptive beamformer for MEG source
    reconstruction effective when large background brain activities exist. IEEE Transactions on
    Biomedical Engineering 53:1755-1764.

    Nagarajan SS, Attias HT, Hild KE, Sekihara K (2007). A probabilistic algorithm for robust
    interference suppression in bioelectromagnetic sensor data. Statistics in Medicine 26:3886-3910.

    Examples
    --------
    The baseline becomes much quieter, and the response stays.

    >>> import quietbeam as qb
    >>> info = qb.simulate.helmet("ctf151", sfreq=200)
    >>> source = qb.simulate.Dipole((0.05, 0, 0.07), (0, 1, 0), amplitude=40e-9)
    >>> epochs = qb.simulate.epochs(info, [source])
    >>> clean = qb.denoise(epochs, active=(0.05, 0.15), control=(-0.3, 0))
    >>> before, after = epochs.average().data, clean.average().data
    >>> baseline = epochs.times < 0
    >>> print(after[:, baseline].std() < before[:, baseline].std() / 2)
    True
    >>> print(after.max() > 0.8 * before.max())
    True
    """
    check_recording("data", data)
    options = as_method(method)
    if not isinstance(options, Prewhitening | PFA):
        raise InputError(
            f"The method {options.name!r} cannot denoise. Use 'prewhitening' or 'pfa'."
        )
    spec = ContrastSpec.of(data, active, control, band, response, reject=reject)
    prepared = prepare(spec, needs_forward=False)
    space = prepared.space
    cleaner = space.expand(options.separate(prepared.covariances)[1] @ space.matrix)

    clean = data.copy()
    if hasattr(clean, "load_data"):
        clean.load_data()
    sensors = [
        clean.ch_names[i] for i, t in enumerate(clean.get_channel_types()) if t in SENSOR_TYPES
    ]
    clean.info["bads"] = list(
        dict.fromkeys([*clean.info["bads"], *sorted(set(sensors) - set(space.ch_names))])
    )
    clean.apply_proj(verbose="error")
    picks = locate(space.ch_names, clean.ch_names)
    # The reader bridges gaps in bad segments, which would otherwise spread to every channel.
    cleaned = space.open(data).project(cleaner)
    return clean.apply_function(
        lambda x: cleaned.reshape(x.shape), picks, channel_wise=False, verbose="error"
    )
