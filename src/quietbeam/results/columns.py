"""The columns of results' tables, for files, data frames, notebooks and the terminal alike."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..base.types import Array
from ..head.anatomy.anatomy import Anatomy
from ..head.labels.naming import name_of, radii_of

Columns = dict[str, list[Any]]
RADII = ("radius_mm", "noise_radius_mm", "volume_ml", "region_probability")
_LEFT_OUT = (
    "mri_",
    "mni_",
    "patch_",
    "orientation_",
    "x_mm",
    "y_mm",
    "z_mm",
    "volume_ml",
    "region_p",
)


def position_columns(positions: Array, prefix: str = "") -> Columns:
    """``x_mm``, ``y_mm`` and ``z_mm`` of positions in metres."""
    axes = (positions.T * 1e3).round(1).tolist()
    return {f"{prefix}{axis}_mm": values for axis, values in zip("xyz", axes, strict=True)}


def anatomy_columns(positions: Array, anatomy: Anatomy | None) -> Columns:
    """Head-frame positions in the subject's MRI (scanner RAS) and in MNI space, where known."""
    unknown = np.full(positions.shape, np.nan)
    is_own = anatomy is not None and not anatomy.approximate
    return {
        **position_columns(
            anatomy.to_scanner(positions) if anatomy and is_own else unknown, "mri_"
        ),
        **position_columns(anatomy.to_mni(positions) if anatomy else unknown, "mni_"),
        "mni_approximate": [anatomy.approximate if anatomy else None] * len(positions),
    }


def scaled(values: Sequence[float | None], scale: float, digits: int) -> list[float | None]:
    """Values in another unit, rounded."""
    return [None if value is None else round(value * scale, digits) for value in values]


def sureness_columns(peaks: Sequence[Any]) -> Columns:
    """The volume of each peak's 95 % region, and the probability of its name."""
    return {
        "volume_ml": scaled([peak.volume for peak in peaks], 1e6, 2),
        "region_probability": scaled([peak.region_probability for peak in peaks], 1, 2),
    }


def peak_columns(result: Any, without: Sequence[str] = (), own: Columns | None = None) -> Columns:
    """The columns of ``peaks.tsv``, with an analysis's own ones in their released places."""
    peaks, anatomy = result.peaks, result.image.anatomy
    positions = np.reshape([peak.position for peak in peaks], (-1, 3))
    radii = [radii_of(peak) for peak in peaks]
    columns = {
        **position_columns(positions),
        "value": [peak.value for peak in peaks],
        "p_value": [peak.p_value for peak in peaks],
        "radius_mm": scaled([total for total, _ in radii], 1e3, 1),
        "moment_nAm": scaled([peak.moment for peak in peaks], 1e9, 2),
        "latency_s": scaled([peak.latency for peak in peaks], 1, 4),
        **anatomy_columns(positions, anatomy),
        "noise_radius_mm": scaled([noise for _, noise in radii], 1e3, 1),
        "region": [name_of(peak, anatomy) for peak in peaks],
        **(own or {}),
        **sureness_columns(peaks),
    }
    return {name: cells for name, cells in columns.items() if name not in without}


def brief(columns: Columns) -> Columns:
    """The columns for a reader: rows numbered as in the figures, each position in one cell, and
    names of the anatomy last. Those that are empty are left out."""
    short: Columns = {}
    if "x_mm" in columns:
        short["#"] = list(range(1, len(columns["x_mm"]) + 1))
        if "name" in columns:
            short["name"] = columns["name"]
        short |= {"head_mm": _joined(columns, ""), "mni_mm": _joined(columns, "mni_")}
    short |= {name: cells for name, cells in columns.items() if not name.startswith(_LEFT_OUT)}
    if any(short.get("radius_mm", ())):
        short.pop("noise_radius_mm", None)
    if "region" in short and next(iter(columns)) != "region":
        short["region"] = short.pop("region")
    elif "region" in short:  # regions that the user named
        short = {name: short[name] for name in ("#", "region") if name in short} | short
    return {name: cells for name, cells in short.items() if set(map(cell, cells)) - {"-"}}


def legend(columns: Columns, quantity: str = "") -> list[str]:
    """Sentences on the frames that `brief` gives positions in, and on what ``value`` is."""
    if not columns.get("x_mm"):
        return []
    lines = ["head_mm is x, y, z in the head frame: to the right, to the nose, and up."]
    if any(_joined(columns, "mni_")):
        how = "through the subject's MRI"
        if any(columns["mni_approximate"]):
            how = "and approximate: a template stands in for the MRI"
        lines.append(f"mni_mm is in MNI305, {how}.")
    return lines + [f"value is {quantity}."] * bool(quantity and "value" in columns)


def cell(value: Any) -> str:
    """A value as a reader is shown it."""
    if isinstance(value, float | np.floating):
        return f"{value:.4g}".replace("nan", "-")
    return "-" if value is None else str(value)


def is_text(cells: Sequence[Any]) -> bool:
    """Whether a column holds words, which are aligned on the left."""
    return any(isinstance(value, str) and any(map(str.isalpha, value)) for value in cells)


def _joined(columns: Columns, prefix: str) -> list[str | None]:
    rows = zip(*(columns.get(f"{prefix}{axis}_mm", ()) for axis in "xyz"), strict=True)
    return [
        ", ".join(str(round(x)) for x in row) if np.isfinite(row).all() else None for row in rows
    ]
