"""The report of rhythms and networks at rest."""

from dataclasses import replace

import numpy as np

from ..analysis.rest.plots import MEASURES, draw_networks
from ..analysis.rest.result import Rest, RestRegions
from ..head.labels.naming import region_of
from ..plotting.canvas import blank
from ..plotting.glass import glass_brain
from ..plotting.inflated import has_cortex, inflated_cortex
from .heading import start_page
from .page import Page
from .parts import counted, interval
from .write import page_of

_STRONGEST = 3  # connections of each band and measure in the table


@page_of.register
def _rest_page(result: Rest) -> Page:
    whole = {name: cells[: len(result.bands)] for name, cells in result.table().items()}
    finding = "most of the brain has no clear spectral peak"
    if peak := whole["peak_hz"][0]:
        finding = f"the spectrum peaks at {peak:.1f} Hz"
    page = start_page(result, "Rhythms at rest", finding)
    page.summary(
        "These maps and networks describe one recording. Nothing was tested against chance or "
        "against other people, and every map has a largest value."
    )
    page.section("Bands")
    largest = [
        [region_of(m.positions[m.values.argmax()], None, m.anatomy) for m in maps.values()]
        for maps in (result.absolute, result.relative)
    ]
    edges = [interval(band, "Hz") for band in result.bands.values()]
    shares = [100 * share for share in whole["relative_power"]]
    page.table(
        ["Band", "Range", "Power (nAm²)", "Largest in", "Relative power (%)", "Largest in"],
        zip(result.bands, edges, whole["power_nAm2"], largest[0], shares, largest[1], strict=True),
        "Means over the whole brain. Relative power is a share of all power from "
        f"{interval(result.settings['span'], 'Hz')}.",
    )
    _add_maps(page, result)
    if result.regions is not None and len(result.regions.names) > 1:
        _add_networks(page, result, result.regions)
    cited = ["pascualmarqui2002", "robinson1999"]
    cited += ["hipp2012", "vinck2011", "moiseev2011"] * bool(result.networks)
    page.methods(_methods(result), cited)
    return page


def _add_maps(page: Page, result: Rest) -> None:
    page.section("Maps")
    absolute = {
        f"{band}, absolute": replace(m, values=1e18 * m.values, quantity=f"{band} power (nAm²)")
        for band, m in result.absolute.items()
    }
    relative = {f"{band}, relative": image for band, image in result.relative.items()}
    for band, image in result.absolute.items():
        if image.quantity == result.image.quantity:
            for kind, maps in (("absolute", absolute), ("relative", relative)):
                page.figure(glass_brain(maps[f"{band}, {kind}"]), f"The {kind} power of {band}.")
            if has_cortex(image.anatomy):
                cortex = inflated_cortex(relative[f"{band}, relative"])
                page.figure(cortex, "The same relative power on the inflated cortex.")
    page.slices(absolute | relative, caption="Every band's absolute and relative power.")
    frequency, sought = result.peak_frequency, interval(result.settings["peak_band"], "Hz")
    if (has_peak := np.isfinite(frequency.values)).any():
        page.slices(
            replace(frequency, values=np.nan_to_num(frequency.values)),
            caption=f"The peak frequency within {sought}. Where there is no clear peak, as in "
            f"{1 - has_peak.mean():.0%} of the brain, there is no colour.",
            threshold=float(np.nanmin(frequency.values)),
        )


def _add_networks(page: Page, result: Rest, regions: RestRegions) -> None:
    page.section(
        "Networks",
        "Read these with care: in simulations, over a third of the strongest pairs are false. "
        "Leakage is removed, and with it coupling that has no lag. It can still copy a connection, "
        "so the neighbours of two coupled regions often seem coupled too.",
    )
    figure = draw_networks(result.networks, regions.positions, blank)
    page.figure(figure, f"The coupling of {counted(len(regions.names), 'region')}.")
    rows, pairs = [], np.triu_indices(len(regions.names), 1)
    for band, network in result.networks.items():
        for measure, label in MEASURES.items():
            values = getattr(network, measure)[pairs]
            for k in np.argsort(-values)[:_STRONGEST]:
                ends = (regions.names[side[k]] for side in pairs)
                rows.append([band, label, *ends, round(values[k], 2), round(np.median(values), 2)])
    page.table(
        ["Band", "Measure", "Region", "Region", "Value", "Median of all pairs"],
        rows,
        "The strongest connections. In a short recording, some of many pairs are strong by chance.",
    )


def _methods(result: Rest) -> str:
    text = (
        "Cross-spectra were averaged over Hann windows that overlapped by half. Absolute power was "
        "imaged with minimum-norm filters, standardised by a background from the whole brain. "
        "Relative power and peak frequency were taken through minimum-variance filters common to "
        "all frequencies. The peak was the spectrum's top over a power law through its flanks. "
    )
    if result.settings["empty_room"]:
        text += "An empty room's power was subtracted from absolute and relative power. "
    if result.networks:
        is_joint = result.settings["leakage"] == "multi-source"
        text += (
            "In each band, a region was represented by the dipole that added most to the "
            f"activity index, through {'multi-source' if is_joint else 'LCMV'} weights. "
            "Envelopes were correlated after pairwise orthogonalisation, and phase coupling was "
            "the weighted phase lag index over time."
        )
    return text
