"""Every analysis, with how to run it on one shared scene and how to read its answer.

An analysis joins the suite by a `Subject` in `SUBJECTS`. Every check then runs on it, if it takes
the input that the check spoils.
"""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache

import mne
import numpy as np
from scenes import tangential

import quietbeam as qb
from quietbeam import clinical, simulate
from quietbeam.analysis.regions.analyse import region_time_courses
from quietbeam.analysis.regions.options import RegionMethod

PLACE, MIRROR = np.array([0.0431, 0.0112, 0.0713]), np.array([-0.0431, 0.0112, 0.0713])
DIRECTION = tangential(PLACE)
ONSETS, SECONDS, LATENCY = np.arange(1.0, 13, 0.5), 25, 0.1
QUICK = qb.Statistics(permutations=199, bootstraps=20)
WINDOWS = {
    "epochs": dict(active=(0.0, 0.2), control=(-0.2, 0.0)),
    "raw": dict(active=(0.0, 12.5), control=(13.0, None)),
}
BAND = (10, 40)


def wave(times):
    """A sharp wave with both signs, which is an evoked response, a rise of power and a spike."""
    lag = (times - LATENCY) / 0.012
    return (1 - lag**2) * np.exp(-0.5 * lag**2)


def train(times):
    return sum(wave(times - onset) for onset in ONSETS)


@cache
def helmet(name="mag148", step=2):
    info = simulate.helmet(name, 200)
    return mne.pick_info(info, np.arange(0, info["nchan"], step))


def record(info, nam, seed=0, **more):
    """The scene: the wave follows each onset in the first half, and the second is background."""
    sources = [simulate.Dipole(PLACE, DIRECTION, nam * 1e-9, train)] * bool(nam)
    return simulate.raw(info, sources, **dict(duration=SECONDS, seed=seed) | more)


def cut(raw, onsets=ONSETS):
    events = np.c_[np.rint(200 * onsets) + raw.first_samp, 0 * onsets, 0 * onsets + 1].astype(int)
    return mne.Epochs(raw, events, tmin=-0.2, tmax=0.2, baseline=None, proj=False, preload=True)


def with_follower(data, name):
    """A copy with one more channel. A file is left as it is, and has to hold the channel."""
    if isinstance(data, list):
        return [with_follower(run, name) for run in data]
    if name in data.ch_names:
        return data
    info = mne.create_info([name], data.info["sfreq"], "emg")
    is_raw = isinstance(data, mne.io.BaseRaw)
    times = data.times if is_raw else data.events[:, :1, None] / 200 + data.times
    noise = np.random.default_rng(0).normal(size=200 * 300)[np.rint(200 * times).astype(int)]
    values = 1e-4 * (train(times) + 0.1 * noise)
    if is_raw:
        more = mne.io.RawArray(values[None], info)
    else:
        more = mne.EpochsArray(values, info, data.events, data.tmin)
    both = data.copy().add_channels([more], force_update_info=True)
    if data.info.get("maxshield"):  # which MNE forgets
        both.info = mne.Info({**both.info, "maxshield": True})
    return both


def covariance(epochs, window):
    """Plain, so that nothing is mended before it reaches the analysis."""
    data = np.hstack(epochs.get_data(tmin=window[0], tmax=window[1]))
    info, count = epochs.info, data.shape[1]
    with np.errstate(invalid="ignore"):
        return mne.Covariance(
            data @ data.T / count, info.ch_names, info["bads"], info["projs"], count
        )


@dataclass
class Answer:
    """What a result says, as far as it says it."""

    values: np.ndarray  # numbers that an invariance must leave alone
    places: list = field(default_factory=list)  # strongest first
    orientation: np.ndarray | None = None
    course: np.ndarray | None = None  # the source's, averaged over trials
    image: qb.Image | None = None
    verdict: bool | None = None  # whether it is right, for an answer of another kind


def assert_right(answer, within=0.012):
    said = []
    if answer.places:
        said.append(np.linalg.norm(answer.places[0] - PLACE) < within)
    if answer.course is not None:  # with its sign, and not rectified
        said.append(np.corrcoef(answer.course, wave(np.arange(-40, 41) / 200))[0, 1] > 0.7)
    if answer.verdict is not None:
        said.append(answer.verdict)
    assert said and all(said), (said, answer.places)
    assert np.isrealobj(answer.values) and np.isfinite(answer.values).all()


def assert_same(answer, reference, tolerance=2e-3):
    top = np.abs(reference.values).max()
    np.testing.assert_allclose(answer.values, reference.values, atol=tolerance * top)
    np.testing.assert_allclose(answer.places[:1], reference.places[:1], atol=1e-3)


@dataclass(frozen=True)
class Subject:
    """``takes`` is "epochs", "raw", "covariances" or "info".

    ``carries`` names a channel that is added to the data, and follows the source with some noise.
    """

    function: Callable
    takes: str
    read: Callable
    options: dict = field(default_factory=dict)
    nam: float = 130
    too_many: dict | None = None  # options that ask for more than the data's rank
    ignored: dict | None = None  # options that contradict each other
    on_cortex: bool = False
    carries: str | None = None

    def __str__(self):
        return f"{self.function.__name__}-{self.takes}"

    def has(self, parameter):
        return parameter in inspect.signature(self.function).parameters

    def data(self, raw):
        return raw if self.takes == "raw" else cut(raw)

    def run(self, data, forward, **changes):
        """The result for what `data` made."""
        given = {"forward": forward, "statistics": QUICK, **WINDOWS.get(self.takes, {})}
        if self.takes in ("covariances", "info"):
            windows = changes.pop("windows", WINDOWS["epochs"])
            given |= dict(
                data_cov=covariance(data, windows["active"]),
                noise_cov=covariance(data, windows["control"]),
            )
        first = data if self.takes in WINDOWS else data.info
        if self.carries:
            first = with_follower(first, self.carries)
        given = {name: value for name, value in given.items() if self.has(name)}
        return self.function(first, **given | self.options | changes)

    def answer(self, data, forward, **changes):
        return self.read(self.run(data, forward, **changes), data)


