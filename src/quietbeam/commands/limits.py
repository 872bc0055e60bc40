"""How ``--reject`` is written: auto, none, or peak-to-peak limits such as mag=4pT,eeg=150uV."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from ..base.errors import InputError
from .spellings import Spelling

if TYPE_CHECKING:
    from ..base.types import Reject

_TESLAS, _VOLTS = {"t": 1.0, "pt": 1e-12, "ft": 1e-15}, {"v": 1.0, "mv": 1e-3, "uv": 1e-6}
_UNITS = {
    "mag": _TESLAS,
    "grad": {f"{u}/{by}": x * k for u, x in _TESLAS.items() for by, k in (("m", 1), ("cm", 100))},
}
_LIMIT = re.compile(r"([a-z]+)=((?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)([a-z/]*)")


class _Limits(Spelling):
    """The spelling of rejection limits, which stay text until `read_limits`."""

    def joined(self, words: Sequence[str]) -> tuple[str, int]:
        count = 1
        while "=" in words[0] and count < len(words) and _LIMIT.match(words[count].lower()):
            count += 1
        return ",".join(word.rstrip(",") for word in words[:count]), count

    def from_study(self, value: Any) -> Any:
        if isinstance(value, dict):
            return ",".join(f"{kind}={limit}" for kind, limit in value.items())
        return ("auto" if value else "none") if isinstance(value, bool) else value


def read_limits(text: str) -> Reject:
    """The argument ``reject`` that the text stands for. Bare numbers are in T, T/m and V."""
    plain = re.sub("[µμ]", "u", text).lower().replace(" ", "")
    if plain in ("auto", "none"):
        return plain if plain == "auto" else None
    limits = {}
    for part in plain.split(","):
        match = _LIMIT.fullmatch(part)
        size = match and ({"": 1.0} | _UNITS.get(match[1], _VOLTS)).get(match[3])
        if not match or not size:
            raise InputError(
                "--reject takes auto, none, or peak-to-peak limits such as "
                f"mag=4000fT,grad=4000fT/cm,eeg=150uV, not {text!r}."
            )
        limits[match[1]] = float(match[2]) * size
    return limits


LIMITS = _Limits(str, "auto|none|LIMITS")
