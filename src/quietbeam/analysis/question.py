"""What an analysis is asked to compare, checked before any computing."""

from dataclasses import dataclass
from typing import Any

import mne
import numpy as np

from ..base.errors import InputError, check_choice
from ..base.notes import choose
from ..base.types import Band
from ..sensors.recording import Recording, check_recording, is_recording
from ..sensors.windows import apart, as_pair, check_band

RESPONSES = ("evoked", "increase", "decrease")


@dataclass(frozen=True)
class Question:
    """What is to be compared with what: the arguments of `localize`, checked."""

    data: Any
    active: Any
    control: Any
    band: Band | None
    response: str
    versus: Any = None

    @classmethod
    def of(
        cls, data: Any, active: Any, control: Any, band: Any, response: str, versus: Any = None
    ) -> "Question":
        """Check all that can be checked without computing."""
        check_recording("data", data)
        check_choice("response", response, RESPONSES)
        if response == "evoked" and isinstance(data, mne.io.BaseRaw):
            response = "increase"
            choose("response", response, "continuous data have no phase-locked average")
        if versus is not None:
            _check_versus(data, versus, control, response)
        elif control is None:
            raise InputError("Give a control: a time window, a second recording or a covariance.")
        question = cls(data, active, control, check_band(band, data.info), response, versus)
        question.windows(Recording(data, []))
        return question

    @property
    def other(self) -> Any:
        """The second recording, if there is one."""
        return self.control if is_recording(self.control) else self.versus

    @property
    def covariance(self) -> Any:
        """The control, if it is a covariance."""
        return self.control if isinstance(self.control, mne.Covariance) else None

    def settings(self) -> dict[str, Any]:
        """The arguments as plain values. Recordings and covariances are only described."""
        is_window = (
            self.control is not None and self.covariance is None and not is_recording(self.control)
        )
        described = None if self.control is None else repr(self.control)
        return {
            "data": repr(self.data),
            "active": as_pair("active", self.active, "s"),
            "control": as_pair("control", self.control, "s") if is_window else described,
            "band": self.band,
            "response": self.response,
            "versus": None if self.versus is None else repr(self.versus),
        }

    def windows(self, recording: Recording) -> tuple[slice, slice | None]:
        """The samples of the active window, and of the control if that is a window."""
        active = recording.window("active", self.active)
        if self.control is None or self.covariance is not None or is_recording(self.control):
            return active, None
        return active, apart(active, recording.window("control", self.control))


def _check_versus(data: Any, versus: Any, control: Any, response: str) -> None:
    check_recording("versus", versus)
    kinds = [Recording(side, []).kind for side in (data, versus)]
    if kinds[0] != kinds[1] or "raw" in kinds:
        raise InputError("data and versus must both be Epochs, or both be Evoked.")
    if len(data.times) != len(versus.times) or not np.allclose(data.times, versus.times):
        raise InputError("data and versus must have the same times. Cut and resample them alike.")
    if response != "evoked" and control is not None:
        raise InputError("For a change of power, versus is the control. Leave control out.")
    if response == "evoked" and (control is None or is_recording(control)):
        raise InputError("To contrast evoked responses, give a baseline window as the control.")
