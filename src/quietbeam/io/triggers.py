"""Events on trigger channels: the codes of a digital line, and the pulses of an analogue one."""

from collections.abc import Collection, Iterator

import mne
import numpy as np
from scipy.stats import median_abs_deviation

from ..base.errors import InputError, listing
from ..base.notes import record_choice, warn
from ..base.types import Array

BOUNCE_SECONDS = 0.015  # in which a contact bounces; no trials follow each other so closely
LONGEST_BOUNCE = 10  # pulses; more in a row are a train of stimuli
GLITCH_RATIO = 5  # samples of a code's usual pulse, beside which a single sample is a glitch
RETURNS_TO_ZERO = 0.1  # share of the steps; a line with fewer holds each code until the next
BUSIEST_CODES = 1 / 3  # share of the samples; numbers that change more often are a voltage
CODE_NOISE = 0.3  # distance from a whole number, within which codes stay readable
PULSE_HEIGHT = 10.0  # standard deviations of an analogue line's noise, which noise never reaches
# shares of a pulse's height at which it starts and ends, against chatter
PULSE_LEVELS = (0.5, 0.25)
FLOATING_SHARE = 0.25  # of the time that a floating upper byte is on; buttons are briefer
_COMBINED = ("STI101", "STI 014", "STI014", "UPPT001", "STIM", "Status", "TRIGGER")
_LOW_BYTE, _WORD = 0xFF, 0xFFFF


def read_triggers(
    raw: mne.io.BaseRaw, channel: str | None, mask: int | None, wanted: Collection[str]
) -> dict[str, Array]:
    """The samples of each code, and of an analogue line's pulses under its channel's name.

    Flaws of the line are reported only where they touch the ``wanted`` names.
    """
    channels = [channel] if channel else _trigger_channels(raw)
    sfreq, events, has_codes = raw.info["sfreq"], {}, False
    for name in channels:
        values = _line(raw, name)
        codes = _codes(values, name, mask)
        if codes is None or not _is_whole(values):
            starts, stops = _pulses(values, name, name in wanted)
            events[name] = _steady(starts, stops, sfreq, name, name in wanted)
        if codes is None:
            continue
        has_codes = True
        prefix = f"{name}:" if len(channels) > 1 else ""
        for code, starts, stops in _code_pulses(codes):
            label = f"{prefix}{code}"
            events[label] = _steady(starts, stops, sfreq, label, label in wanted)
        for word in wanted:
            if word.startswith(prefix) and word[len(prefix) :].isdecimal():
                _check_hidden(codes, int(word[len(prefix) :]), name, sfreq, mask)
    if mask and not has_codes:
        raise InputError(
            "--trigger-mask keeps some bits of a trigger channel's codes, but no such channel was "
            "found. Name one with --trigger, or leave the mask out."
        )
    return {name: samples for name, samples in events.items() if len(samples)}


def floating_mask(raw: mne.io.BaseRaw, channel: str | None) -> int | None:
    """The mask for a trigger line whose upper byte floats, or None for any other."""
    for name in [channel] if channel else _trigger_channels(raw):
        codes = _codes(_line(raw, name), name, None)
        if codes is not None and 0 < np.mean(is_idle := codes & _LOW_BYTE == 0) < 1:
            return _LOW_BYTE if np.mean(codes[is_idle] > 0) > FLOATING_SHARE else None
    return None


def _trigger_channels(raw: mne.io.BaseRaw) -> list[str]:
    names = [raw.ch_names[at] for at in mne.pick_types(raw.info, stim=True, exclude=[])]
    combined = [name for name in _COMBINED if name in names]
    return combined[:1] or [name for name in names if not name.startswith("SCLK")]


def _line(raw: mne.io.BaseRaw, channel: str) -> Array:
    if channel not in raw.ch_names:
        known = listing(_trigger_channels(raw)) or "none"
        raise InputError(f"There is no channel {channel!r}. Trigger channels: {known}.")
    return np.nan_to_num(raw.get_data([raw.ch_names.index(channel)])[0], posinf=0, neginf=0)


def _is_whole(values: Array) -> bool:
    return np.allclose(values, np.rint(values), rtol=0, atol=1e-3)


def _codes(values: Array, channel: str, mask: int | None) -> Array | None:
    """The line as whole numbers, or None if it is analogue."""
    codes = np.rint(values).astype(np.int64)
    if not _is_whole(values):  # Codes with noise on them have several levels, all whole.
        is_on = (codes != 0) & (codes == np.roll(codes, 1))
        if len(np.unique(codes[is_on])) < 2 or np.median(codes) != 0:
            return None
        errors = np.abs(values - codes)
        if max(np.quantile(errors[part], 0.99) for part in (is_on, ~is_on)) > CODE_NOISE:
            return None
    if mask:
        return codes & mask
    if np.mean(np.diff(codes & _LOW_BYTE) != 0) > BUSIEST_CODES:
        return None
    # Status bits, or a sign bit, lie above the word.
    return codes & _WORD if channel == "Status" or codes.min() < 0 else codes


def _runs(line: Array) -> tuple[Array, Array]:
    """The start and stop of each stretch of equal values."""
    steps = np.flatnonzero(line[1:] != line[:-1]) + 1
    return np.r_[0, steps], np.r_[steps, len(line)]


def _holds_codes(levels: Array) -> bool:
    """Whether each code stays until the next, and the line does not rest at zero in between."""
    low = levels & _LOW_BYTE
    steps = low[_runs(low)[0][1:]]
    return len(steps) > 2 and bool(np.mean(steps == 0) < RETURNS_TO_ZERO)


