"""The report of a source's extent, and the same section of a report of spikes."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import cycle

import numpy as np

from ..analysis.clinical.extent import Extent
from ..plotting.inflated import has_cortex, inflated_cortex
from ..plotting.markers import Marker, as_markers, place
from .fit import add_fit, percent
from .heading import anatomy_of, start_page
from .page import Mark, Page
from .parts import add_places
from .style import DASHES, legend_above, quick_figure
from .where import add_positions
from .write import page_of

PATCHES = (
    "Patches with a uniform current along the cortical normals were grown from many centres, and "
    "fitted to the whitened field."
)
_CURVE = (
    "The best patch of each area. A flat curve leaves the extent open, and a few mm of "
    "coregistration error can move its top."
)


@page_of.register
def _extent_page(extent: Extent) -> Page:
    finding = f"the best patch covers {area_of(extent)}"
    page = start_page(extent, "Extent of a source", finding, names=[anatomy_of(extent.region)])
    page.summary(
        f"Its centre is at ({place(extent.position)}) mm in the head frame, and it explains "
        f"{percent(extent.fits.max())} of the strongest whitened field pattern.",
        "Nothing was tested against chance: some patch always fits best, even in noise.",
    )
    page.section("Patch")
    columns = {"Area (cm²)": [1e4 * extent.area], "Density (nAm/mm²)": [1e3 * extent.density]}
    if extent.latency is not None:
        columns["Latency (ms)"] = [1e3 * extent.latency]
    anatomy, caption = extent.image.anatomy, "The position is that of the patch's centre."
    add_places(page, [extent.position], anatomy, columns, caption, [extent.region])
    _add_curves(page, {"Patch": extent})
    page.section("Where")
    add_positions(page, anatomy, as_markers(extent), "The best patch.", extent.image)
    page.slices(extent.image, [Mark("Patch", extent.position)], "The best patch.")
    add_fit(page, extent, sources={"Patch": extent})
    page.methods(PATCHES)
    return page


def area_of(extent: Extent) -> str:
    """The best area, with the range of those that are plausible."""
    low, high = 1e4 * np.array(extent.plausible)
    return f"{1e4 * extent.area:.2g} cm² ({low:.2g} to {high:.2g} fit about as well)"


def add_extents(page: Page, numbered: Mapping[int, Extent]) -> None:
    """Add a section with the patches of some sources."""
    extents = {f"Source {k}": extent for k, extent in numbered.items()}
    images = {name: extent.image for name, extent in extents.items()}
    page.section("Extent")
    _add_curves(page, extents)
    first = next(iter(images.values()))
    if has_cortex(first.anatomy):
        patches = replace(first, values=np.max([image.values for image in images.values()], axis=0))
        centres = [Marker(k, extent.position) for k, extent in numbered.items()]
        page.figure(inflated_cortex(patches, centres), "The best patches, on the inflated cortex.")
    marks = [Mark(name, extent.position, name) for name, extent in extents.items()]
    page.slices(images, marks, "The best patch of each source.")


def _add_curves(page: Page, extents: Mapping[str, Extent]) -> None:
    figure, ((ax,),) = quick_figure(height=2.6)
    for (name, extent), dashes in zip(extents.items(), cycle(DASHES)):
        ax.semilogx(1e4 * extent.areas, 100 * extent.fits, "o", ls=dashes, ms=3, label=name)
    ticks = [0.5, 1, 2, 4, 8, 16, 32, 64]
    ax.set_xticks(ticks, map(str, ticks))
    ax.minorticks_off()
    ax.set(xlabel="Area (cm²)", ylabel="Field explained (%)")
    legend_above(ax)
    page.figure(figure, _CURVE)