def averaged(course):
    """A trial's worth of a course that may be continuous."""
    if len(course) == 81:
        return course
    return np.mean([course[at - 40 : at + 41] for at in np.rint(200 * ONSETS).astype(int)], axis=0)


def peaks(result, _):
    sensors = getattr(result, "sensors", None)
    courses = getattr(result, "time_courses", []) if sensors is None else sensors.data
    return Answer(
        result.image.values,
        [peak.position for peak in result.peaks],
        result.peaks[0].orientation if result.peaks else None,
        averaged(courses[0]) if len(courses) and len(courses[0]) >= 81 else None,
        result.image,
    )


def sensors(result, _):
    return Answer(result.data, orientation=result.orientations[0], course=averaged(result.data[0]))


def filters(result, data):
    top = result.image.values.argmax()
    course = result.apply(data.average().pick(result.ch_names)).data[top]
    image = result.image
    return Answer(image.values, [image.positions[top]], result.orientations[top], course, image)


def region_filters(result, data):
    return region_courses(result.apply(data), data)


def region_courses(result, _):
    return Answer(result.data, course=averaged(result.data[0]))


def cleaned(result, _):
    """The cleaned channels in the order of their names, and their strongest pattern's course."""
    names = sorted(set(result.copy().pick(["meg", "eeg"], exclude="bads").ch_names))
    values = result.get_data(names)
    values = np.array([averaged(row) for row in (values if values.ndim == 2 else values.mean(0))])
    values /= np.linalg.norm(values, axis=1, keepdims=True)  # whatever each one's unit
    course = np.linalg.svd(values, full_matrices=False)[2][0]
    return Answer(
        values, verdict=abs(np.corrcoef(course, wave(np.arange(-40, 41) / 200))[0, 1]) > 0.8
    )


def side(result, _):
    return Answer(result.image.values, image=result.image, verdict=result.verdict == "right")


def rhythms(result, _):
    image, regions = result.image, result.regions
    course = np.nan_to_num(regions.time_courses[:, 0]).mean(axis=0)
    top = image.positions[image.values.argmax()]
    return Answer(image.values, [top], regions.orientations[0], averaged(course), image)


def patch(result, _):
    return Answer(result.fits, verdict=np.linalg.norm(result.position - PLACE) < 0.025)


def kernel(result, _):
    return Answer(np.nan_to_num(result.kernel), verdict=result.fwhm.max() < 0.03)


_POWER = dict(band=BAND, response="increase")
_REGIONS = [qb.Sphere(PLACE, 0.016), qb.Sphere(MIRROR, 0.016)]
_LOCALIZE = dict(too_many=dict(n_sources=500), ignored=dict(method=qb.SAM(orientation="normal")))
_DENOISE = dict(too_many=dict(method=qb.Prewhitening(components=500)), ignored=dict(method="sam"))
SUBJECTS = [
    Subject(qb.localize, "epochs", peaks, **_LOCALIZE),
    Subject(qb.localize, "raw", peaks, _POWER, **_LOCALIZE),
    Subject(qb.virtual_sensors, "epochs", sensors, dict(positions=PLACE)),
    Subject(qb.virtual_sensors, "raw", sensors, dict(_POWER, positions=PLACE)),
    Subject(qb.denoise, "epochs", cleaned, **_DENOISE),
    Subject(qb.denoise, "raw", cleaned, _POWER, **_DENOISE),
    Subject(
        qb.make_filters,
        "covariances",
        filters,
        dict(method="prewhitening"),
        too_many=dict(rank=500),
        ignored=dict(method="mcmv"),
    ),
    Subject(
        qb.make_region_filters,
        "covariances",
        region_filters,
        dict(regions=_REGIONS, method="soft"),
        ignored=dict(alpha=0.5),
    ),
    *(
        Subject(
            region_time_courses,
            takes,
            region_courses,
            dict(regions=_REGIONS, options=RegionMethod("soft"), band=band),
        )
        for takes, band in (("epochs", None), ("raw", BAND))
    ),
    *(
        Subject(
            qb.coherence,
            takes,
            peaks,
            dict(reference="EMG", band=BAND, subtract_average=False, n_sources=1),
            too_many=dict(n_sources=500),
            ignored=dict(confounds="EMG"),
            carries="EMG",
        )
        for takes in ("epochs", "raw")
    ),
    Subject(qb.rest, "raw", rhythms, dict(bands=[BAND], regions=_REGIONS), nam=200),
    Subject(qb.resolution_kernel, "info", kernel, dict(position=PLACE)),
    Subject(clinical.differential, "epochs", peaks, dict(band=BAND), nam=95),
    Subject(clinical.differential, "raw", peaks, dict(band=BAND)),
    Subject(clinical.time_frequency_image, "epochs", peaks, dict(bands=[BAND], length=0.2), nam=95),
    Subject(clinical.laterality, "epochs", side, _POWER, nam=95),
    Subject(clinical.laterality, "raw", side, _POWER),
    Subject(clinical.event_related, "epochs", peaks, nam=60),
    Subject(clinical.patch_extent, "epochs", patch, on_cortex=True),
    Subject(clinical.spikes, "raw", peaks, dict(band=(10, 70)), nam=250),
    Subject(clinical.marked_spikes, "raw", peaks, dict(times=ONSETS + LATENCY), nam=250),
]
