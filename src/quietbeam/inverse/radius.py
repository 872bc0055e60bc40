"""How far the head model alone can move a source, which no number of trials makes smaller."""

import numpy as np

from ..base.notes import record_choice
from ..core.bootstrap import Radii
from ..core.scan import OrientationRank
from ..prepare.prepared import PreparedData
from ..sensors.names import locate

MISFIT_SHARE = 0.8  # of the misfit radius that is an error of position; tuned
MEG_BEM_ERROR = 0.0065  # m that the model and a patch's extent add to a 95 % radius; tuned
MEG_SPHERE_ERROR = 0.009  # m, with spheres; tuned
EEG_BEM_ERROR = 0.003  # m, for EEG alone; tuned
EEG_SPHERE_ERROR = 0.008  # m, for EEG alone with spheres; tuned
COREGISTRATION_ERROR = 0.004  # m; that of a usual one, or of finding the head in the helmet


def model_radius(prepared: PreparedData) -> float:
    """What the head model, the coregistration and a source's extent add to a 95 % radius."""
    has_meg = bool(np.any(prepared.types != "eeg"))
    is_bem = _is_bem(prepared, has_meg)
    if has_meg:
        model = MEG_BEM_ERROR if is_bem else MEG_SPHERE_ERROR
    else:
        model = EEG_BEM_ERROR if is_bem else EEG_SPHERE_ERROR
    anatomy = prepared.lead.anatomy
    coregistration = max(COREGISTRATION_ERROR, (anatomy and anatomy.coregistration_error) or 0.0)
    radius = float(np.hypot(model, coregistration))
    kind = (
        f"{'MEG' if has_meg else 'EEG'} with {'a BEM' if is_bem else 'spheres or an unknown model'}"
    )
    why = f"the least that is added to the noise radius, for {kind}, coregistration and extent"
    record_choice("model radius (mm)", round(1e3 * radius, 1), why)
    return radius


def total_radius(radii: Radii, allowance: float) -> float:
    """The scatter of the refits, about a centre that the model and the extent have displaced."""
    return (radii.noise or 0) + float(np.hypot(allowance, MISFIT_SHARE * radii.misfit))


def _is_bem(prepared: PreparedData, has_meg: bool) -> bool:
    """What a forward of our own says; or whether MEG sees a radial source, as in no sphere."""
    lead = prepared.lead
    if lead.is_bem is not None:
        return lead.is_bem
    if not has_meg or lead.n_axes == 1:
        return False
    channels = locate(prepared.space.ch_names, lead.ch_names)[prepared.types != "eeg"]
    index = lead.probe(16)
    fields = lead.columns(index)[:, channels].reshape(len(index), 3, -1)
    return bool(np.median(OrientationRank().axes(fields)[1][:, 2]) > 0)
