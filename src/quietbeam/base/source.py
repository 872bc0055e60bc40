"""What the package's own source files say about the code that made a result."""

import hashlib
from functools import cache
from pathlib import Path

from .. import __version__


def _sources() -> list[str]:
    """The text of every module, in a fixed order and with the same line ends on every system."""
    paths = sorted(Path(__file__).parents[1].rglob("[!.]*.py"), key=Path.as_posix)
    return [path.read_text("utf-8") for path in paths]


@cache
def code_version() -> str:
    """The version with a hash of the source, as ``0.2.0+1a2b3c4d``. Any edit changes it."""
    return f"{__version__}+{hashlib.sha256(''.join(_sources()).encode()).hexdigest()[:8]}"
