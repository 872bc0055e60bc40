"""Sekihara et al. (Biomag 2006): prewhitening and partitioned factor analysis side by side."""

from collections import defaultdict
from typing import Any

import numpy as np

from ..core.methods.pfa import PFA
from ..core.methods.prewhitening import Prewhitening
from ..core.methods.whitened import WhitenedScan
from .bench import Setup, above_half, miss, value_at
from .findings import Claim, Curves, Finding, Picture, series
from .scene import SAMPLES, SOURCES, Scene, image_of, plane
from .sekihara import CONVENTIONAL, EXACT, METHODS

SOURCE = "Biomag 2006 talk"
OURS = "Whitened scan (ours)"
RIVALS = {"Prewhitening": Prewhitening(), "PFA": PFA(), OURS: WhitenedScan()}
FEW_FACTORS = "PFA, 20 control factors"
CONTROLS = (1200, 400, 200, 100, 50)
RATIOS, PAIRS = (0.5, 0.33, 0.25), 96
# The intensities of the three sources in the task and in the control.
SCENARIOS = {
    "Targets also active in the control": ((1.5, 1.5, 1.5), (1, 1.5, 1)),
    "A source stronger in the control": ((1, 1.5, 1.5), (1.5, 1.5, 1)),
    "A source in the control alone": ((0, 1.5, 1.5), (1.5, 0, 0)),
}


def short_control(setup: Setup) -> Finding:
    """Both methods as the control shrinks."""
    lead, images = plane(setup.info), defaultdict(list)
    for rng in setup.draws(20):
        scene = Scene.draw(setup.info, rng)
        for count in CONTROLS:
            pair = scene.covariances(2, (SAMPLES, count))
            for name, method in (RIVALS | {CONVENTIONAL: METHODS[CONVENTIONAL]}).items():
                images[name, count].append(image_of(setup.info, lead, pair, method))
    area, error = (
        {
            name: np.array([np.mean([score(x) for x in images[name, n]]) for n in CONTROLS])
            for name in (*RIVALS, CONVENTIONAL)
        }
        for score in (above_half, lambda image: miss(image, SOURCES))
    )
    lengths = f"at {series(CONTROLS, 'd')} samples"
    claims = [
        Claim(
            "With a full control, both shrink the area above half maximum by a third or more",
            "both are effective",
            f"{area[CONVENTIONAL][0]:.0f} to {area['Prewhitening'][0]:.0f} mm² by prewhitening, "
            f"{area['PFA'][0]:.0f} by PFA",
            max(area["Prewhitening"][0], area["PFA"][0]) <= area[CONVENTIONAL][0] * 2 / 3,
        ),
        Claim(
            "As the control shrinks, PFA's error grows by under 2 mm and its area by under half",
            "very robust",
            f"{series(error['PFA'], '.1f')} mm and {series(area['PFA'], '.0f')} mm² {lengths}",
            error["PFA"].max() < error["PFA"][0] + 2 and area["PFA"].max() < 1.5 * area["PFA"][0],
            "A short control supports fewer background factors, and the part of the background "
            "that they miss is taken for the task's.",
        ),
        Claim(
            "At every control of 400 samples or fewer, PFA's image is sharper than prewhitening's",
            "PFA is the robust one",
            f"prewhitening {series(area['Prewhitening'], '.0f')} mm² and "
            f"{series(error['Prewhitening'], '.1f')} mm",
            bool(np.all(area["PFA"][1:] < area["Prewhitening"][1:])),
        ),
    ]
    panels: list[list[Curves | Picture]] = [
        [
            Curves("samples of control", "mean error (mm)", CONTROLS, error, log="x"),
            Curves("samples of control", "area above half (mm²)", CONTROLS, area, log="x"),
        ],
        [
            Picture(f"{name}, {count} samples", images[name, count][0], SOURCES)
            for count in (400, 50)
            for name in ("Prewhitening", "PFA")
        ],
    ]
    setting = (
        "The talk's text names only a control of 400 samples. Ours: the three-source scene at "
        "ratio 2, a task of 1,200 samples, 20 draws, and every method at its defaults. Those add "
        "diagonal loading to a short control, without which prewhitening cannot use one of fewer "
        "samples than sensors. A small area can also mean that one source outshines the others, "
        "so read it with the error."
    )
    caption = "Means over the draws, and the images of the first."
    return Finding("short-control", SOURCE, "A short control", setting, claims, panels, caption)


