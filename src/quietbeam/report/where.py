"""Images and sources on the anatomy."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..head.anatomy.anatomy import Anatomy
from ..plotting.glass import glass_brain
from ..plotting.inflated import has_cortex, inflated_cortex
from ..plotting.markers import as_markers
from ..plotting.sections import sources_on_anatomy
from .page import Mark, Page


def add_where(
    page: Page,
    image: Any,
    sources: Any,
    caption: str,
    threshold: float | None = None,
    *,
    layers: Mapping[str, Any] | None = None,
    marks: Sequence[Mark] | None = None,
) -> None:
    """Add the glass brain, each source on its slices, the cortex, and slices to browse.

    Parameters
    ----------
    sources
        A result, its peaks, or positions. With none, the image is hidden, since its largest noise
        would look like a source. With None, it is shown without marks.
    caption
        What the colours are.
    layers, marks
        The images to browse by name, and their buttons. By default they are ``image``, and the
        sources with their values.
    """
    markers = as_markers(sources)
    page.section("Where")
    if sources is not None and not markers:
        hidden = max(threshold or 0, 1.001 * float(np.nanmax(np.abs(image.values))))
        page.slices(image, (), "Nothing stands out, so the image starts hidden.", hidden)
        return
    numbered = " The numbers are those of the table." if markers else ""
    page.figure(
        glass_brain(image, markers, threshold=threshold),
        f"A glass brain, with the largest value along each line of sight. {caption}{numbered}",
    )
    if markers:
        page.figure(sources_on_anatomy(image, markers), "Slices through each source.")
    if has_cortex(image.anatomy):
        cortex = inflated_cortex(image, markers, threshold=threshold)
        page.figure(cortex, "The same image on the inflated cortex.")
    if marks is None:
        peaks = getattr(sources, "peaks", sources) if markers else ()
        marks = [
            Mark(f"Source {marker.number}", marker.position, values=_values(peak))
            for marker, peak in zip(markers, peaks, strict=True)
        ]
    page.slices(layers or image, marks, caption, threshold)


def add_where_when(
    page: Page, result: Any, images: Sequence[Any], caption: str, threshold: float | None = None
) -> None:
    """Add the figures of `add_where` for peaks that each have an image of their own.

    The figures show the largest of those at each location, and the slices one at a time.
    """
    layers = {f"Source {k}": image for k, image in enumerate(images, 1)}
    marks = [
        Mark(name, peak.position, name, {name: peak.value})
        for name, peak in zip(layers, result.peaks, strict=False)
    ]
    values = np.array([image.values for image in images])
    largest = np.take_along_axis(values, np.abs(values).argmax(axis=0)[None], axis=0)[0]
    image = replace(images[0], values=largest)
    add_where(page, image, result, caption, threshold, layers=layers, marks=marks)


def add_positions(
    page: Page, anatomy: Anatomy | None, markers: Any, caption: str, image: Any = None
) -> None:
    """Add positions that the user chose, and the locations at which ``image`` is 1."""
    if anatomy is None and image is None:
        page.figure(glass_brain(None, markers), caption)
        return
    figures = {caption: glass_brain(image, markers, anatomy=anatomy, threshold=0.5)}
    figures["Slices through each."] = sources_on_anatomy(image, markers, anatomy=anatomy)
    if has_cortex(anatomy):
        cortex = inflated_cortex(image, markers, anatomy=anatomy, threshold=0.5)
        figures["The same on the inflated cortex."] = cortex
    for words, figure in figures.items():
        for bar in [ax for ax in figure.axes if ax.get_label() == "colour bar"]:
            bar.remove()
        page.figure(figure, words)


def _values(peak: Any) -> dict[str, float]:
    return {"": peak.value} if hasattr(peak, "value") else {}
