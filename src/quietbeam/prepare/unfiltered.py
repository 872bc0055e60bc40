"""Whether a response is in the data, or was moved into its window by our filter."""

from collections.abc import Iterator, Sequence
from itertools import chain

import numpy as np

from ..base.advice import advice
from ..base.notes import quietly, warn
from ..base.types import Array
from ..core.scan import safe_reciprocal
from ..core.subset import even_subset
from ..sensors.continuous import ContinuousReader
from ..sensors.epoching import EventTrials
from ..sensors.reader import DataReader
from ..sensors.recording import Recording, open_reader
from ..sensors.rejection import judged_segments
from ..sensors.runs import runs_of
from ..sensors.segments import Segment
from .prepared import PreparedData

UNFILTERED_TRIALS = 100  # of each run that are read again, for speed
UNFILTERED_SHARE = 0.5  # of a response; if the unfiltered data hold less, the filter made the rest
UNFILTERED_ERRORS = 3.5  # standard errors by which they must fall short of all of it


def warn_if_filtered_in(prepared: PreparedData, weights: Array, courses: Array) -> None:
    """Check the mean ``courses`` of some filters on the channels against the unfiltered trials."""
    spec, active, reader = prepared.spec, prepared.active, prepared.reader
    baseline = prepared.control or slice(0, max(round(-reader.tmin * reader.sfreq), 0))
    if not any(spec.band or ()) or not len(weights) or baseline.stop == baseline.start:
        return
    # The share of each course that a trial holds, against its own baseline, is linear in the trial.
    probes, powers = np.zeros_like(courses), np.sum(courses[:, active] ** 2, axis=1)
    probes[:, active] = courses[:, active] * safe_reciprocal(powers)[:, None]
    probes[:, baseline] -= probes.sum(axis=1, keepdims=True) / (baseline.stop - baseline.start)
    share, variance = np.zeros((2, len(weights)))
    for sign, data in zip((1, -1), [spec.data, *[spec.other] * spec.is_versus], strict=False):
        each = (
            unfiltered(run, prepared.space.ch_names, UNFILTERED_TRIALS) for run in runs_of(data)
        )
        with np.errstate(invalid="ignore"):
            shares = np.array([np.sum(weights @ trial * probes, axis=1) for trial in chain(*each)])
        if not len(shares := shares[np.isfinite(shares).all(axis=1)]):
            return
        share += sign * shares.mean(axis=0)
        if len(shares) > 1:
            variance += shares.var(axis=0, ddof=1) / len(shares)
        else:  # An average has only its baseline to show its noise, which is taken to be slow.
            variance += courses[:, baseline].var(axis=1) * np.abs(probes).sum(axis=1) ** 2 / 4
    is_made = (share < UNFILTERED_SHARE) & (1 - share > UNFILTERED_ERRORS * np.sqrt(variance))
    for k in np.flatnonzero(is_made):
        warn(
            f"Source {k + 1} is hardly there in the unfiltered data, so the filter may have moved "
            "it into the window from another time, as a high-pass does with a slow wave. Compare "
            f"with {advice('band=(None, None)', '--band none none')}."
        )


def unfiltered(run: Recording, names: Sequence[str], most: int) -> Iterator[Array]:
    """Some channels of some trials, or of stretches of continuous data, as they were recorded."""
    if isinstance(run, EventTrials):
        reader: DataReader = ContinuousReader(run.raw).use(names)
        segments = [Segment(0, at, at + run.n_times) for at in run.events + run.first]
    else:
        reader = open_reader(run).use(names)
        segments = quietly(judged_segments, reader, (1.0, None))
    return (reader.read(segments[k]) for k in even_subset(len(segments), most))
