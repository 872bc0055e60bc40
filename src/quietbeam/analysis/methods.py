"""The methods, by name."""

from typing import Any, cast

from ..base.errors import check_choice
from ..core.design import Method
from ..core.eigenspace import Eigenspace
from ..core.mcmv import MCMV
from ..core.minimum_variance import LCMV, SAM
from ..core.pfa import PFA
from ..core.prewhitening import Prewhitening
from ..core.whitened import WhitenedScan

METHODS: dict[str, Any] = {
    kind.name: kind for kind in (LCMV, SAM, Eigenspace, Prewhitening, WhitenedScan, PFA, MCMV)
}


def as_method(method: Any, also: tuple[str, ...] = ()) -> Method:
    """The options that a name stands for. ``also`` lists further names for the error message."""
    if isinstance(method, tuple(METHODS.values())):
        return cast(Method, method)
    check_choice("method", method, [*also, *METHODS])
    return METHODS[method]()


def quantity(method: Any) -> str:
    """What a method's image shows."""
    if isinstance(method, MCMV):
        residual = method.localizer == "residual"
        return "explained power / noise" if residual else f"{method.localizer.upper()} gain"
    if isinstance(method, WhitenedScan):
        return "whitened power"
    return f"power ({getattr(method, 'normalization', 'array-gain')})"
