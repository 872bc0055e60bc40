"""The options of region filters."""

from dataclasses import dataclass
from numbers import Real

from ...base.advice import argument
from ...base.checks import check_count, check_share
from ...base.choices import ORIENTATIONS, REGION_METHODS
from ...base.errors import InputError, check_choice


@dataclass(frozen=True)
class RegionMethod:
    """The arguments that `make_region_filters` documents. One that would be ignored is refused."""

    method: str = "auto"
    components: int | None = None
    alpha: float | None = None
    orientation: str = "auto"
    loading: float | None = None

    def __post_init__(self) -> None:
        check_choice("method", self.method, REGION_METHODS)
        check_choice("orientation", self.orientation, ORIENTATIONS)
        check_count("components", self.components)
        for name in ("alpha", "loading"):
            if not isinstance(value := getattr(self, name), Real | None):
                raise InputError(f"{name} must be one number, not {value!r}.")
            check_share(name, getattr(self, name))
        for name in ("components", "alpha"):
            users = [key for key, used in REGION_METHODS.items() if name in used]
            if getattr(self, name) is not None and self.method not in users:
                raise InputError(
                    f"The method {self.method} would ignore {argument(name)}. "
                    f"Drop it, or use {' or '.join(users[1:])}."
                )
