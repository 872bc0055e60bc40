"""Artefacts, known by a field that is rougher than any from the brain.

A jump or a burst in one trial stays in the average, and with no trials to compare it looks as
reliable as a response. But the brain's fields are smooth at the sensors: there are directions that
they hardly reach. What the active window has there beyond the control is an artefact's.
"""

import numpy as np

from ..base.types import Array
from .scan import QuadraticForm, safe_reciprocal
from .search import remainder

ROUGH_POWER = 0.01  # share of the brain's power that the rough directions hold; tuned
ROUGH_MARGIN = 2.0  # times what noise can put there, for an artefact; tuned
ROUGH_LEAK = 0.03  # share of a topography's power that an artefact has there; tuned


def artefact_power(
    response: Array, whitener: Array, noise: Array, terms: float, model: Array
) -> float:
    """The power in each direction of what no brain source makes, taken to be spatially white.

    Parameters
    ----------
    response
        Columns whose summed square is that of the average.
    noise
        The same of its noise, whitened.
    terms
        The number of independent columns in the response.
    model
        The covariance of unit sources throughout the brain.
    """
    values, vectors = np.linalg.eigh(model)
    count = min(int(np.sum(np.cumsum(values) < ROUGH_POWER * values.sum())), len(model) // 2)
    if count < 2:
        return 0.0
    rough = vectors[:, :count]
    # The whitened directions whose filters pass nothing but the rough ones.
    units = np.linalg.qr(np.linalg.solve(whitener, rough))[0]
    # Noise of M directions and K terms has eigenvalues up to (1 + √(K / M))² times their mean.
    edge = np.sum((units.T @ noise) ** 2) / terms * (1 + np.sqrt(terms / count)) ** 2
    _, sizes, courses = np.linalg.svd(units.T @ whitener.T @ response, full_matrices=False)
    patterns = response @ courses[sizes**2 > ROUGH_MARGIN * edge].T
    powers = np.sum((rough.T @ patterns) ** 2, axis=0)
    # A wrong gain or position of a sensor makes a small part of a real field look rough.
    return float(np.sum(powers[powers > ROUGH_LEAK * np.sum(patterns**2, axis=0)]) / count)


def best_sensor(signal: QuadraticForm, sensors: Array, others: Array) -> tuple[int, float]:
    """The channel that alone explains most of a signal beyond some fields, and how much.

    Each row of ``sensors`` is one channel's deflection, whitened like the rest.
    """
    units = sensors * safe_reciprocal(np.linalg.norm(sensors, axis=1, keepdims=True))
    values = signal.forms(remainder(units[:, None], others)).ravel()
    return int(values.argmax()), float(values.max())