def imperfect_control(setup: Setup) -> Finding:
    """Both methods when the sources are active in the control too."""
    lead, images = plane(setup.info), defaultdict(list)
    methods = RIVALS | {FEW_FACTORS: PFA(control_factors=20), EXACT: METHODS[EXACT]}
    for rng in setup.draws(5):
        scene = Scene.draw(setup.info, rng)
        for scenario, intensities in SCENARIOS.items():
            for ratio in RATIOS:
                pooled, exact = (
                    scene.covariances(ratio, (n, n), *intensities) for n in (PAIRS * SAMPLES, 0)
                )
                for name, method in methods.items():
                    pair = exact if name == EXACT else pooled
                    images[scenario, name, ratio].append(image_of(setup.info, lead, pair, method))
    error, ghost = {}, {}
    for key, row in images.items():
        grows = np.greater(*SCENARIOS[key[0]])
        error[key] = np.mean([miss(image, SOURCES[grows]) for image in row])
        ghost[key] = np.mean([value_at(x, SOURCES[~grows]).max() / x.values.max() for x in row])
    claims = []
    for scenario in SCENARIOS:
        worst = max(ghost[scenario, name, x] for name in ("Prewhitening", "PFA") for x in RATIOS)
        first, second, ours = ([error[scenario, name, x] for x in RATIOS] for name in RIVALS)
        ideal = [error[scenario, EXACT, ratio] for ratio in RATIOS]
        claims.append(
            Claim(
                f"{scenario}: both find the sources that grow within 5 mm, and show the others at "
                "under a quarter of the peak",
                "significantly robust",
                f"prewhitening {series(first, '.1f')} mm, PFA {series(second, '.1f')} mm at ratios "
                f"{series(RATIOS, 'g')}; others at most {100 * worst:.0f} %",
                max(*first, *second) < 5 and worst < 0.25,
                "Where the two sources that grow lie 13 mm apart, the deeper is a shoulder of the "
                "other's peak and has no maximum of its own. With exact covariances the error is "
                f"{series(ideal, '.1f')} mm, and the whitened scan has "
                f"{series(ours, '.1f')} mm.",
            )
        )
    bias = {name: np.mean([x for key, x in error.items() if key[1] == name]) for name in methods}
    claims.append(
        Claim(
            "Over these cases, prewhitening's mean error is at least 0.5 mm below PFA's",
            "a smaller bias",
            f"prewhitening {bias['Prewhitening']:.1f} mm, PFA {bias['PFA']:.1f} mm",
            bias["Prewhitening"] <= bias["PFA"] - 0.5,
            "When its factors describe the whole control, PFA's best fit is the prewhitening "
            "solution, so the two agree. The talk does not give its number of control factors; "
            f"with only 20, PFA's error is {bias[FEW_FACTORS]:.1f} mm.",
        )
    )
    panels: list[list[Curves | Picture]] = [
        [
            Picture(f"{name}, ratio {ratio:g}", images[scenario, name, ratio][0], SOURCES)
            for ratio in (RATIOS[0], RATIOS[-1])
            for name in ("Prewhitening", "PFA")
        ]
        for scenario in SCENARIOS
    ]
    cases = [(scenario, ratio) for scenario in SCENARIOS for ratio in RATIOS]
    table: dict[str, list[Any]] = {"Case": [f"{case}, ratio {ratio:g}" for case, ratio in cases]}
    for name in methods:
        table[f"{name}: error (mm)"] = [error[case, name, ratio] for case, ratio in cases]
    setting = (
        "Published: 96 pairs of data sets, ratios of 0.5, 0.33 and 0.25, and two tables of "
        "intensities from control to task: (1, 1.5, 1) to (1.5, 1.5, 1.5), and (1.5, 1.5, 1) to "
        "(1, 1.5, 1.5). Ours: the three-source scene; intensities are amplitudes; the 96 pairs of "
        "1,200 samples are pooled into one pair of covariances; five draws of the background. "
        "The talk describes control-only sources but has no table for them, so the third case, "
        "(1.5, 0, 0) to (0, 1.5, 1.5), is ours."
    )
    caption = (
        "The first draw, a case in each row. The sources that grow are the two on the left, then "
        "the lowest, then the lowest and the right one."
    )
    title = "A control that is not silent"
    return Finding("imperfect-control", SOURCE, title, setting, claims, panels, caption, table)
