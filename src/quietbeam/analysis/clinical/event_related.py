"""The event-related beamformer (Cheyne et al., 2006)."""

from dataclasses import dataclass, field, replace
from typing import Any

import mne
import numpy as np

from ...base.errors import InputError
from ...base.notes import Notes, choose, collect, warn
from ...base.progress import step
from ...base.types import Array
from ...core.common_filter import plus_minus, strongest
from ...core.maxima import local_maxima
from ...core.scan import polarity
from ...core.shrinkage import Folds
from ...head.volume import to_nifti
from ...sensors.windows import as_pair
from ..archive import Saveable
from ..contrast import prepare_contrast
from ..fields import Fields
from ..image import Image
from ..question import Question
from ..result import Peak
from ..statistics import Statistics
from .scanner import MERGED, MOST_PEAKS, Scanner, check_size, noise_basis, placed_lead_field

FEWEST_TRIALS = 8
# Noise alone exceeds the second largest of so many plus-minus images one time in twenty.
SPLITS = 39
SAME_PLACE = 0.015
# A pattern with this many times the power of a single trial's noise cancels itself off the grid.
CANCELS = 30.0


@dataclass(frozen=True, eq=False, repr=False)
class EventRelated(Saveable):
    """An image for every sample of an evoked response.

    Attributes
    ----------
    peaks : tuple of Peak
        Maxima in space and time that exceed the noise floor, strongest first. Each has the
        image's value at its maximum, and a position refined from there.
    image : Image
        The size of the values at the instant when they are largest in the active window.
    times : ndarray
    values : ndarray, shape (locations, times)
        Signed pseudo-Z: the filtered average over the sensor noise that the filter passes.
    time_courses : ndarray, shape (peaks, times)
        In A·m, from noise-covariance weights.
    plus_minus : ndarray, shape (times,)
        The largest size anywhere in the image of the odd trials less the even ones.
    noise_floor : float
        What noise exceeds anywhere in the active window in 5 % of recordings.
    active : (float, float)
    """

    peaks: tuple[Peak, ...]
    image: Image
    times: Array
    values: Array
    time_courses: Array
    plus_minus: Array
    noise_floor: float
    active: tuple[float, float]
    notes: Notes = field(default_factory=Notes)
    settings: dict[str, Any] = field(default_factory=dict)

    def at(self, time: float, *, half_maximum: bool = False) -> Image:
        """The size of the values at a time in seconds; if asked, zero below half their largest."""
        if not self.times[0] - self._step <= time <= self.times[-1] + self._step:
            raise InputError(
                f"There is no image at {time:g} s. Times are in seconds, and run from "
                f"{self.times[0]:.4g} to {self.times[-1]:.4g}."
            )
        sizes = np.abs(self.values[:, np.abs(self.times - time).argmin()]).astype(float)
        return replace(self.image, values=sizes * (sizes >= half_maximum * sizes.max() / 2))

    def to_stc(self) -> Any:
        """The signed values as an MNE source estimate."""
        return self.image.layout.to_stc(self.values.copy(), self.times[0], self._step)

    def to_nifti(self, frame: str | None = None) -> Any:
        """The size of the values as a 4-D volume. ``frame`` is as in `Image.to_nifti`."""
        layout, anatomy = self.image.layout, self.image.anatomy
        volume = to_nifti(layout, np.abs(self.values), anatomy, frame, self._step)
        volume.header["toffset"] = self.times[0]
        return volume

    @property
    def _step(self) -> float:
        return float(self.times[1] - self.times[0])

    def __repr__(self) -> str:
        return f"<EventRelated: {len(self.times)} images, peaks: {len(self.peaks)}>"


def event_related(
    data: Any,
    forward: Any = None,
    *,
    active: Any,
    control: Any,
    band: Any = None,
    versus: Any = None,
    seed: int = 0,
) -> EventRelated:
    """Image an evoked response sample by sample.

    The weights come from the single trials' covariance, so they reject an artefact that is far
    larger than the response, even one that moves.

    Parameters
    ----------
    data : mne.Epochs
    forward, band, versus
        As in `localize`.
    active : (float, float)
        Where peaks are sought and orientations are fitted, in seconds.
    control : (float, float)
        The baseline. Covariance and images span both windows and the time between them.
    seed : int
        Of the plus-minus averages.

    References
    ----------
    Cheyne, Bakhtazad and Gaetz (2006), Hum Brain Mapp 27:213.
    """
    if not isinstance(data, mne.BaseEpochs):
        raise InputError(
            "The event-related beamformer needs single trials, as mne.Epochs. "
            "Cut continuous data at their events; for an average, use localize."
        )
    as_pair("The control window", control, "s")
    rng = np.random.default_rng(Statistics(seed=seed).seed)
    with collect() as notes:
        question = Question.of(data, active, control, band, "evoked", versus)
        lead = placed_lead_field(data.info, forward)
        with step("Covariances"):
            contrast = prepare_contrast(question, lead)
        window, baseline = question.windows(contrast.recording)
        assert contrast.trials is not None and baseline is not None
        span = slice(min(window.start, baseline.start), max(window.stop, baseline.stop))
        window = slice(window.start - span.start, window.stop - span.start)
        trials, times = contrast.trials[..., span], data.times[span].copy()
        if len(trials) < FEWEST_TRIALS:
            raise InputError(
                f"{len(trials)} trials are too few for a noise floor. Give {FEWEST_TRIALS} or "
                "more, or use localize."
            )
        check_size(len(lead.layout), len(times), "samples")
        whitener = Folds.of(trials / np.sqrt(len(times))).whitener
        basis = noise_basis(whitener, contrast.space, data.info)
        scanner = Scanner.of(Fields.of(lead, contrast.space, data.info), basis)
        result = _analyse(scanner, trials, times, window, rng)
    return replace(result, notes=notes, settings=question.settings() | {"seed": seed})


