"""Type aliases."""

from collections.abc import Mapping
from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
Window = tuple[float | None, float | None]
Band = tuple[float | None, float | None]
Reject = str | Mapping[str, float] | None
