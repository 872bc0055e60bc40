"""The methods, one module each. Help, reports and study files read `METHODS`."""

import inspect
from importlib import import_module

from ...base.errors import check_choice
from ..design import Method

# Each is a module of this package, with a `Method` of that name.
_NAMES = ("lcmv", "sam", "eigenspace", "prewhitening", "whitened", "pfa", "mcmv", "champagne")


def _method_in(name: str) -> type[Method]:
    module = import_module(f".{name}", __package__)
    kinds = (kind for _, kind in inspect.getmembers(module, inspect.isclass))
    return next(
        kind for kind in kinds if issubclass(kind, Method) and vars(kind).get("name") == name
    )


METHODS = {name: _method_in(name) for name in _NAMES}


def as_method(method: str | Method, also: tuple[str, ...] = ()) -> Method:
    """The options that a name stands for. ``also`` lists further names for the error message."""
    if isinstance(method, Method):
        return method
    check_choice("method", method, [*also, *METHODS])
    return METHODS[method]()