def _analyse(
    scanner: Scanner, trials: Array, times: Array, window: slice, rng: np.random.Generator
) -> EventRelated:
    columns = scanner.basis.columns
    average = columns.T @ trials.mean(axis=0)
    noise = columns.T @ np.tensordot(plus_minus(len(trials), SPLITS, rng), trials, 1)
    values, trace, null = _scan(scanner, average, noise.astype(np.float32), window)
    floor = float(np.sort(null)[-2])
    choose("noise floor", floor, f"the second largest peak of {SPLITS} plus-minus images")
    sizes = np.abs(values[:, window])
    # Weights from the scatter about the average do not cancel a source that is slightly misplaced.
    quiet = np.linalg.solve(columns, Folds.of(trials - trials.mean(axis=0)).whitener)
    peaks: list[Peak] = []
    places: list[tuple[Array, int]] = []
    courses = []
    for index, sample in _maxima(scanner.fields.lead.layout.positions, sizes, floor):
        at, value = window.start + sample, float(sizes[index, sample])
        position, orientation, topography = _placed(scanner.flat, average, window, index, at)
        if any(
            np.linalg.norm(position - other) < MERGED and _one_wave(sizes[index], sample, when)
            for other, when in places
        ):
            continue
        places.append((position, sample))
        seen = topography @ quiet
        courses.append(seen @ quiet.T @ average / (seen @ seen))
        p_value, moment = (1 + int(np.sum(null >= value))) / (1 + SPLITS), abs(courses[-1][at])
        peaks.append(Peak(position, orientation, value, float(moment), float(times[at]), p_value))
    if sizes.max() < 3 * floor and np.linalg.norm(quiet.T @ average, 2) ** 2 > CANCELS:
        warn(
            "The average holds a very strong pattern that the filters cancel. If it is an "
            "artefact, that is right. If it is the response, the image may miss it: use localize."
        )
    return EventRelated(
        tuple(peaks),
        scanner.image(sizes[:, sizes.max(axis=0).argmax()].astype(float), "pseudo-Z"),
        times,
        values,
        np.reshape(courses, (-1, len(times))),
        trace,
        floor,
        (float(times[window.start]), float(times[window.stop - 1])),
    )


def _scan(
    scanner: Scanner, average: Array, noise: Array, window: slice
) -> tuple[Array, Array, Array]:
    """The images; the first plus-minus image's largest value at each time; and each one's peak."""
    values = np.empty((len(scanner.fields), average.shape[1]), np.float32)
    trace, null = np.zeros(average.shape[1]), np.zeros(len(noise))
    for block, part in scanner.fields.blocks("Event-related images"):
        axes = scanner.axes(part)
        filters = (axes @ part).astype(np.float32)
        outputs, mix = strongest(filters, average.astype(np.float32), window)
        directions = np.einsum("nk,nka->na", mix, axes)
        values[block] = outputs * polarity(directions, scanner.fields.normals(block))[:, None]
        trace = np.maximum(trace, np.abs(strongest(filters, noise[0], window)[0]).max(axis=0))
        tops = [np.abs(strongest(filters, split[:, window])[0]).max() for split in noise]
        null = np.maximum(null, tops)
    return values, trace, null


def _placed(
    scanner: Scanner, average: Array, window: slice, index: int, at: int
) -> tuple[Array, Array, Array]:
    """A peak's position between the grid's points, its orientation and its field."""
    spot = scanner.climb(index, lambda f: np.abs(strongest(f, average, window)[0][:, at]))
    mix = strongest(scanner.filters(spot.fields), average, window)[1][0]
    return spot.position, *scanner.source(spot, mix)


def _one_wave(sizes: Array, sample: int, other: int) -> bool:
    """Whether a course stays above half of its size at one sample, all the way to another."""
    return bool(sizes[min(sample, other) : max(sample, other) + 1].min() > sizes[sample] / 2)


def _maxima(positions: Array, sizes: Array, floor: float) -> list[tuple[int, int]]:
    """Locations and samples of maxima above the floor and above half of their instant's largest.

    Maxima at one place count once, unless the image falls to half between them.
    """
    padded = np.pad(sizes, [(0, 0), (1, 1)])
    high = sizes > np.maximum(floor, sizes.max(axis=0) / 2)
    crest = high & (sizes >= padded[:, :-2]) & (sizes >= padded[:, 2:])
    found = []
    for sample in np.flatnonzero(crest.any(axis=0)).tolist():
        lit = np.flatnonzero(high[:, sample])
        tops = lit[local_maxima(positions[lit], sizes[lit, sample], SAME_PLACE)]
        found += [(int(index), sample) for index in tops[crest[tops, sample]]]
    kept: list[tuple[int, int]] = []
    for index, sample in sorted(found, key=lambda pair: -sizes[pair]):
        repeats = any(
            np.linalg.norm(positions[index] - positions[other]) <= SAME_PLACE
            and _one_wave(sizes[index], sample, when)
            for other, when in kept
        )
        if not repeats and len(kept) < MOST_PEAKS:
            kept.append((index, sample))
    return kept
