"""Cheyne's lecture: what a minimum-variance beamformer can and cannot do with point sources."""

from typing import Any

import mne
import numpy as np

from ..analysis.filters import Filters, make_filters
from ..base.types import Array
from ..core.methods.sam import SAM
from ..core.resolution import full_width
from ..head.forward.leadfield import LeadField
from ..simulate.helmets import CENTRE, helmet
from .bench import Setup, at_points, covariance, miss, observed, on_plane, topographies, value_at
from .findings import Claim, Curves, Finding, Picture, series

SOURCE = "Cheyne lecture"
# The lecture's (0, ±5.5, 6) cm, taken to be 1 cm above the centre of its sphere.
EARS = CENTRE + np.array([[-0.055, 0, 0.01], [0.055, 0, 0.01]])
TOP = CENTRE + np.array([[0, 0, 0.06]])
FORWARD = np.array([0.0, 1.0, 0.0])
NOISE, SAMPLES = 100e-15, 20_000  # 10 fT/√Hz over 100 Hz; 200 trials of half a second
WHITE = "Ours: a CTF 151, 20,000 samples with white noise of 100 fT, and no loading."


def coronal(info: mne.Info, step: float = 0.0025) -> LeadField:
    """The plane through both auditory sources."""
    low, high = CENTRE + np.array([[-0.08, 0, -0.03], [0.08, 0, 0.08]])
    return on_plane(info, low, high, step)


def _observe(info: mne.Info, signal: Array, rng: np.random.Generator) -> Any:
    return observed(info, signal, NOISE**2 * np.eye(len(signal)), SAMPLES, rng)


def _filters(info: mne.Info, lead: LeadField, data: Any, kind: str, along: str = "best") -> Filters:
    noise = covariance(info, NOISE**2 * np.eye(len(info.ch_names)))
    method = SAM(normalization=kind, loading=0, orientation=along)
    return make_filters(info, lead, data, noise_cov=noise, method=method)


def depth_bias(setup: Setup) -> Finding:
    """The image of one source with and without noise normalisation."""
    info = helmet("ctf151")
    lead = coronal(info)
    data = _observe(info, 10e-9 * topographies(info, TOP, FORWARD), next(setup.draws(1)))
    plain, normalised = (_filters(info, lead, data, x).image for x in ("unit-gain", "pseudo-z"))
    (depth,), (error,) = miss(plain, CENTRE[None]), miss(normalised, TOP)
    claims = [
        Claim(
            "Without normalisation, noise puts the maximum within 10 mm of the head's centre",
            "noise grows with depth",
            f"{depth:.1f} mm from the centre, {miss(plain, TOP)[0]:.0f} mm from the source",
            depth < 10,
        ),
        Claim(
            "Pseudo-Z puts it within 3 mm of the source",
            "at the source",
            f"{error:.1f} mm",
            error < 3,
        ),
    ]
    heights = np.arange(5, 81, 2.5)
    line = CENTRE + heights[:, None] * [0, 0, 0.001]
    power, ratio = 1e18 * value_at(plain, line), value_at(normalised, line)
    axis = "height above the centre (mm)"
    panels: list[Curves | Picture] = [
        Curves(axis, "power (nAm²)", heights, {"power": power}, "Not normalised", "y"),
        Curves(axis, "pseudo-Z", heights, {"pseudo-Z": ratio}, "Normalised"),
    ]
    setting = f"Published: a head of radius 9 cm and a source of 10 nAm in random noise. {WHITE}"
    caption = "The images along the vertical through the source, which is at 60 mm."
    return Finding("depth", SOURCE, "Depth bias", setting, claims, [panels], caption)


def resolution(setup: Setup) -> Finding:
    """The width of a peak against the sources' strength."""
    info, moments, rng = helmet("ctf151"), (5, 10, 20, 40), next(setup.draws(1))
    across = np.arange(-800, 801) / 10
    lead = at_points(info, EARS.mean(axis=0) + across[:, None] * [0.001, 0, 0])
    fields, lines, widths = topographies(info, EARS, FORWARD), {}, []
    for moment in moments:
        data = _observe(info, 1e-9 * moment * fields, rng)
        excess = _filters(info, lead, data, "pseudo-z").image.values - 1
        lines[f"{moment} nAm"] = excess / excess.max()
        widths.append(full_width(across[across > 0], excess[across > 0]))
    claim = Claim(
        "Each doubling of the sources' strength narrows their peaks",
        "resolution rises with SNR",
        f"FWHM {series(widths, '.1f')} mm at {series(moments, 'd')} nAm",
        bool(np.all(np.diff(widths) < 0)),
    )
    panels: list[Curves | Picture] = [
        Curves("x (mm)", "pseudo-Z − 1, scaled", across, lines),
        Curves("moment (nAm)", "FWHM (mm)", moments, {"FWHM": widths}, log="x"),
    ]
    setting = f"Published: two auditory sources 11 cm apart in Gaussian noise. {WHITE}"
    caption = "Profiles through both sources, which are independent."
    return Finding("snr", SOURCE, "Resolution against SNR", setting, [claim], [panels], caption)


