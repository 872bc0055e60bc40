"""How a job ended, and which recordings stand apart from the rest."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..base.errors import InputError
from ..io.guard import one_line
from .study import as_keys
from .workers import WorkerDiedError

_FEWEST = 5  # recordings, below which none can be said to stand apart
_FAR = 3.5  # robust standard deviations (Iglewicz and Hoaglin's rule)


@dataclass(frozen=True, slots=True)
class Outcome:
    """A job with its summary, or with its error."""

    job: Any
    summary: dict[str, Any]
    error: str | None = None
    reused: bool = False

    @classmethod
    def of(cls, job: Any, result: Any) -> "Outcome":
        """The outcome of a job, from its summary or its error."""
        if not isinstance(result, BaseException):
            return cls(job, result)
        if isinstance(result, InputError):
            return cls(job, {}, as_keys(one_line(result)))
        if isinstance(result, WorkerDiedError | MemoryError):
            cause = (
                "It ran out of memory" if isinstance(result, MemoryError) else "Its workers died"
            )
            return cls(job, {}, f"{cause}. It may need more memory, or a larger spacing.")
        return cls(job, {}, f"{type(result).__name__}: {one_line(result)}")


def outliers(summaries: list[dict[str, Any]]) -> list[list[str]]:
    """For each summary of one analysis, the ways in which it stands apart."""
    if len(summaries) < _FEWEST:
        return [[] for _ in summaries]

    def column(name: str) -> Any:
        return np.array([summary[name] for summary in summaries], float)

    has_peak = column("peaks") > 0
    is_usual = has_peak.mean() >= 0.75
    places = np.array([summary["mni_mm"] or [np.nan] * 3 for summary in summaries])
    distances = np.full(len(places), np.nan)
    if is_usual and np.isfinite(places).any():
        distances = np.linalg.norm(places - np.nanmedian(places, axis=0), axis=1)
    # The last argument keeps a uniform study from making outliers of small differences.
    flags = {
        "no peak, where most have one": ~has_peak & is_usual,
        "top peak far from the others'": _scores(distances, 5.0) > _FAR,
        "unusually strong or weak": np.abs(_scores(np.log(column("strength") + 1e-300), 0.3))
        > _FAR,
        "few trials": _scores(np.log(column("trials")), 0.1) < -_FAR,
        "few channels": _scores(np.log(column("channels")), 0.03) < -_FAR,
        "not in MNI space": column("in_mni") == 0,
    }
    return [[text for text, is_so in flags.items() if is_so[at]] for at in range(len(summaries))]


def _scores(values: Any, least_spread: float) -> Any:
    known = values[np.isfinite(values)]
    if len(known) < _FEWEST:
        return np.zeros(len(values))
    centre = np.median(known)
    return (values - centre) / max(1.4826 * np.median(np.abs(known - centre)), least_spread)
