"""Sekihara, Hild and Nagarajan (2006): the numerical experiments of figures 2, 3, 4 and 7."""

from collections import defaultdict
from typing import Any

import mne
import numpy as np

from ..analysis.filters import make_filters
from ..analysis.resolution import BACKGROUND_SPACING, resolution_kernel
from ..base.types import Array
from ..core.covariance import scatter
from ..core.methods.eigenspace import Eigenspace
from ..core.methods.pfa import PFA
from ..core.methods.prewhitening import Prewhitening
from ..core.methods.sam import SAM
from ..core.methods.whitened import WhitenedScan
from ..head.forward.leadfield import make_lead_field
from .bench import Setup, above_half, at_points, covariance, miss, topographies
from .findings import Claim, Curves, Finding, Picture, series
from .scene import ALONG, SAMPLES, SOURCES, Scene, image_of, plane

SOURCE = "Sekihara 2006"
LEVELS = (0.0, 0.05, 0.1, 0.2, 0.5)
SSNRS = (1, 2, 4)
CONVENTIONAL, PUBLISHED, EXACT = "Minimum variance (2)", "Prewhitening (27)", "(27), exact R and C"
METHODS = {
    CONVENTIONAL: SAM(normalization="array-gain", loading=0),
    "Eigenspace (3)": Eigenspace(normalization="array-gain", loading=0, components=3),
    PUBLISHED: Prewhitening(components=3),
    EXACT: Prewhitening(components=3),
    "(27), automatic Q": Prewhitening(),
    "PFA": PFA(),
    "Whitened scan (ours)": WhitenedScan(),
}


def kernels(setup: Setup) -> Finding:
    """Figure 2: the resolution kernel as the background grows."""
    found = {
        snr: [
            resolution_kernel(setup.info, SOURCES[0], ALONG, snr=snr, background=level)
            for level in LEVELS
        ]
        for snr in SSNRS
    }
    peaks = {f"SSNR {snr}": [one.peak for one in row] for snr, row in found.items()}
    widths = {f"SSNR {snr}": [1000 * one.fwhm[1] for one in row] for snr, row in found.items()}
    loss, blur = [100 * (1 - row[-1]) for row in peaks.values()], widths["SSNR 2"]
    near = np.abs(found[2][0].offsets) < 0.016
    offsets = 1000 * found[2][0].offsets[near]
    shapes = {f"σc/σ₁ {x:g}": one.kernel[1, near] for x, one in zip(LEVELS, found[2], strict=True)}
    gain = _gain_of_equation_12(setup.info, LEVELS[-1])
    claims = [
        Claim(
            "Background at σc = 0.5 σ₁ lowers the kernel's peak by more than 70 % at SSNR 2",
            "more than 70 %",
            f"a loss of {loss[1]:.0f} %",
            loss[1] > 70,
        ),
        Claim(
            "The loss is larger at a higher SSNR",
            "Fig. 2b",
            f"{series(loss, '.0f')} % at SSNR {series(SSNRS, 'd')}",
            bool(np.all(np.diff(loss) > 0)),
        ),
        Claim(
            "Background widens the kernel at every step, to twice its FWHM or more",
            "a large blur",
            f"{series(blur, '.1f')} mm",
            bool(np.all(np.diff(blur) > 0)) and blur[-1] > 2 * blur[0],
        ),
        Claim(
            "The beamformer of equation (12), with l/‖l‖, has the peak that (13) gives, within 5 %",
            "(13) follows from (12)",
            f"(12) {gain:.2f}, (13) {peaks['SSNR 2'][-1]:.2f} at σc = 0.5 σ₁",
            abs(gain / peaks["SSNR 2"][-1] - 1) < 0.05,
            "The two agree only if l is scaled so that lᵀD⁻¹l = 1, and the loss of intensity comes "
            "from that scaling. With ‖l‖ = 1, the gain at the source is fixed by the constraint. "
            "The blur is real under either scaling.",
        ),
    ]
    panels: list[Curves | Picture] = [
        Curves("y from the source (mm)", "kernel", offsets, shapes, "SSNR 2"),
        Curves("σc/σ₁", "peak", LEVELS, peaks),
        Curves("σc/σ₁", "FWHM (mm)", LEVELS, widths),
    ]
    setting = (
        "Published: one source 6 cm below the top sensor, a sphere centred 12 cm below it, SSNR 2 "
        "and five levels of background. Ours: the source points along x, the other SSNRs are 1 "
        "and 4, and G is the mean of LLᵀ over a 10 mm grid in the brain. The paper writes a sum, "
        "which would make the result depend on the grid."
    )
    caption = "The kernel along y, its peak and its width."
    return Finding("kernel", SOURCE, "Resolution (Fig. 2)", setting, claims, [panels], caption)


def _gram(info: mne.Info) -> Array:
    lead = make_lead_field(info, spacing=BACKGROUND_SPACING)
    return scatter(lead.columns(slice(None)).T) / len(lead.layout)


def _gain_of_equation_12(info: mne.Info, level: float) -> float:
    field, moment = topographies(info, SOURCES[:1], ALONG)[:, 0], 20e-9
    noise = field @ field / 2**2 / len(field) * np.eye(len(field))
    exact = covariance(info, moment**2 * (np.outer(field, field) + level**2 * _gram(info) + noise))
    # Dividing l by its norm multiplies (12) by ‖f‖, and the kernel is given as a share of that.
    method = SAM(normalization="unit-gain", loading=0, orientation="normal")
    filters = make_filters(info, at_points(info, SOURCES[:1], ALONG[None]), exact, method=method)
    return float(filters.weights[0] @ field)


