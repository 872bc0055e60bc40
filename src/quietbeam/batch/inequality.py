"""Whether the recordings that a test compares differ in ways that scale their images.

An image shows signal over noise. With more trials or less noise the same response is larger, and a
test of the images rightly finds that. So the test's own model is fitted to each such measure.
"""

from collections.abc import Sequence

import numpy as np

from ..analysis.localize.result import Result
from ..base.types import Array
from .permutation import LinearModel
from .study import GroupTest

UNEQUAL_T = 3.0  # beyond which two sides' recordings differ; less cannot carry an image
UNEQUAL_GAIN = 0.05  # share by which such a difference must scale the images to be reported
UNEQUAL_SHARE = 0.25  # of a listed effect; a difference that accounts for more is reported too
# The power of each measure by which, roughly, an image's root changes.
_MEASURES = {
    "the number of trials": 0.5,
    "the noise": 1.0,
    "the length of the active window": 0.5,
    "the length of the control window": 0.5,
    "the width of the band": 0.5,
}


def measures_of(result: Result) -> list[float]:
    """The logarithms of a result's measures. One that it lacks is zero."""
    overview, (low, high) = result.overview, result.settings["band"] or (None, None)
    trials = overview.n_trials if overview.n_trials > 1 else result.notes.choices.get("trials")
    windows = [window and window[1] - window[0] for window in (overview.active, overview.control)]
    values = [trials, overview.noise, *windows, high and high - (low or 0)]
    return [float(np.log(value or 1)) for value in values]


def inequalities(
    test: GroupTest, model: LinearModel, measures: Array, changes: Sequence[float]
) -> list[str]:
    """A warning, if the test's model finds an effect in the measures.

    ``measures`` has a row for each person, and ``changes`` holds each listed peak's effect as a
    share of the images' height there.
    """
    step = np.std(model.design[:, -1]) if test.predictor else 1.0
    tolerance = min([UNEQUAL_GAIN, *(UNEQUAL_SHARE * step * abs(change) for change in changes)])
    found = []
    for (name, power), values in zip(_MEASURES.items(), measures.T, strict=True):
        shift = step * float(model.effect(values))
        if power * abs(shift) > max(tolerance, 1e-6) and abs(model.t(values[:, None])) > UNEQUAL_T:
            found.append(f"{name} is {np.exp(shift):.2f} times as large")
    if not found:
        return []
    if test.kind == "paired":
        where = "In {}, against {},".format(*test.analyses)
        remedy = (
            "Match the analyses, or make one with events and versus and give it a one-sample test."
        )
    else:
        where = f"For each standard deviation more of {test.predictor},"
        if test.kind == "two-group":
            where = "In the group {}, against {},".format(*test.groups)
        remedy = "Match the recordings, or name what differs under covariates."
    return [
        f"{where} {' and '.join(found)}. Images show signal over noise, so that alone can make or "
        f"hide an effect, and the p-values do not show that the brain's response differs. {remedy}"
    ]
