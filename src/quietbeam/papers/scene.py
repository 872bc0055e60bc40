"""Three sources under 100 background sources: the scene of Sekihara's paper and talk."""

from dataclasses import dataclass
from typing import Any

import mne
import numpy as np

from ..analysis.filters import make_filters
from ..base.types import Array
from ..core.methods.sam import SAM
from ..head.forward.leadfield import LeadField
from ..results.image import Image
from ..simulate.helmets import CENTRE
from ..simulate.sources import Pulse
from .bench import APEX, covariance, directions, observed, on_plane, topographies

ORIGIN = CENTRE + np.array([0, 0, APEX])
SOURCES = ORIGIN + np.array([[0, -1, -6], [0, 1, -6], [0, -1.6, -7.2]]) / 100
ALONG = np.array([1.0, 0.0, 0.0])
WAVES = (Pulse(0.35, 0.12, 7), Pulse(0.55, 0.15, 11), Pulse(0.75, 0.15, 4))
SAMPLES, SSNR, MOMENT, BACKGROUND_RADIUS = 1200, 12, 20e-9, 0.08


def plane(info: mne.Info) -> LeadField:
    """The 1 mm grid on x = 0 around the sources."""
    low, high = ORIGIN + np.array([[0, -0.035, -0.092], [0, 0.03, -0.045]])
    return on_plane(info, low, high, 0.001)


@dataclass(frozen=True)
class Scene:
    """Topographies of the sources, a root of their second moment, and one draw's background."""

    info: mne.Info
    fields: Array
    waves: Array
    background: Array
    rng: np.random.Generator

    @classmethod
    def draw(cls, info: mne.Info, rng: np.random.Generator) -> "Scene":
        """Place background sources of equal power evenly in a ball, at random orientations."""
        waves = np.array([wave(np.arange(SAMPLES) / 1000) for wave in WAVES])
        waves *= MOMENT / np.linalg.norm(waves, axis=1, keepdims=True)
        offsets = BACKGROUND_RADIUS * directions(100, rng) * rng.uniform(size=(100, 1)) ** (1 / 3)
        background = topographies(info, CENTRE + offsets, directions(100, rng))
        fields = topographies(info, SOURCES, ALONG)
        return cls(info, fields, np.linalg.cholesky(waves @ waves.T), background, rng)

    def covariances(
        self,
        ratio: float,
        samples: tuple[int, int] = (SAMPLES, SAMPLES),
        task: Any = (1, 1, 1),
        control: Any = (0, 0, 0),
    ) -> tuple[Any, Any]:
        """The covariances of task and control at the task's ‖Bs‖ / ‖BI‖, for some intensities.

        A count of zero samples gives the exact covariance.
        """
        signals = [self.fields * intensity @ self.waves for intensity in (task, control)]
        power, size = np.sum(signals[0] ** 2), len(self.fields)
        noise = self.background @ self.background.T
        noise *= power / ratio**2 / np.trace(noise)
        noise += power / SSNR**2 / size * np.eye(size)
        first, second = (
            observed(self.info, signal, noise, count, self.rng)
            if count
            else covariance(self.info, signal @ signal.T + noise)
            for signal, count in zip(signals, samples, strict=True)
        )
        return first, second


def image_of(info: mne.Info, lead: LeadField, covariances: tuple[Any, Any], method: Any) -> Image:
    """A method's image. The conventional beamformers are not shown the control."""
    task, control = covariances
    control = None if isinstance(method, SAM) else control
    return make_filters(info, lead, task, noise_cov=control, method=method).image
