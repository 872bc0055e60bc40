"""A report's heading and first sentence: the condition, the trials, the band and the anatomy."""

import re
from collections.abc import Sequence
from textwrap import shorten
from typing import Any

from ..base.errors import listing
from .page import Page
from .parts import anatomy_and_quality, counted, interval, rounded

_MOST_NAMED = 4
_PLACEHOLDER = re.compile(r"^(average \d+|unknown)$", re.IGNORECASE)  # for a file that names none


def start_page(
    result: Any, what: str, finding: str, subtitle: str = "", names: Sequence[str] | None = None
) -> Page:
    """A page whose heading and first sentence say what data gave the result.

    Parameters
    ----------
    result
        Its ``quality``, ``notes`` and ``settings`` are read, as far as it has them.
    what
        The kind of analysis, such as "Evoked response".
    finding
        What was found, as a clause that starts in lower case and has no full stop.
    names
        What the finding is about. By default they are the anatomical names of the peaks.
    """
    condition, amount, band = _condition(result), _amount(result), _band(result)
    if names is None:
        names = [anatomy_of(peak.region) for peak in getattr(result, "peaks", ())]
    named = _named([name for name in names if name])
    about = ", ".join(filter(None, [amount, band]))
    page = Page(
        what + (f": {condition}" if condition else "") + (f" ({about})" if about else ""), subtitle
    )
    page.places = named
    data = " of ".join(filter(None, [amount, condition or "data" * amount.endswith(" s")]))
    opening = " ".join([f"in {data}"] * bool(data) + [f"at {band}"] * bool(band))
    sentence = ", ".join(filter(None, [opening, finding])) + (f": {named}" if named else "")
    page.summary(f"{sentence[0].upper()}{sentence[1:]}.")
    return page


def anatomy_of(region: str | None) -> str:
    """An anatomical name in words that can stand in a list, or nothing."""
    name = region or ""
    return f"probably {name.removesuffix(', probably')}" if name.endswith(", probably") else name


def _named(names: Sequence[str]) -> str:
    distinct = list(dict.fromkeys(names))
    rest = len(distinct) - _MOST_NAMED
    return "; ".join(distinct[:_MOST_NAMED]) + (f"; and {rest} more" if rest > 0 else "")


def _condition(result: Any) -> str:
    """The events as the command line was given them, or else as the data name themselves."""
    choices, quality = result.notes.choices, anatomy_and_quality(result)[1]
    names = [choices[key] for key in ("condition", "second condition") if key in choices]
    known = [_PLACEHOLDER.sub("", name) for name in quality.conditions] if quality else []
    if not names and any(known):
        first, *second = known
        names = [first or "one condition"]
        names += [name if name not in ("", first) else "a second condition" for name in second]
    return " against ".join(map(_events, names))


def _events(name: str) -> str:
    parts = re.split(r",\s*", name)
    if all(part.isdigit() for part in parts):
        return f"event{'s' * (len(parts) > 1)} {listing(parts)}"
    return shorten(", ".join(parts), 70, placeholder=" …") if len(parts) > 1 else name[:70]


def _amount(result: Any) -> str:
    if (quality := anatomy_and_quality(result)[1]) is None:
        sensors = getattr(result, "sensors", result)
        count = result.notes.choices.get("trials") or len(getattr(sensors, "trials", ()))
        return counted(count, "trial") * (count > 1)
    counts = quality.counts
    if quality.kind == "raw":
        return " and ".join(f"{round(count, 1):g}" for count in counts) + " s"
    if quality.kind == "evoked" and max(counts) <= 1:  # many files do not hold the number
        return "an average"
    trials = (
        " and ".join(f"{count:.0f}" for count in counts)
        + " trial"
        + ("s" if sum(counts) != 1 else "")
    )
    return f"an average of {trials}" if quality.kind == "evoked" else trials


def _band(result: Any) -> str:
    if bands := result.settings.get("bands"):
        return listing([interval(band, "Hz") for band in getattr(bands, "values", lambda: bands)()])
    if (quality := anatomy_and_quality(result)[1]) is not None:
        return "{} to {} Hz".format(*(rounded(edge, 3) for edge in quality.band))
    return interval(band, "Hz") if any(band := result.settings.get("band") or ()) else ""
