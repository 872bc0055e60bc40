"""The resolution kernel along its three lines."""

from typing import Any

import numpy as np

from .canvas import COLOURS

KERNEL_HEIGHT = 3.2


def kernel_profiles(resolution: Any, figure: Any) -> Any:
    """Draw the kernel along x, y and z, as far as a few of its widths."""
    ax = figure.subplots()
    offsets, widths = 1e3 * resolution.offsets, 1e3 * resolution.fwhm
    lines = zip("xyz", resolution.kernel, widths, COLOURS, ("-", "--", ":"), strict=False)
    for axis, kernel, width, colour, style in lines:
        about = f"FWHM {width:.2g} mm" if np.isfinite(width) else "never falls to half"
        ax.plot(offsets, kernel, style, color=colour, label=f"along {axis}: {about}")
    reach = min(3 * np.nan_to_num(widths, nan=offsets.max()).max(), offsets.max())
    ax.set(xlim=(-reach, reach), xlabel="Distance from the source (mm)", ylabel="Output")
    ax.set_ylim(bottom=min(0, np.nanmin(resolution.kernel)))
    ax.spines[["top", "right"]].set_visible(False)
    ax.legend(frameon=False)
    return figure
