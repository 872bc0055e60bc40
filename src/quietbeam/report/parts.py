"""Parts that reports share."""

from collections.abc import Mapping, Sequence
from typing import Any

from ..base.types import Array
from ..head.anatomy import is_outside_brain
from . import figures
from .page import Mark, Page

NOT_A_DEVICE = "Research software, not a medical device."
NO_PROOF = (
    "This does not show that there is none: a weak or deep source, too little data, or a window "
    "or band that misses it give the same result."
)
FILTERS = (
    "Scalar minimum-variance weights were made from a covariance whose eigenvalues were "
    "cross-validated. Sensor noise was taken to be white within each sensor type, at the level "
    "of that covariance's quietest directions."
)


def place(position: Array) -> str:
    """A position in whole mm."""
    return ", ".join(str(round(1e3 * float(x))) for x in position)


def counted(count: int, noun: str) -> str:
    """A number with its noun."""
    return f"{count} {noun}{'s' * (count != 1)}"


def interval(pair: Any, unit: str) -> str:
    """A window or a band, either end of which may be open."""
    low, high = pair or (None, None)
    if low is not None and high is not None:
        return f"{low:g} to {high:g} {unit}"
    if low is None and high is None:
        return "all frequencies" if unit == "Hz" else "all times"
    return f"up to {high:g} {unit}" if low is None else f"from {low:g} {unit}"


def against(settings: Mapping[str, Any]) -> str:
    """What the active window was compared with."""
    if isinstance(settings["control"], tuple):
        return interval(settings["control"], "s")
    return "a second condition" if settings["versus"] else "a second recording"


def add_places(
    page: Page,
    positions: Any,
    anatomy: Any,
    columns: Mapping[str, Sequence[Any]],
    caption: str,
    regions: Sequence[str | None] = (),
) -> None:
    """A table of numbered positions in every known frame, with more columns."""
    table: dict[str, Any] = {"": range(1, len(positions) + 1), "Head (mm)": map(place, positions)}
    if anatomy is not None and not anatomy.approximate:
        table["MRI, scanner (mm)"] = [place(anatomy.to_scanner(p)) for p in positions]
    if anatomy is not None and anatomy.mri_to_mni is not None:
        name = "MNI, approximate (mm)" if anatomy.approximate else "MNI (mm)"
        table[name] = [place(anatomy.to_mni(p)) for p in positions]
    if any(regions):
        table["Region"] = regions
    table |= columns
    axes = "Coordinates are x (to the right), y (to the front) and z (up). "
    if outside := [str(k) for k, at in enumerate(positions, 1) if is_outside_brain(at, anatomy)]:
        caption += f" Outside the brain, and so perhaps an artefact: {', '.join(outside)}."
    page.table(list(table), zip(*table.values(), strict=True), axes + caption)


def add_peaks(page: Page, result: Any, columns: Mapping[str, Sequence[Any]], caption: str) -> None:
    """That table for a result's peaks, with their names."""
    positions, regions = [p.position for p in result.peaks], [p.region for p in result.peaks]
    add_places(page, positions, result.image.anatomy, columns, caption, regions)


def add_image(page: Page, image: Any, positions: Any, caption: str, threshold: Any = None) -> None:
    """Slices to browse, and projections. With no position to mark, the slices start empty."""
    marks = [Mark(f"Peak {k}", position) for k, position in enumerate(positions, 1)]
    if not marks:
        threshold = max(threshold or 0, 1.001 * float(abs(image.values).max()))
        caption = "Nothing stands out, so the image starts hidden."
    page.section("Where")
    page.slices(image, marks, caption, threshold)
    seen = "Crosses mark the peaks." if marks else "Its spots cannot be told from background."
    page.figure(
        figures.projections(image, positions),
        f"The value of largest size along each line of sight, in the head frame. {seen}",
    )
