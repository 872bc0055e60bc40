"""What the package's own source files say about the code that made a result."""

import hashlib
import re
from functools import cache
from pathlib import Path
from typing import Any

from .. import __version__

_ROOT = Path(__file__).parents[1]
_PRESENTING = ("papers", "plotting", "report", "results", "simulate")  # they change no answer
_CONSTANT = re.compile(r'^([A-Z][A-Z\d_]+) = ((?:[-\d.e_,/(){}: ]|"\w+":)*[\d)}])(?:  #|$)', re.M)


def _sources() -> dict[Path, str]:
    """The text of every module, in a fixed order and with the same line ends on every system."""
    paths = sorted(_ROOT.rglob("[!.]*.py"), key=Path.as_posix)
    return {path.relative_to(_ROOT): path.read_text("utf-8") for path in paths}


@cache
def code_version() -> str:
    """The version with a hash of the source, as ``0.2.0+1a2b3c4d``. Any edit changes it."""
    return f"{__version__}+{hashlib.sha256(''.join(_sources().values()).encode()).hexdigest()[:8]}"


@cache
def heuristics() -> dict[str, Any]:
    """Every public numeric constant by name. They are read, as importing all would take seconds."""
    texts = [text for path, text in _sources().items() if path.parts[0] not in _PRESENTING]
    found = (pair for text in texts for pair in _CONSTANT.findall(text))
    return {name: eval(value, {}) for name, value in sorted(found)}  # only numbers match