def correlation(setup: Setup) -> Finding:
    """Three sources, two of which are correlated."""
    info, levels, rng = helmet("ctf151"), (0.0, 0.5, 0.8, 1.0), next(setup.draws(1))
    lead, truth = coronal(info), np.vstack([EARS, TOP])
    fields = 10e-9 * topographies(info, truth, FORWARD)
    images = []
    for r in levels:
        root = np.array([[1, 0, 0], [r, np.sqrt(1 - r**2), 0], [0, 0, 1]])
        images.append(_filters(info, lead, _observe(info, fields @ root, rng), "pseudo-z").image)
    excess = np.array([value_at(image, truth) - 1 for image in images])
    pair, third = excess[:, :2].mean(axis=1) / excess[0, :2].mean(), excess[:, 2] / excess[0, 2]
    worst = max(miss(image, truth).max() for image in images[:-1])
    claims = [
        Claim(
            "The pair's power falls with correlation, to under 10 % at 1, and the third source's "
            "stays within 10 %",
            "correlated sources cancel",
            f"pair {series(pair)}, third {series(third)} at r = {series(levels, 'g')}",
            bool(np.all(np.diff(pair) < 0) and pair[-1] < 0.1 and np.all(abs(third - 1) < 0.1)),
        ),
        Claim(
            "Up to r = 0.8, all three are still found within 3 mm",
            "images at r = 0, 0.5, 0.8 and 1",
            f"at most {worst:.1f} mm",
            worst < 3,
        ),
    ]
    panels: list[Curves | Picture] = [
        Picture(f"r = {r:g}", image, truth, (0, 2)) for r, image in zip(levels, images, strict=True)
    ]
    setting = (
        f"Published: three sources, four correlations, 200 trials. {WHITE} The sources have "
        "10 nAm, and only the two auditory ones are correlated."
    )
    caption = "Pseudo-Z on the plane through the sources."
    return Finding("correlation", SOURCE, "Correlated sources", setting, claims, [panels], caption)


def orientation(setup: Setup) -> Finding:
    """A cortically constrained beamformer whose normal is wrong."""
    info, angles, rng = helmet("ctf151"), np.array([0, 2, 5, 10, 20, 30]), next(setup.draws(1))
    turn = np.radians(angles)
    normals = np.column_stack([np.sin(turn), np.cos(turn), 0 * turn])
    lead, field = (
        at_points(info, TOP.repeat(len(angles), 0), normals),
        topographies(info, TOP, FORWARD),
    )
    gains = {}
    for moment in (5, 20):
        data = _observe(info, 1e-9 * moment * field, rng)
        filters = _filters(info, lead, data, "unit-gain", "normal")
        gains[f"constrained, {moment} nAm"] = np.abs(filters.weights @ field[:, 0])
    best = _filters(info, lead, data, "pseudo-z")
    fitted = at_points(info, TOP, best.orientations[:1])
    free = abs(_filters(info, fitted, data, "unit-gain", "normal").weights[0] @ field[:, 0])
    weak, strong = (line[3] for line in gains.values())
    claim = Claim(
        "A normal that is 10° off more than halves the output of a source of 20 nAm",
        "significantly attenuated",
        f"gain {strong:.2f}; {weak:.2f} at 5 nAm; {free:.2f} with a fitted orientation",
        strong < 0.5,
    )
    gains["fitted orientation, 20 nAm"] = np.full(len(angles), free)
    panels: list[Curves | Picture] = [Curves("error of the normal (°)", "gain", angles, gains)]
    setting = f"{WHITE} The source is 30 mm deep, and the normal turns in the tangential plane."
    caption = "The stronger the source, the less error the beamformer forgives."
    title = "Orientation error"
    return Finding("orientation", SOURCE, title, setting, [claim], [panels], caption)


def projection(setup: Setup) -> Finding:
    """Signal-space projection and the beamformer, beside a source that neither is told of."""
    info, gaps, rng = helmet("ctf151"), np.array([5, 10, 20, 30, 40]), next(setup.draws(1))
    places = TOP + np.r_[0, gaps][:, None] * [0.001, 0, 0]
    lead, fields = at_points(info, TOP, FORWARD[None]), topographies(info, places, FORWARD)
    target, others = fields[:, 0], fields[:, 1:].T
    adaptive = []
    for other in others:
        data = _observe(info, 20e-9 * np.column_stack([target, other]), rng)
        adaptive.append(_filters(info, lead, data, "unit-gain", "normal").weights[0] @ other)
    fixed, leak = 100 * np.abs(others @ target) / (target @ target), 100 * np.abs(adaptive)
    claim = Claim(
        "The beamformer passes under a fifth of what projection passes of a neighbour 10 to 40 mm "
        "away",
        "the beamformer suppresses it",
        f"{series(leak[1:], '.1f')} % against {series(fixed[1:], '.0f')} %",
        bool(np.all(leak[1:] < fixed[1:] / 5)),
    )
    lines = {"signal-space projection": fixed, "beamformer": leak}
    panels: list[Curves | Picture] = [
        Curves("distance to the neighbour (mm)", "leak (%)", gaps, lines)
    ]
    setting = (
        f"The lecture's text gives no numbers. {WHITE} Two independent, parallel sources "
        "have 20 nAm each. Projection reads the data along the target's field, with w = l/‖l‖²."
    )
    caption = "The neighbour's share in the target's output. Both filters have unit gain."
    title = "Projection against the beamformer"
    return Finding("projection", SOURCE, title, setting, [claim], [panels], caption)
