"""Prewhitening and partitioned factor analysis as cleaners of sensor data."""

from ..base.errors import InputError
from ..base.types import Band, Reject, Window
from ..core.methods import as_method
from ..core.methods.pfa import PFA
from ..core.methods.prewhitening import Prewhitening
from ..sensors.channels import SENSOR_TYPES
from ..sensors.names import locate
from ..sensors.recording import Control, Recording, check_recording
from .prepare import prepare
from .run import analysis
from .spec import ContrastSpec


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
    data, active, control, band, response, reject
        As in `localize`. The band selects what the cleaner is learnt from; the copy is not
        filtered.
    method : str or options
        ``"prewhitening"`` or ``"pfa"``, or an instance of either class.

    Notes
    -----
    Projectors are applied in the copy, and EEG has the average reference. MEG and EEG channels
    that were left out are unchanged, and marked as bad. The copy has low rank: localise the
    original instead.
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
