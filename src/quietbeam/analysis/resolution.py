"""How sharply a sensor array can image a point source."""

from dataclasses import dataclass, field
from typing import Any

import mne
import numpy as np
from numpy.typing import ArrayLike

from ..base.checks import as_vectors, check_share
from ..base.errors import InputError
from ..base.notes import Notes
from ..base.types import Array
from ..core.covariance import loaded_whitener, scatter
from ..core.resolution import full_width, resolution
from ..core.scan import OrientationRank, polarity
from ..head.forward.build import head_model_of
from ..head.forward.forward import dipole_fields
from ..head.forward.head_model import Conductor
from ..head.forward.leadfield import make_lead_field
from ..head.geometry.frames import Trans
from ..plotting.kernel import KERNEL_HEIGHT, kernel_profiles
from ..prepare.prepare import prepare
from ..prepare.spec import ContrastSpec
from ..results.archive import Saveable
from ..results.columns import Columns, position_columns
from ..results.shown import NewFigure, Shown
from ..sensors.covariance import check_covariance
from .run import analysis

BACKGROUND_SPACING = 0.01  # m between the sources of the background
# Steps that grow with distance measure a width of 0.1 mm as well as one of 100 mm.
STEPS = np.geomspace(1e-6, 0.08, 160)
LEAST_VISIBLE = 0.1  # share of a location's gain, below which a direction is not seen


@dataclass(frozen=True, eq=False, repr=False)
class Resolution(Shown, Saveable):
    """The image of a point source, along three lines through it.

    Attributes
    ----------
    position, orientation : ndarray, shape (3,)
        The source in the head frame, without any part that the sensors do not see.
    offsets : ndarray, shape (points,)
        Signed distances from the source in metres, closest together near it.
    kernel : ndarray, shape (3, points)
        The output's amplitude along x, y and z. NaN outside the head.
    peak : float
        The kernel at the source. It is 1 without background.
    fwhm : ndarray, shape (3,)
        The full width at half maximum along x, y and z, in metres. NaN if the kernel does not fall
        to half inside the head.
    notes : Notes
        ``warnings``, and the automatic ``choices`` with their ``reasons``.
    settings : dict
        The arguments that were used.
    """

    position: Array
    orientation: Array
    offsets: Array
    kernel: Array
    peak: float
    fwhm: Array
    notes: Notes = field(default_factory=Notes)
    settings: dict[str, Any] = field(default_factory=dict)

    _views = ("kernel",)

    def _columns(self) -> Columns:
        widths = {f"fwhm_{axis}_mm": [1e3 * float(self.fwhm[k])] for k, axis in enumerate("xyz")}
        return position_columns(self.position[None]) | {"peak": [self.peak]} | widths

    def _draw_kernel(self, new_figure: NewFigure) -> Any:
        return kernel_profiles(self, new_figure(KERNEL_HEIGHT, "constrained"))

    def __repr__(self) -> str:
        widths = ", ".join(f"{width:.1f}" for width in self.fwhm * 1000)
        return f"<Resolution: peak {self.peak:.2f}, FWHM ({widths}) mm>"