def three_sources(setup: Setup) -> Finding:
    """Figures 3 and 4: three sources under 100 background sources."""
    lead, ratios = plane(setup.info), (np.inf, 2.0, 0.5)
    images = defaultdict(list)
    for rng in setup.draws(10):
        scene = Scene.draw(setup.info, rng)
        for ratio in ratios:
            sampled, exact = (scene.covariances(ratio, (n, n)) for n in (SAMPLES, 0))
            for name in METHODS if ratio < np.inf else [CONVENTIONAL]:
                pair = exact if name == EXACT else sampled
                images[ratio, name].append(image_of(setup.info, lead, pair, METHODS[name]))
    area = {key: np.mean([above_half(one) for one in row]) for key, row in images.items()}
    error = {key: np.mean([miss(one, SOURCES) for one in row]) for key, row in images.items()}
    clear = (np.inf, CONVENTIONAL)
    claims = [
        Claim(
            "Background blurs the conventional image: at least twice the area above half maximum",
            "a severe blur",
            f"{area[clear]:.0f} mm² without, {area[2, CONVENTIONAL]:.0f} mm² at ratio 2",
            area[2, CONVENTIONAL] >= 2 * area[clear],
        )
    ]
    for ratio in ratios[1:]:
        before, after = area[ratio, CONVENTIONAL], area[ratio, PUBLISHED]
        claims += [
            Claim(
                f"At ratio {ratio:g}, prewhitening shrinks that area by a third or more",
                "significantly reduced",
                f"{before:.0f} to {after:.0f} mm²",
                after <= before * 2 / 3,
                f"With exact covariances the area is {area[ratio, EXACT]:.0f} mm².",
            ),
            Claim(
                f"At ratio {ratio:g}, prewhitening is free of background: mean error under 3 mm",
                "free from its influence",
                f"{error[ratio, PUBLISHED]:.1f} mm; conventional {error[ratio, CONVENTIONAL]:.1f}, "
                f"without background {error[clear]:.1f}",
                error[ratio, PUBLISHED] < 3,
                f"With exact covariances the error is {error[ratio, EXACT]:.1f} mm. In 1,200 "
                "samples the sources correlate with the background by chance, which bends their "
                "estimated fields, and close peaks merge. The whitened scan, which weighs that "
                f"error by the control, has {error[ratio, 'Whitened scan (ours)']:.1f} mm.",
            ),
        ]
    shown = (CONVENTIONAL, PUBLISHED, "Whitened scan (ours)")
    panels: list[list[Curves | Picture]] = [
        [Picture(f"{name}\nratio {ratio:g}", images[ratio, name][0], SOURCES) for name in shown]
        for ratio in ratios[1:]
    ]
    panels[0].insert(0, Picture(f"{CONVENTIONAL}\nno background", images[clear][0], SOURCES))
    panels[1].insert(0, Picture(f"{EXACT}\nratio 0.5", images[0.5, EXACT][0], SOURCES))
    table: dict[str, list[Any]] = {"Method": list(METHODS)}
    for ratio in ratios[1:]:
        table[f"Error at {ratio:g} (mm)"] = [error[ratio, name] for name in METHODS]
        table[f"Area at {ratio:g} (mm²)"] = [round(area[ratio, name]) for name in METHODS]
    setting = (
        "Published: the three positions, 1,200 samples each of task and control, SSNR 12, 100 "
        "background sources of equal power, and a 1 mm grid. The paper calls ‖Bs‖/‖BI‖ = 2 an "
        "interference-to-signal ratio, so both 2 and 0.5 are run. Ours: all sources point along x "
        "and have damped waves of equal power at 7, 11 and 4 Hz; the background is white in time "
        "and fills a ball of radius 80 mm; Q = 3; ten draws. An error is the distance from a "
        "source to the nearest of the three highest maxima."
    )
    caption = "Power on the plane x = 0 in the first draw. Circles mark the sources."
    title = "Three sources under background (Figs. 3 and 4)"
    return Finding("three-sources", SOURCE, title, setting, claims, panels, caption, table)


def point_spread(setup: Setup) -> Finding:
    """Figure 7: blur from sensor noise against blur from interference."""
    info, size = setup.info, len(setup.info.ch_names)
    noises = {"sensor noise (36)": None, "interference (37)": covariance(info, _gram(info))}
    claims: list[Claim] = []
    panels: list[Curves | Picture] = []
    for name, alpha in (("α = 1", 1.0), ("α = 0.5", 0.5), ("α = M", size)):
        found = {
            kind: resolution_kernel(
                info, SOURCES[0], ALONG, snr=np.sqrt(alpha / size), noise_cov=noise
            )
            for kind, noise in noises.items()
        }
        wide, narrow = (1000 * one.fwhm[1] for one in found.values())
        lines = {kind: one.kernel[1] for kind, one in found.items()}
        offsets = 1000 * found["sensor noise (36)"].offsets
        near = np.abs(offsets) < wide
        lines = {kind: line[near] for kind, line in lines.items()}
        panels.append(Curves("y from the source (mm)", "kernel", offsets[near], lines, name))
        claims.append(
            Claim(
                f"At {name}, sensor noise blurs 1.5 to 2.5 times as much as interference",
                "about twofold",
                f"{wide / narrow:.1f} times: {wide:.1f} and {narrow:.1f} mm",
                1.5 <= wide / narrow <= 2.5,
                "The factor depends on the volume that G covers, which is ours.",
            )
        )
    setting = (
        "Published: equations (36) and (37) with α = α′ = 1 and 0.5. Ours: G as in the first "
        "experiment. The paper also ties α to the SSNR, so α = M, an SSNR of 1, is run too."
    )
    caption = "Point spread along y at the same ratio of signal to noise or to interference."
    title = "Sensor noise against interference (Fig. 7)"
    return Finding("point-spread", SOURCE, title, setting, claims, [panels], caption)
