"""Leaving out trials, and stretches of continuous data."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import compress
from numbers import Real
from typing import NamedTuple

import numpy as np

from ..base.advice import advice, argument
from ..base.errors import InputError, check_choice, listing
from ..base.heuristics import TAPER
from ..base.notes import record_choice, warn
from ..base.threads import parallel_map, slices
from ..base.treatment import REJECTED_SECONDS, REJECTED_TRIALS
from ..base.types import Array, Band, Reject
from ..core.artefacts import is_from_brain, limits, loud_patterns
from ..core.power import band_terms
from ..core.scan import safe_reciprocal
from ..core.search import Search
from ..core.trials import TimeMap
from .channels import channel_types
from .names import locate
from .reader import DataReader
from .segments import Segment, resolving_seconds, tiles

JUDGED_SECONDS = (0.5, 2.0)  # between which a segment is as long as the band needs
MANY_REJECTED = 0.25  # share of the data whose loss gets a warning
BLANK_SHARE = 1e-12  # of the usual variance; less is a gap that was filled with a constant
# The types that MNE takes limits for, with the unit that messages use and its size.
_MICROVOLTS = "µV", 1e-6
UNITS = {"mag": ("fT", 1e-15), "grad": ("fT/cm", 1e-13)} | dict.fromkeys(
    ("eeg", "eog", "ecg", "emg"), _MICROVOLTS
)

Verdicts = dict[Segment, str]
"""The segments that are to go, each with its reason."""


class Judgement(NamedTuple):
    """A recording's segments, each with its loudest channel over what is usual or allowed."""

    pieces: list[Segment]
    sizes: Array
    verdicts: Verdicts


def check_reject(reject: object) -> Reject:
    """The argument as "auto", None or a plain dictionary."""
    if reject is None or (isinstance(reject, str) and reject == "auto"):
        return reject
    if not isinstance(reject, Mapping):
        raise InputError(
            "reject must be 'auto', None, or peak-to-peak limits such as "
            f"dict(mag=4e-12, eeg=150e-6), not {reject!r}."
        )
    for kind, limit in reject.items():
        check_choice("channel type to reject by", kind, UNITS)
        if isinstance(limit, bool) or not isinstance(limit, Real) or not float(limit) > 0:
            raise InputError(f"The limit for {kind} must be a number above zero, not {limit!r}.")
        if 1e6 * UNITS[kind][1] < float(limit) < np.inf:
            raise InputError(
                f"No {kind} channel would reach a limit of {limit:g}, as that is in T, T/m or V. "
                f"Give it as in {advice('eeg=150e-6', 'eeg=150uV')}."
            )
    return {kind: float(limit) for kind, limit in reject.items()} or None


def judged_segments(reader: DataReader, band: Band | None) -> list[Segment]:
    """Whole trials; or segments of continuous data that overlap by their tapered ends."""
    if reader.kind != "raw":
        return reader.segments()
    length = max(round(np.clip(resolving_seconds(band, 1), *JUDGED_SECONDS) * reader.sfreq), 4)
    return tiles(reader.segments(), length, overlap=2 * TAPER, spare=0)


def above_limits(
    reader: DataReader, given: Mapping[str, float], broken: Sequence[str], is_main: bool
) -> Judgement:
    """The segments in which a good channel's range exceeds its type's limit, as in MNE."""
    info, used = reader.info, reader.picks
    types = np.array(channel_types(info, info["ch_names"]))
    types[locate(info["ch_names"], list({*info["bads"], *broken})) >= 0] = ""
    if is_main and (absent := [kind for kind in given if kind not in types]):
        raise InputError(
            f"{argument('reject')} has a limit for {listing(absent)}, but the data have no good "
            "channel of that type. Leave it out."
        )
    reader.picks = picks = np.flatnonzero(np.isin(types, list(given)))
    bounds, found = np.array([given[kind] for kind in types[picks]]), {}
    segments, sizes = judged_segments(reader, None) if len(picks) else [], []
    for segment in segments:
        with np.errstate(invalid="ignore"):
            spans = np.ptp(reader.read(segment), axis=1)
        sizes.append(np.fmax.reduce(spans / bounds))
        if (spans > bounds).any():
            worst = np.nanargmax(spans / bounds)
            unit, size = UNITS[types[picks[worst]]]
            name = info["ch_names"][picks[worst]]
            found[segment] = f"{name} spans {spans[worst] / size:.0f} {unit}"
    reader.picks = used
    return Judgement(segments, np.array(sizes), found)