def _code_pulses(codes: Array) -> Iterator[tuple[int, Array, Array]]:
    """Each code, with the starts and stops of the stretches in which it was newly sent."""
    starts, stops = _runs(codes)
    levels = codes[starts]
    # Bits switch up to a sample apart, so the line passes through mixtures of two codes.
    before, after = np.r_[levels[0], levels[:-1]], np.r_[levels[1:], levels[-1]]
    is_mixture = (levels & ~(before | after) == 0) & (before & after & ~levels == 0)
    is_passing = is_mixture | ((before < levels) & (levels < after))
    is_kept = ~is_passing | (stops - starts > 1) | (starts == 0) | (stops == len(codes))
    starts, stops, levels = starts[is_kept], stops[is_kept], levels[is_kept]
    before = np.r_[levels[0], levels[:-1]]
    risen = levels & ~before
    # Where bits only fall, as from 3 to 1, either a new code was sent or one of two overlapping
    # pulses ended. Pulses that overlap did not start together.
    was_one_code = np.r_[False, (risen == levels)[:-1]]
    is_idle = levels == np.median(codes)
    is_fall = (levels != before) & (levels > 0) & ~is_idle & (was_one_code | _holds_codes(levels))
    sent = np.flatnonzero((risen > 0) | is_fall)
    sent = sent[np.argsort(levels[sent], kind="stable")]
    for same in np.split(sent, np.flatnonzero(np.diff(levels[sent])) + 1) if len(sent) else []:
        yield int(levels[same[0]]), starts[same], stops[same]


def _steady(starts: Array, stops: Array, sfreq: float, name: str, report: bool) -> Array:
    """The starts of one code's pulses, without bounces and glitches."""
    if len(starts) < 2:
        return starts
    brief = BOUNCE_SECONDS * sfreq
    # A contact bounces as it closes, and again as it opens.
    on_opening = (starts[1:] - stops[:-1] <= brief) & ((stops - starts)[1:] <= brief)
    is_first = np.r_[True, (np.diff(starts) > brief) & ~on_opening]
    burst = np.cumsum(is_first)
    is_first |= np.bincount(burst)[burst] > LONGEST_BOUNCE
    widths = stops[np.r_[is_first[1:], True]] - starts[is_first]
    is_real = (widths > 1) | (np.quantile(widths, 0.75) < GLITCH_RATIO)
    if report and not is_first.all():
        warn(
            f"The trigger {name} bounces: {(~is_first).sum()} pulses came within "
            f"{BOUNCE_SECONDS * 1e3:g} ms of another, and count as part of it."
        )
    if report and not is_real.all():
        warn(
            f"{(~is_real).sum()} pulses of the trigger {name} last one sample, far less than the "
            "others, and were left out as noise. If they are trials, give --event-table."
        )
    return starts[is_first][is_real]


def _check_hidden(codes: Array, code: int, channel: str, sfreq: float, given: int | None) -> None:
    """Say if a code was also sent while other bits were held, which gives it another number."""
    if not 0 < code <= _WORD:
        return
    comes_on = (codes[1:] & code == code) & (codes[:-1] & code == 0)
    held = int(np.bitwise_or.reduce((codes[1:] & codes[:-1])[comes_on]))
    own_byte = _LOW_BYTE if code <= _LOW_BYTE else _WORD - _LOW_BYTE
    if not held or (held & own_byte and _holds_codes(codes)):
        return
    mask = (own_byte if not code & ~own_byte else _WORD) & ~held & (given or _WORD)

    def count(line: Array) -> int:
        own = (pulses for found, *pulses in _code_pulses(line) if found == code)
        return sum(len(_steady(starts, stops, sfreq, "", False)) for starts, stops in own)

    seen, sent = count(codes), count(codes & mask)
    if sent <= seen:
        return
    cause = (
        f"The code {code} was sent {sent} times on {channel}, but {sent - seen} times other bits "
        f"were on as well, as from a held button or a floating line. --trigger-mask {mask} "
        "ignores those bits, and recovers the trials."
    )
    if not seen:
        raise InputError(cause)
    warn(cause)


def _pulses(values: Array, channel: str, report: bool) -> tuple[Array, Array]:
    """The starts and stops of an analogue line's pulses. Noise alone has none."""
    if min(values[0], values[-1], np.median(values)) > values.min() + 0.75 * np.ptp(values):
        values = -values
        if report:
            record_choice("trigger slope", "falling", f"{channel} is high at rest.")
    quiet = values[values <= (values.min() + values.max()) / 2]
    heights = values - np.median(quiet)
    floor = PULSE_HEIGHT * median_abs_deviation(quiet, scale="normal")
    peaks = np.sort(_excursions(heights, max(floor, 0.05 * heights.max()))[2])
    if not len(peaks):
        return np.zeros(0, int), np.zeros(0, int)
    # A stray spike or two may be far higher than the pulses.
    on, off = peaks[-3 if len(peaks) > 9 else -1] * np.array(PULSE_LEVELS)
    starts, stops, peaks = _excursions(heights, off)
    if report and (n_small := np.sum((peaks <= on) & (peaks > floor) & (stops - starts > 2))):
        warn(
            f"{n_small} pulses on {channel} are less than half as high as the others, and were "
            "left out. If they are trials, give --event-table."
        )
    is_pulse = (peaks > on) & (starts > 0)
    above = np.flatnonzero(heights > on)
    return above[np.searchsorted(above, starts[is_pulse])], stops[is_pulse]


def _excursions(heights: Array, level: float) -> tuple[Array, Array, Array]:
    """The start, stop and peak of each stretch above a level."""
    starts, stops = _runs(heights > level)
    peaks = np.maximum.reduceat(heights, starts)
    return starts[peaks > level], stops[peaks > level], peaks[peaks > level]
