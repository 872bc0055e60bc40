"""What was done to the data without being asked for, in sentences for the terminal and reports."""

from .notes import Notes

BAND = "band (Hz)"
REJECTED_TRIALS, REJECTED_SECONDS = "rejected trials", "rejected stretches (s)"
BRIDGED, PROJECTED = "bridged (ms)", "fields of a stimulator removed"
MOVED, RUN_STARTS = "head movement (mm)", "starts of the runs (s)"
BEST_MODEL = "best head model"
UNTESTED = "noise from the control alone"
CONTROL_RESPONSE = "response in the control"
_TOLD = (
    CONTROL_RESPONSE,
    UNTESTED,
    BEST_MODEL,
    RUN_STARTS,
    BRIDGED,
    PROJECTED,
    MOVED,
    REJECTED_TRIALS,
    REJECTED_SECONDS,
)


def treatment(notes: Notes) -> list[str]:
    """The automatic choices that a user must not overlook."""
    lines = []
    if band := notes.choices.get(BAND):
        lines.append("The band was {:.4g} to {:.4g} Hz.".format(*band))
    told = [name for name, value in notes.choices.items() if name.startswith(_TOLD) and value]
    return lines + [notes.reasons[name] for name in told]