@analysis
def resolution_kernel(
    info: mne.Info,
    position: ArrayLike,
    orientation: ArrayLike | None = None,
    *,
    snr: float = 2.0,
    background: float = 0.0,
    noise_cov: mne.Covariance | None = None,
    head_model: Conductor | None = None,
    trans: Trans | None = None,
) -> Resolution:
    """The minimum-variance beamformer's resolution kernel (Sekihara et al., 2006, equation 13).

    It is a best case: the covariance and the head model are taken to be exact.

    Parameters
    ----------
    info : mne.Info
        The sensors. Bad channels are left out and projectors are applied.
    position : array-like, shape (3,)
        Of the source, in metres in the head frame.
    orientation : array-like, shape (3,), optional
        By default, the one that the sensors see best.
    snr : float, default=2.0
        The source's root mean square over channels and time, as a multiple of the noise's, after
        whitening.
    background : float, default=0.0
        σc / σ₁: the strength of incoherent activity all over the brain, relative to the source. Its
        covariance is σc² times the mean of LLᵀ over a 10 mm grid.
    noise_cov : mne.Covariance, optional
        By default, white noise at the levels of `mne.make_ad_hoc_cov`. A baseline's covariance
        already holds the brain's background.
    head_model : str, mne.bem.ConductorModel or path, optional
        The conductor, as in `~quietbeam.make_forward`.
    trans : mne.Transform, path or "fsaverage", optional
        The coregistration, which a BEM needs.

    Returns
    -------
    Resolution
        The kernel along x, y and z through the source, and its width along each.

    References
    ----------
    Sekihara K, Hild KE, Nagarajan SS (2006). A novel adaptive beamformer for MEG source
    reconstruction effective when large background brain activities exist. IEEE Transactions on
    Biomedical Engineering 53:1755-1764.

    Examples
    --------
    Background activity widens the image of a point source.

    >>> import quietbeam as qb
    >>> info = qb.simulate.helmet("ctf151", sfreq=200)
    >>> alone = qb.resolution_kernel(info, (0.05, 0, 0.07))
    >>> disturbed = qb.resolution_kernel(info, (0.05, 0, 0.07), background=0.5)
    >>> print(f"{1000 * alone.fwhm[0]:.0f} mm, then {1000 * disturbed.fwhm[0]:.0f} mm")
    4 mm, then 12 mm
    """
    check_share("snr", snr, zero=False)
    check_share("background", background)
    point = _vector("position", position)
    settings = {
        "snr": snr,
        "background": background,
        "noise": "white" if noise_cov is None else "given",
    }
    noise_cov = mne.make_ad_hoc_cov(info, verbose="error") if noise_cov is None else noise_cov
    check_covariance("noise_cov", noise_cov)
    lead = make_lead_field(info, spacing=BACKGROUND_SPACING, head_model=head_model, trans=trans)
    prepared = prepare(ContrastSpec.of_covariances(info, noise_cov, noise_cov), lead)
    brain = prepared.fields().transform(loaded_whitener(prepared.covariances.loaded().control, 0))
    visible = brain.visible()
    local = dipole_fields(info, point, head_model, trans)[1] @ brain.matrix
    direction = _seen_direction(orientation, local, visible)
    offsets = np.concatenate([-STEPS[::-1], [0], STEPS])
    lines = point + offsets[:, None] * np.eye(3)[:, None]
    inside, fields = head_model_of(info, head_model, trans).fields(lines.reshape(-1, 3))
    gram = scatter(brain[:].swapaxes(1, 2)) / len(brain)
    kernel = np.full(lines.shape[:2], np.nan)
    kernel.flat[inside] = resolution(
        fields @ brain.matrix, direction @ local[0], gram, snr, background, visible
    )
    widths = np.array([full_width(offsets, profile) for profile in kernel])
    peak = float(kernel[0, len(STEPS)])
    return Resolution(point, direction, offsets, kernel, peak, widths, settings=settings)


def _vector(name: str, value: Any) -> Array:
    if len(vectors := as_vectors(name, value)) != 1:
        raise InputError(f"{name} must be three finite numbers, not {value!r}.")
    return vectors[0]


def _seen_direction(orientation: Any, local: Array, visible: OrientationRank) -> Array:
    axes = visible.axes(local)[0][0]
    asked = axes[0] * polarity(axes[:1]) if orientation is None else orientation
    asked = _vector("orientation", asked)
    seen = axes.T @ axes @ asked
    if np.linalg.norm(seen) <= LEAST_VISIBLE * np.linalg.norm(asked):
        raise InputError(
            "The sensors do not see this source: MEG misses radial sources and the centre of the "
            "head. Leave orientation out, or move the source."
        )
    return seen / np.linalg.norm(seen)
