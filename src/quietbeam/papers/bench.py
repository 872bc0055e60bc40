"""What the experiments share: sensors, source spaces, random covariances and scores."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import mne
import numpy as np

from ..base.errors import InputError
from ..base.types import Array
from ..core.covariance import scatter
from ..core.maxima import local_maxima
from ..head.forward.forward import dipole_fields, make_forward
from ..head.forward.leadfield import LeadField, make_lead_field
from ..head.geometry.coils import device_to_head
from ..simulate.helmets import CENTRE, RADIUS, helmet

APEX = 0.12  # from the sphere's centre up to the top sensor, as in Sekihara's figure 1
FEWEST_SENSORS = 100
# The shift from fsaverage to the head frame that centres its cortex in the spherical head.
CORTEX_SHIFT = CENTRE - np.array([0, -0.018, 0.012])


@dataclass(frozen=True)
class Setup:
    """The geometry and the effort of a run.

    Attributes
    ----------
    sensors : mne.Info, optional
        From `seated`. It stands in for the generated 148-sensor helmet.
    regions : dict, optional
        The right fsaverage5 hemisphere's vertices of "auditory" and "STS", in place of generated
        ones.
    quick : bool
        Whether to make a single draw of each experiment.
    """

    sensors: Any = None
    regions: dict[str, Array] | None = field(default=None, repr=False)
    seed: int = 0
    quick: bool = False

    @cached_property
    def info(self) -> Any:
        """The helmet."""
        return seated(helmet("mag148")) if self.sensors is None else self.sensors

    @cached_property
    def cortex(self) -> Any:
        """The fsaverage5 cortex that nilearn ships, with 2,562 sources in each hemisphere."""
        from nilearn.datasets import load_fsaverage

        meshes = load_fsaverage("fsaverage5")
        with TemporaryDirectory() as subjects:
            folder = Path(subjects, "fsaverage5", "surf")
            folder.mkdir(parents=True)
            for side in ("left", "right"):
                for name, key in (("white", "white_matter"), ("sphere", "sphere")):
                    mesh = meshes[key].parts[side]
                    mne.write_surface(folder / f"{side[0]}h.{name}", mesh.coordinates, mesh.faces)
            return mne.setup_source_space(
                "fsaverage5", "ico4", subjects_dir=subjects, add_dist=False, verbose="error"
            )

    def on_cortex(self, info: mne.Info) -> Any:
        """The forward solution of the cortex."""
        trans = mne.transforms.Transform("mri", "head", mne.transforms.translation(*CORTEX_SHIFT))
        return make_forward(info, src=self.cortex, trans=trans)

    def seeds(self, count: int) -> list[int]:
        """One seed for each draw."""
        return [1000 * self.seed + draw for draw in range(1 if self.quick else count)]

    def draws(self, count: int) -> Iterator[np.random.Generator]:
        """One generator for each draw."""
        return map(np.random.default_rng, self.seeds(count))


def seated(given: Any, sfreq: float = 200.0) -> Any:
    """A recording's magnetometers over the simulator's head, the top one 12 cm above its centre."""
    picks = mne.pick_types(given, meg="mag", ref_meg=False, exclude=())
    if len(picks) < FEWEST_SENSORS:
        raise InputError(
            f"The experiments need a whole-head helmet of at least {FEWEST_SENSORS} magnetometers "
            f"or axial gradiometers, and this one has {len(picks)}. Leave it out to generate one."
        )
    info = mne.create_info([given.ch_names[i] for i in picks], sfreq, "mag")
    for channel, model in zip(info["chs"], (given["chs"][i] for i in picks), strict=True):
        # The high bits hold a CTF compensation grade.
        channel.update(loc=model["loc"].copy(), coil_type=int(model["coil_type"]) & 0xFFFF)
    info.set_montage(helmet("mag148").get_montage(), verbose="error")
    to_head = device_to_head(given)
    coils = mne.transforms.apply_trans(to_head, [channel["loc"][:3] for channel in info["chs"]])
    below = np.array([*coils.mean(axis=0)[:2], coils[:, 2].max() - APEX])
    if not np.linalg.norm(coils - below, axis=1).min() > RADIUS:
        raise InputError(
            "A head of radius 90 mm, centred 120 mm below the top sensor, does not fit this "
            "helmet, or sensor positions are missing. Leave it out to generate one."
        )
    shift = mne.transforms.translation(*(CENTRE - below))
    info["dev_head_t"] = mne.transforms.Transform("meg", "head", shift @ to_head)
    return info


def at_points(info: mne.Info, positions: Array, normals: Array | None = None) -> LeadField:
    """The lead field of some positions."""
    normals = np.tile([0.0, 0.0, 1.0], (len(positions), 1)) if normals is None else normals
    src = mne.setup_volume_source_space(pos={"rr": positions, "nn": normals}, verbose="error")
    return make_lead_field(info, src=src).preload()


def on_plane(info: mne.Info, low: Any, high: Any, step: float) -> LeadField:
    """The lead field of a rectangle between two corners, as far as it lies in the brain."""
    ticks = [np.arange(a, b + step / 2, step) for a, b in zip(low, high, strict=True)]
    points = np.stack(np.meshgrid(*ticks), axis=-1).reshape(-1, 3)
    return at_points(info, points[np.linalg.norm(points - CENTRE, axis=1) < 0.9 * RADIUS])


def topographies(info: mne.Info, positions: Any, orientations: Any) -> Array:
    """The fields of unit dipoles, in columns."""
    fields = dipole_fields(info, positions)[1]
    return np.einsum("nk,nkm->mn", np.broadcast_to(orientations, (len(fields), 3)), fields)


def directions(count: int, rng: np.random.Generator) -> Array:
    """Random unit vectors."""
    vectors = rng.standard_normal((count, 3))
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def covariance(info: mne.Info, matrix: Array, samples: int = 0) -> Any:
    """A matrix as an ``mne.Covariance``. Without a number of samples it counts as exact."""
    return mne.Covariance(matrix, info.ch_names, [], [], samples, verbose="error")


def observed(
    info: mne.Info, signal: Array, noise: Array, samples: int, rng: np.random.Generator
) -> Any:
    """The sample covariance of fixed waveforms in Gaussian noise that is white in time.

    The waveforms' second moment at the sensors is ``signal @ signal.T``, and ``noise`` is the
    noise's covariance. A rotation of the time axis puts the waveforms into the first few samples
    and leaves the noise as it is, so the rest is one Wishart draw, however long the recording.
    """
    root, (size, count) = np.linalg.cholesky(noise), signal.shape
    first = np.sqrt(samples) * signal + root @ rng.standard_normal(signal.shape)
    left = samples - count
    rest = np.tril(rng.standard_normal((size, min(size, left))), -1)
    np.fill_diagonal(rest, np.sqrt(rng.chisquare(left - np.arange(rest.shape[1]))))
    columns = np.hstack([first, root @ rest])
    return covariance(info, columns @ columns.T / samples, samples)


def covariance_of(data: Any, start: float | None = None, stop: float | None = None) -> Any:
    """The second moment of an average, or of single trials, from one time up to another."""
    samples = data.get_data(tmin=start, tmax=stop)
    count = samples.size // len(data.ch_names)
    return covariance(data.info, scatter(samples) / count, count)


def miss(image: Any, truth: Array, count: int | None = None) -> Array:
    """Each true source's distance in mm from the nearest of the image's highest maxima."""
    peaks = local_maxima(image.positions, np.abs(image.values), 0.005)[: count or len(truth)]
    return 1000 * np.linalg.norm(truth[:, None] - image.positions[peaks], axis=2).min(axis=1)


def value_at(image: Any, positions: Array) -> Array:
    """The image at the locations nearest to some positions."""
    return image.values[np.linalg.norm(positions[:, None] - image.positions, axis=2).argmin(axis=1)]


def above_half(image: Any) -> int:
    """How many locations exceed half the image's maximum."""
    return int(np.sum(image.values > image.values.max() / 2))