@dataclass(frozen=True)
class OutlierRule:
    """Finds the segments that are far louder than the rest, and that no brain source explains.

    Attributes
    ----------
    names
        The channels that the readers use.
    projected
        Orthonormal columns for the projectors and the EEG reference, which are applied first.
    fields
        Returns lead fields as (locations, axes, channels). It is called only if there are outliers.
    brain_share
        An outlier stays if dipoles explain this much of its field.
    """

    names: Sequence[str]
    projected: Array
    band: Band | None
    fields: Callable[[], Array | None]
    brain_share: float

    def judge(
        self, readers: Sequence[DataReader], windows: Sequence[Sequence[slice]]
    ) -> list[Judgement]:
        """Judge some recordings together. Continuous ones are analysed in their ``windows``."""
        segments = [(k, p) for k, r in enumerate(readers) for p in judged_segments(r, self.band)]
        verdicts: list[Verdicts] = [{} for _ in readers]
        everyone, loudness = segments, np.zeros(len(segments))

        def judgements() -> list[Judgement]:
            mine = [[owner == k for owner, _ in everyone] for k in range(len(readers))]
            return [
                Judgement([p for _, p in compress(everyone, own)], loudness[own], dict(sorted(v)))
                for own, v in zip(mine, map(dict.items, verdicts), strict=True)
            ]

        if not segments:
            return judgements()
        variances: list[Array] = []
        labels = []
        for k, reader in enumerate(readers):
            own = [segment for owner, segment in segments if owner == k]
            variances += self._variances(reader, own)
            labels += [(k, _window(reader, segment, windows[k])) for segment in own]
        table = np.concatenate(variances)
        is_blank = _blank(table, readers[0].kind == "raw")
        for (k, segment), gone in zip(segments, is_blank, strict=True):
            if gone:
                verdicts[k][segment] = "no signal"
        segments, table = list(compress(segments, ~is_blank)), table[~is_blank]
        groups = np.unique(labels, axis=0, return_inverse=True)[1].ravel()[~is_blank]
        usual, multiples = limits(table, groups)
        ratios = table * safe_reciprocal(usual)
        loudness[~is_blank] = np.sqrt(ratios.max(axis=1))
        if not len(found := np.flatnonzero(ratios.max(axis=1) > multiples)):
            return judgements()

        scale = safe_reciprocal(np.sqrt(np.median(table, axis=0), dtype=float))
        brain = None
        if (fields := self.fields()) is not None:
            brain = Search.among((fields - fields @ self.projected @ self.projected.T) * scale)
        for index in found:
            k, segment = segments[index]
            data = self._clean(self._to_band(readers[k], segment)(readers[k].read(segment)))
            bounds = multiples[index] * usual[index] * scale**2
            for loudest, pattern in loud_patterns(data * scale[:, None], bounds):
                rival = self._clean(np.eye(len(scale), 1, -loudest))[:, 0] * scale
                if brain is None or not is_from_brain(brain, pattern, rival, self.brain_share):
                    name, size = self.names[loudest], np.sqrt(ratios[index, loudest])
                    verdicts[k][segment] = f"{name} is {size:.0f} times its usual size"
                    break
        return judgements()

    def _clean(self, data: Array) -> Array:
        return data - self.projected @ (self.projected.T @ data) if self.projected.size else data

    def _to_band(self, reader: DataReader, segment: Segment) -> TimeMap:
        """To columns whose squares sum to a segment's variance in the band."""
        length = segment.stop - segment.start
        if self.band is None:
            return lambda data: (data - data.mean(axis=-1, keepdims=True)) / np.sqrt(length)
        (low, high), slack = self.band, reader.sfreq / length / 2  # so that some frequency is in it
        band = low and max(low - slack, 0), high and max(high + slack, 2 * slack)
        return partial(band_terms, sfreq=reader.sfreq, band=band)

    def _variances(self, reader: DataReader, segments: list[Segment]) -> Iterator[Array]:
        if not segments:
            return
        read = reader.batch_reader(
            segments, self._to_band(reader, segments[0]), self.band is not None
        )
        size = max(1, 500_000 // (len(self.names) * (segments[0].stop - segments[0].start)))

        def variances(finish: Callable[[], Array]) -> Array:
            with np.errstate(invalid="ignore"):
                terms = self._clean(finish())
            return np.nan_to_num(np.einsum("pct,pct->pc", terms, terms), posinf=0)

        yield from parallel_map(variances, map(read, slices(len(segments), size)))


def _window(reader: DataReader, segment: Segment, windows: Sequence[slice]) -> int:
    """Which window holds a segment of continuous data, or -1."""
    if reader.kind != "raw":
        return -1
    middle = (segment.start + segment.stop) // 2
    return next((k for k, w in enumerate(windows) if w.start <= middle < w.stop), -1)


def _blank(variances: Array, is_continuous: bool) -> Array:
    """Which segments hold nothing in any channel, or adjoin such a stretch, unless most do."""
    totals = variances.sum(axis=1)
    is_blank = totals < BLANK_SHARE * np.median(totals)
    if is_continuous:
        is_blank = np.convolve(is_blank, np.ones(3))[1:-1] > 0
    return is_blank & ~is_blank.all()


def leave_out(reader: DataReader, verdicts: Verdicts, rule: str, whose: str) -> None:
    """Drop the segments from a reader, and say which they were.

    ``whose`` follows "trials" in messages, and is empty for the main recording.
    """
    if reader.kind == "raw":
        spans = _merged(verdicts)
        times = [[round(at / reader.sfreq, 2) for at in span[1:]] for span in spans]
        lost, total = sum(stop - start for _, start, stop in spans), reader.n_times
        what = f"{lost / reader.sfreq:.3g} of {total / reader.sfreq:.4g} s{whose}"
        named = [
            f"{a:g} to {b:g} s ({why})" for (a, b), why in zip(times, spans.values(), strict=True)
        ]
        name, value = REJECTED_SECONDS, [end for span in times for end in span]
    else:
        spans, lost, total = verdicts, len(verdicts), reader.n_trials
        what = f"{lost} of {total} trials{whose}"
        named = [f"{reader.trial_name(segment.trial)} ({why})" for segment, why in verdicts.items()]
        name, value = REJECTED_TRIALS, [segment.trial for segment in verdicts]
    if lost >= total:
        raise InputError(
            f"{argument('reject')} leaves nothing: it would drop {what} as {rule}, such as "
            f"{named[0]}. Raise the limits, or mark a bad channel as bad."
        )
    why = f"Left out {what} as {rule}: {listing(named, 30)}." if lost else "Nothing was left out."
    record_choice(name + whose, value, why)
    if lost > MANY_REJECTED * total:
        warn(f"As many as {what} were left out as {rule}. Look for a bad channel in the data.")
    if lost:
        reader.drop(list(spans))


def _merged(verdicts: Verdicts) -> Verdicts:
    """Segments that overlap as one stretch, with the first one's reason."""
    merged: Verdicts = {}
    for segment, why in verdicts.items():
        if merged and (last := next(reversed(merged))).stop >= segment.start:
            merged[last._replace(stop=int(segment.stop))] = merged.pop(last)
        else:
            merged[Segment(0, int(segment.start), int(segment.stop))] = why
    return merged
