"""What `prepare` returns. Trials and covariances are worked out when an analysis asks for them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ..base.errors import InputError, listing
from ..base.heuristics import CHAIN_WINDOWS, FEWEST_TRIALS, LEAST_LOADING, NO_OFFSET
from ..base.notes import record_choice, warn
from ..base.progress import step
from ..base.treatment import CONTROL_RESPONSE
from ..base.types import Array, Band
from ..core import evoked
from ..core.baseline import ControlResponse, control_response
from ..core.common_filter import NoiseBasis
from ..core.covariance import CovariancePair, NoiseCovariance, loaded_whitener, loading_for, scatter
from ..core.design import Method
from ..core.lines import line_basis, locked_lines, mains_harmonics, quiet_fit, without_lines
from ..core.overlap import in_blocks, independent_groups, trial_starts
from ..core.power import PowerResponse
from ..core.response import ResponseData
from ..core.trials import Difference, Shifted, StoredTrials, Trials
from ..head.forward.leadfield import LeadField
from ..sensors.channels import channel_types
from ..sensors.continuous import ContinuousReader
from ..sensors.covariance import CovarianceEstimate, from_segments
from ..sensors.filtering import BandPass, bridge
from ..sensors.reader import DataReader
from ..sensors.runs import runs_of
from ..sensors.segments import chunks
from ..sensors.space import SensorSpace
from ..sensors.trials import TrialReader
from .conditions import Condition, band_covariance, power_response
from .lead_field import ProjectedLeadField
from .runs import Moves, with_like_noise
from .screening import Screening
from .spec import ContrastSpec

MAINS_BASELINE = 0.1  # s that resolve the mains; a shorter baseline is extended backwards
OFFSET_POWER = 2.0  # times a baseline's variance; high-passed data leave less in its mean
MODEL_SOURCES = 1500  # in the model of the background; more do not change its spectrum
LEADING_COMPONENTS = 12  # principal ones in which trials are compared, for speed
FEWEST_FOR_CONTROL = 8  # independent trials, in which a response in the control can be told
HUM_WIDTH = 2.0  # Hz within which a sinusoid is taken for a harmonic of the mains
CLOSE_TRIALS = 0.03  # s; trials that start closer together blur the average


@dataclass(frozen=True)
class PreparedData:
    """An analysis's input, in one reduced sensor space.

    Attributes
    ----------
    readers
        Of the recording, and of the second one if there is one.
    estimates
        The covariance of each recording, then those that the user gave, all reduced.
    active, control
        The windows' samples. The control is None unless it is a window.
    maps
        For each reader, its runs' shares of the data and the matrices that moved them, if any did.
    carried
        A reader of ``spec.carried``. A segment of it has the samples of that segment of `reader`.
    """

    spec: ContrastSpec
    space: SensorSpace
    readers: list[DataReader]
    estimates: list[CovarianceEstimate]
    active: slice
    control: slice | None
    _lead: LeadField | None
    maps: Sequence[Moves] = ()
    carried: DataReader | None = None
    screenings: tuple[Screening, ...] = ()

    @property
    def reader(self) -> DataReader:
        """The reader of the recording."""
        return self.readers[0]

    @property
    def given(self) -> list[CovarianceEstimate]:
        """The covariances that the user gave."""
        return self.estimates[len(self.readers) :]

    @property
    def lead(self) -> LeadField:
        """The lead field, on its own channels."""
        assert self._lead is not None
        return self._lead

    @cached_property
    def types(self) -> Array:
        """The sensor type of each channel in use."""
        return np.array(channel_types(self.spec.info, self.space.ch_names))

    def fields(self, method: Method | None = None) -> ProjectedLeadField:
        """The lead field in the reduced space. A method may set orientation and reduce_rank."""
        return ProjectedLeadField.of(self.lead, self.space, self.spec.info, method)

    def noise_basis(self, whitener: Array) -> NoiseBasis:
        """The basis of a covariance, given by its whitener, and of the sensor noise in it."""
        return NoiseBasis.of(whitener, self.space.matrix, self.types)

    @cached_property
    def covariances(self) -> CovariancePair:
        """The active and control covariances: as they were given, or of the response."""
        if self.readers:
            return self.response.covariances
        return self._pair(*self.given)

    @cached_property
    def response(self) -> ResponseData:
        """The evoked response or the change of power that was asked for."""
        with step("Covariances"):
            if self.spec.response == "evoked":
                return self._evoked()
            return self.power(self.active, self.spec.band, self.spec.response == "decrease")

    def time_courses(self, weights: Array) -> Array:
        """The outputs of filters in the reduced space, in the band, as (trials, filters, times)."""
        if self.spec.response == "evoked":
            return self.trials.mixed(weights).array()
        outputs = self.reader.project(weights @ self.space.matrix, self.spec.band)
        bridge(outputs[0])  # continuous data may hold anything outside the windows
        return outputs

    # Trials that share samples

    @cached_property
    def _whitener(self) -> Array:
        """A rough whitener of the recording. Its last columns are the principal components."""
        return loaded_whitener(self.estimates[0].matrix, LEAST_LOADING)

    @cached_property
    def _starts(self) -> list[Array | None]:
        """For each recording of trials, the sample at which each one starts."""
        found: list[Array | None] = []
        recordings = self.spec.data, self.spec.other
        for reader, data, own in zip(self.readers, recordings, self.estimates, strict=False):
            if not isinstance(reader, TrialReader) or reader.n_trials == 1:
                found.append(None)
                continue
            if reader.lags is not None and len(runs_of(data)) == 1:
                starts = np.cumsum([0, *reader.lags])
            else:
                leading = np.linalg.eigh(own.matrix)[1][:, -LEADING_COMPONENTS:].T
                starts = trial_starts(reader.trials(leading @ self.space.matrix), reader.lags)
            found.append(starts)
            if close := int(np.sum(np.diff(np.sort(starts)) < CLOSE_TRIALS * reader.sfreq)):
                warn(
                    f"{close} of {reader.n_trials} trials repeat another or start within "
                    f"{1e3 * CLOSE_TRIALS:g} ms of it, as when a trigger bounces or a run is given "
                    "twice. They count once in the test, but blur the average or make radii too "
                    "small. Keep one of each."
                )
        return found

    def _groups(self, which: int, length: int) -> Array | None:
        """The group of each of a recording's trials. Groups' windows share no samples."""
        if (starts := self._starts[which]) is None:
            return None
        groups = independent_groups(starts, length)
        if groups.max() + 1 < len(groups):
            why = "trials whose windows overlap are resampled together"
            record_choice("independent runs of trials", int(groups.max()) + 1, why)
        return groups

    @cached_property
    def groups(self) -> Array:
        """The independent group of each of the `trials`."""
        count, length = min(map(len, self._conditions)), self.active.stop - self.active.start
        sides = [self._groups(which, length) for which in range(len(self._conditions))]
        if all(own is None or own.max() + 1 == len(own) for own in sides):
            return np.arange(count)
        if sides[0] is not None and not self.spec.is_versus:
            return sides[0]
        # The two conditions' groups do not line up, so these are long enough for several of each.
        size = max(np.bincount(own).max() for own in sides if own is not None)
        return in_blocks(np.arange(count), max(count // (CHAIN_WINDOWS * int(size)), 1))

    # Phase-locked responses

    @cached_property
    def _conditions(self) -> list[Trials]:
        readers = self.readers[: 1 + self.spec.is_versus]
        return [self._without_lines(self._corrected(reader, self.control)) for reader in readers]

    @cached_property
    def trials(self) -> Trials:
        """The trials in the band and without offsets, less those of a second condition."""
        if (found := self._control_response) is None:
            return self._contrast
        return Shifted(self._contrast, -found.level[:, None] * np.ones(self.reader.n_times))

    @cached_property
    def _control_response(self) -> ControlResponse | None:
        if self.control is None or self.groups.max() + 1 < FEWEST_FOR_CONTROL:
            return None
        components = self._whitener[:, -2 * LEADING_COMPONENTS :].T
        found = control_response(self._contrast, components, self.control, self.groups)
        if found is not None:
            why = "The control holds a response of its own, which was kept out of the baseline."
            record_choice(CONTROL_RESPONSE, True, why)
        return found

    @cached_property
    def _contrast(self) -> Trials:
        trials = Difference(*self._conditions) if self.spec.is_versus else self._conditions[0]
        if self.control is not None:
            few = trials.array(most=4)
            noise = (
                np.diff(few[..., self.control])
                if len(few) < FEWEST_TRIALS
                else np.diff(few, axis=0)
            )
            if np.sum(noise**2) <= 1e-24 * np.sum(few**2):
                raise InputError(
                    "The control has no noise in it, so there is no background to learn. "
                    "If the data are simulated, add noise."
                )
        return trials

    def _without_lines(self, trials: StoredTrials) -> Trials:
        """The trials without any sinusoid that is locked to the trigger, as a response is."""
        if self.control is None or len(trials) < FEWEST_TRIALS:  # an average's whitener holds it
            return trials
        average = self._whitener.T @ trials.mean()
        start, stop = self.control.start, self.control.stop
        if stop <= self.active.start:
            start = max(min(start, stop - round(MAINS_BASELINE * trials.sfreq)), 0)
        mains = self.spec.info["line_freq"]
        lines = locked_lines(average, slice(start, stop), trials.sfreq, trials.highest, mains)
        if not lines:
            return trials
        why = "locked to the trigger, and as large in the baseline as after it"
        record_choice("sinusoids removed (Hz)", [round(hz, 1) for hz in lines], why)
        hums = np.concatenate(mains_harmonics(mains, trials.sfreq))
        if foreign := [f"{hz:.0f}" for hz in lines if np.abs(hums - hz).min() > HUM_WIDTH]:
            warn(
                f"A sinusoid of {listing(foreign)} Hz, which is not the mains, is locked to the "
                "trigger and runs through the control too, so it was removed. If it is a "
                "steady-state response, give a recording without the stimulus as the control."
            )
        basis = line_basis(lines, trials.shape[2], trials.sfreq)
        fit = quiet_fit(average, basis)
        return replace(trials, cleaned=partial(without_lines, basis=basis, fit=fit))

    def _corrected(self, reader: DataReader, baseline: slice | None) -> StoredTrials:
        """Filtered trials without an offset, which would pass for a phase-locked response."""
        assert isinstance(reader, TrialReader)
        filtered = reader.filtered(self.spec.band)
        if baseline is None and reader.tmin * reader.sfreq < -2:
            baseline = slice(0, round(-reader.tmin * reader.sfreq))
        why = f"the data are not high-passed at {NO_OFFSET} Hz or above"
        if reader.info["highpass"] >= NO_OFFSET:
            trials = filtered.trials(self.space.matrix)
            if baseline is None or not _has_offset(self._whitener.T @ trials.mean()[:, baseline]):
                return trials
            why = "the data have offsets, although their header says that they are high-passed"
        if baseline is not None:
            record_choice("baseline", "subtracted", why)
        elif filtered.info["highpass"] < NO_OFFSET:
            warn("The data have no baseline and no high-pass, so offsets count as a response.")
        return filtered.trials(self.space.matrix, baseline)

    def separate_control(self) -> NoiseCovariance:
        """The control's covariance in the band, if the control is not a window."""
        if not self.given:
            return band_covariance(
                Condition(self.readers[1], slice(None)), self.space, self.spec.band
            )
        matrix, samples = self.given[0].matrix, self.given[0].independent
        return NoiseCovariance(matrix, loading_for(matrix, samples), samples)

    def _evoked(self) -> ResponseData:
        trials, control = self.trials, self.control or self.separate_control()
        if (found := self._control_response) is not None:
            shift = np.zeros(trials.shape[1:])
            shift[:, self.control] = -found.course
            trials = Shifted(trials, shift)
        if self.groups.max() + 1 >= FEWEST_TRIALS:
            return evoked.from_trials(trials, self.active, control, self.groups)
        # How much quieter the average is than a separate control.
        counts = [reader.n_averaged * reader.n_trials for reader in self.readers]
        n_averaged: float = counts[0]
        if self.spec.is_versus:
            n_averaged = 1 / (1 / counts[0] + 1 / counts[1])
        elif len(self.readers) > 1:
            n_averaged /= self.readers[1].n_averaged
        average, model = trials.mean(), self._source_model()
        return evoked.from_average(average, self.active, control, trials.sfreq, n_averaged, model)

    def _source_model(self) -> Array | None:
        """The covariance of unit sources throughout the brain."""
        lead = self._lead
        if lead is None or len(lead.layout) < MODEL_SOURCES / 10:
            return None
        index = lead.probe(MODEL_SOURCES)
        return scatter((lead.columns(index) @ self.space.reducer(lead.ch_names)).T)

    # Power

    def conditions(self, window: slice) -> tuple[Condition, Condition]:
        """A window of the data, and the window or recording that it is compared with."""
        against = window if self.spec.is_versus else self.control or slice(None)
        length = max(
            len(range(self.reader.n_times)[part]) for part in (window, self.control or window)
        )
        first, second = self._groups(0, length), self._groups(-1, length)
        return Condition(self.reader, window, first), Condition(self.readers[-1], against, second)

    @cached_property
    def ongoing(self) -> Condition:
        """All the good data, for an analysis without windows."""
        return self.conditions(slice(None))[0]

    def power(self, window: slice, band: Band | None, decrease: bool = False) -> PowerResponse:
        """The change of power in any window and band, against the control."""
        active, control = self.conditions(window)
        if self.given and band is not None:
            warn(
                "The control covariance must come from the same band as the data, which cannot be "
                "checked. A control window or recording is filtered for you."
            )
        against = self.separate_control() if self.given else control
        response = power_response(active, against, self.space, band, decrease)
        if len(self.readers) == 1:  # Both windows were moved alike.
            return response
        maps = self.maps[:: -1 if decrease else 1]
        return with_like_noise(response, maps, self.space.matrix, self.types)

    # Plain second moments

    def second_moments(self) -> CovariancePair:
        """R and C of single trials about zero, which keeps their evoked part, or of Raw data."""
        active, control = self._second_moment(self.active), None
        if self.control is not None:
            control = self._second_moment(self.control)
        elif self.given:
            control = self.given[0]
        elif len(self.readers) > 1:
            control = self._second_moment(slice(None), self.readers[1])
        return self._pair(active, control)

    def _second_moment(self, window: slice, other: DataReader | None = None) -> CovarianceEstimate:
        reader = other or self.reader
        band_pass = BandPass.of(reader.info, self.spec.band)
        info = band_pass.filtered_info(reader.info)
        if isinstance(reader, ContinuousReader):
            read = partial(reader.read_filtered, band_pass, self.space.matrix)
            return from_segments(
                (read(*ends) for _, *ends in chunks(reader.segments(window))), info
            )
        conditions: Sequence[Trials] = [self._corrected(other, None)] if other else self._conditions
        batches = (b for trials in conditions for b in trials.batches(lambda x: x[..., window]))
        return from_segments(batches, info, centred=False)

    def _pair(
        self, active: CovarianceEstimate, control: CovarianceEstimate | None = None
    ) -> CovariancePair:
        samples, channels = (active.independent, (control or active).independent), len(self.types)
        if control is not None:
            loading = loading_for(control.matrix, control.count)
            return CovariancePair(
                active.matrix, control.matrix, loading=loading, samples=samples, channels=channels
            )
        # With one sensor type, white noise has unit variance in that type's own unit, as in MNE.
        level = np.sum(self.space.matrix[0] ** 2) if len(set(self.types)) == 1 else 1.0
        white = level * np.eye(self.space.rank)
        return CovariancePair(active.matrix, white, False, samples=samples, channels=channels)


def _has_offset(baseline: Array) -> bool:
    """Whether an average's whitened baseline, (sensors, times), lies far from zero."""
    return bool(np.sum(baseline.mean(axis=1) ** 2) > OFFSET_POWER * np.sum(baseline.var(axis=1)))
