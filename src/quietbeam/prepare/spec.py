"""What an analysis is asked to compare, checked before any computing."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import mne
import numpy as np

from ..base.advice import advice, argument
from ..base.choices import RESPONSES
from ..base.errors import InputError, check_choice
from ..base.heuristics import NO_OFFSET
from ..base.notes import record_choice
from ..base.treatment import BAND
from ..base.types import Band, Reject, Window
from ..sensors.channels import check_carried
from ..sensors.covariance import check_covariance
from ..sensors.epoching import EventTrials
from ..sensors.reader import DataReader
from ..sensors.recording import Control, Recording, Recordings, as_recording, kind_of, open_reader
from ..sensors.rejection import check_reject
from ..sensors.runs import Runs, runs_of
from ..sensors.windows import apart, as_pair, check_band

EVOKED_LOWPASS = 40.0  # Hz; the usual one of an evoked response
EVOKED_CYCLES = 4.0  # of a higher one up to the window's end, as early responses are sharp
EMPTY_ROOM = "the empty room"


@dataclass(frozen=True)
class ContrastSpec:
    """The input of `prepare`.

    Attributes
    ----------
    data
        The recording. There is none if the user brings covariances.
    active, control
        Windows in seconds. The control is None unless it is a window.
    other
        A second recording: the control, or if ``is_versus`` a second condition.
    covariances
        Those that were given, by what messages call them. A control comes last.
    response
        One of `RESPONSES`; or "spikes" or "ongoing", for which nothing is compared.
    carried
        Channels that are no sensors, but are to be cut as those are.
    """

    info: mne.Info
    data: Recording | None = None
    active: Window = (None, None)
    control: Window | None = None
    other: Recording | None = None
    is_versus: bool = False
    covariances: Mapping[str, mne.Covariance] = field(default_factory=dict)
    band: Band | None = None
    response: str = "increase"
    reject: Reject = None
    carried: tuple[str, ...] = ()

    @classmethod
    def of(
        cls,
        data: Recordings,
        active: Window,
        control: Control | None,
        band: Band | None = None,
        response: str = "evoked",
        versus: Recordings | None = None,
        *,
        reject: Reject = "auto",
        needs_control: bool = True,
    ) -> "ContrastSpec":
        """The contrast that the arguments of `localize` describe."""
        data = as_recording("data", data)
        check_choice("response", response, RESPONSES)
        if response == "evoked" and kind_of(data) == "raw":
            response = "increase"
            record_choice("response", response, "continuous data have no phase-locked average")
        if versus is not None:
            versus = as_recording("versus", versus)
            _check_versus(data, versus, control, response)
        elif control is None and needs_control:
            raise InputError("Give a control: a time window, a second recording or a covariance.")
        reject = check_reject(reject)
        if isinstance(reject, Mapping) and kind_of(data) == "evoked":
            raise InputError(f"An average has no trials to reject. Leave {argument('reject')} out.")
        band = check_band(band, data.info)
        active = as_pair("The active window", active, "s")
        is_uncut = isinstance(runs_of(data)[0], EventTrials) and response == "evoked"
        drifts = any(run.info["highpass"] < NO_OFFSET for run in runs_of(data))
        if band is None and is_uncut and drifts:
            band, data = _evoked_band(data.info, active), without_drift(data)
            versus = None if versus is None else without_drift(versus)
        spec = cls(
            data.info, data, active, None, versus, versus is not None, {}, band, response, reject
        )
        if isinstance(control, mne.Covariance):
            spec = replace(spec, covariances={"the control covariance": control})
        elif kind_of(control):
            spec = replace(spec, other=as_recording("control", control))
        elif control is not None:
            spec = replace(spec, control=as_pair("The control window", control, "s"))
        for run in runs_of(data):
            spec.windows(open_reader(run))
        return spec

    @classmethod
    def of_spikes(cls, raw: Recording, band: Band, reject: Reject) -> "ContrastSpec":
        """All of a continuous recording, in which rare transients are what is sought."""
        return cls(raw.info, raw, band=band, response="spikes", reject=check_reject(reject))

    @classmethod
    def of_ongoing(
        cls,
        data: Recordings,
        band: Band | None,
        *,
        reject: Reject = "auto",
        carried: Sequence[str] = (),
        empty_room: Recordings | None = None,
    ) -> "ContrastSpec":
        """All of Raw or Epochs, with no windows. Artefacts are sought in the band.

        Nothing is filtered. An empty room takes the place of the control.
        """
        data = as_recording("data", data)
        if kind_of(data) == "evoked":
            raise InputError(
                "An average has lost the ongoing activity. Give continuous data or single trials."
            )
        for run in runs_of(data):
            check_carried(carried, run.info)
        spec = cls(
            data.info,
            data,
            band=check_band(band, data.info),
            response="ongoing",
            reject=check_reject(reject),
            carried=tuple(carried),
        )
        if isinstance(empty_room, mne.Covariance):
            raise InputError("A covariance has no spectrum. Give the empty room's recording.")
        if empty_room is None:
            return spec
        return replace(spec, other=as_recording(argument("empty_room"), empty_room))

    @classmethod
    def of_covariances(
        cls, info: mne.Info, data_cov: mne.Covariance, noise_cov: mne.Covariance | None
    ) -> "ContrastSpec":
        """The contrast that the arguments of `make_filters` describe."""
        given = {"data_cov": data_cov} | ({} if noise_cov is None else {"noise_cov": noise_cov})
        for name, covariance in given.items():
            check_covariance(name, covariance)
        return cls(info, covariances=given)

    def windows(self, reader: DataReader) -> tuple[slice, slice | None]:
        """The samples of the active window, and of the control if that is a window."""
        active = reader.window("active", self.active)
        if self.control is None:
            return active, None
        return active, apart(active, reader.window("control", self.control))

    def settings(self) -> dict[str, Any]:
        """The arguments as plain values. Recordings and covariances are only described."""
        given = [*self.covariances.values(), *[self.other] * (not self.is_versus)]
        described = None if not given or given[0] is None else repr(given[0])
        return {
            "data": repr(self.data),
            "active": self.active,
            "control": self.control or described,
            "band": self.band,
            "response": self.response,
            "versus": repr(self.other) if self.is_versus else None,
            "reject": self.reject,
        }


def _evoked_band(info: mne.Info, active: Window) -> Band | None:
    """A low-pass alone, since a high-pass would move slow waves from other times into a window."""
    reach = max(abs(end or 0) for end in active) or 0.1
    high = max(float(round(EVOKED_CYCLES / reach)), EVOKED_LOWPASS)
    why = "The data were not high-passed, so their drift from trial to trial was taken out, and a "
    why += f"low-pass was chosen that suits the active window. Set another with {argument('band')}."
    record_choice(BAND, [round(info["highpass"], 3), min(high, info["lowpass"])], why)
    return (None, high) if high < min(info["lowpass"], info["sfreq"] / 2) else None


def without_drift(data: Recording) -> Recording:
    """The recording, with any trials that have yet to be cut set to lose their drift."""
    if isinstance(data, Runs):
        return replace(data, parts=tuple(map(without_drift, data.parts)))
    return replace(data, is_detrended=True) if isinstance(data, EventTrials) else data


def _check_versus(data: Recording, versus: Recording, control: object, response: str) -> None:
    if kind_of(data) != kind_of(versus) or kind_of(data) == "raw":
        raise InputError(
            advice(
                "data and versus must both be Epochs, or both be Evoked.",
                "--versus needs trials or averages. Choose them with --events.",
            )
        )
    if len(data.times) != len(versus.times) or not np.allclose(data.times, versus.times):
        raise InputError("data and versus must have the same times. Cut and resample them alike.")
    if response != "evoked" and control is not None:
        raise InputError(
            f"For a change of power, {argument('versus')} is the control. "
            f"Leave {argument('control')} out."
        )
    if response == "evoked" and (control is None or kind_of(control)):
        raise InputError(
            f"To contrast evoked responses, give a baseline window as {argument('control')}."
        )
