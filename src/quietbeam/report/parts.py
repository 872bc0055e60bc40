"""Parts that reports share."""

from collections.abc import Mapping, Sequence
from typing import Any

from ..head.anatomy.transforms import is_outside_brain
from ..plotting.markers import place
from .page import Page

_MOST_COLUMNS = 8  # which is what fits the page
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


def rounded(value: float, digits: int = 2) -> str:
    """A number to a few significant digits, without an exponent if it is of an ordinary size."""
    return f"{float(f'{value:.{digits}g}'):g}"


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


def value_heading(image: Any) -> str:
    """The heading of a column of peaks' values, which names their quantity as the slices do."""
    return f"Value ({image.quantity})" if image.quantity else "Value"


def source_line(number: int, peak: Any, text: str, more: str = "") -> str:
    """A summary's line on a peak, with ``text`` before its position and ``more`` after it."""
    line = f"Source {number}: {text}at ({place(peak.position)}) mm in the head frame{more}."
    return line + (f" Region: {peak.region}." if peak.region else "")


def add_places(
    page: Page,
    positions: Any,
    anatomy: Any,
    columns: Mapping[str, Sequence[Any]],
    caption: str,
    regions: Sequence[str | None] = (),
) -> None:
    """A table of numbered positions in every known frame, with more columns. Wide ones split."""
    table: dict[str, Any] = {
        "No.": range(1, len(positions) + 1),
        "Head (mm)": map(place, positions),
    }
    if anatomy is not None and not anatomy.approximate:
        table["MRI, scanner (mm)"] = [place(anatomy.to_scanner(p)) for p in positions]
    if anatomy is not None and anatomy.mri_to_mni is not None:
        name = "MNI, approximate (mm)" if anatomy.approximate else "MNI (mm)"
        table[name] = [place(anatomy.to_mni(p)) for p in positions]
    if "Name" in columns:
        table = {"No.": table.pop("No."), "Name": columns["Name"]} | table
    if any(regions):
        table["Region"] = regions
    rest = {name: cells for name, cells in columns.items() if name != "Name"}
    is_wide = len(table) + len(rest) > _MOST_COLUMNS
    table |= {} if is_wide else rest
    axes = "Coordinates are x (to the right), y (to the front) and z (up). "
    if outside := [str(k) for k, at in enumerate(positions, 1) if is_outside_brain(at, anatomy)]:
        axes += f"Outside the brain, and so perhaps an artefact: {', '.join(outside)}. "
    page.table(list(table), zip(*table.values(), strict=True), axes + caption * (not is_wide))
    if is_wide:
        page.table(["No.", *rest], zip(table["No."], *rest.values(), strict=True), caption)


def add_peaks(page: Page, result: Any, columns: Mapping[str, Sequence[Any]], caption: str) -> None:
    """Add the table of a result's peaks, with their names."""
    positions, regions = [p.position for p in result.peaks], [p.region for p in result.peaks]
    add_places(page, positions, result.image.anatomy, columns, caption, regions)


def anatomy_and_quality(result: Any) -> tuple[Any, Any]:
    """What any result knows of the head and of the data. Either may be None."""
    result = getattr(result, "filters", result) if hasattr(result, "names") else result
    image = getattr(result, "image", None) or getattr(result, "region_map", None)
    return getattr(image or result, "anatomy", None), getattr(result, "quality", None)
