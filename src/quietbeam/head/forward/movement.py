"""The fields that the sensors would have seen with the head at another position.

Currents throughout the head are estimated by minimum norm, and the change of their field is added
to the data (Knösche, 2002). What they do not explain, such as sensor noise and fields from the
room, passes unchanged.
"""

from collections.abc import Sequence

import mne
import numpy as np
from scipy.linalg import eigh
from scipy.spatial.distance import cdist

from ...base.types import Array
from ...core.covariance import scatter
from ...sensors.channels import channel_types
from ...sensors.names import locate
from ..geometry.coils import Coils, sphere_coils
from ..geometry.mesh import even_directions
from ..geometry.sphere_fit import fit_sphere

MAP_SHELLS = (0.45, 0.65, 0.8)  # shares of the head's radius, at which the mapping's currents lie
MAP_CLEARANCE = 0.015  # m between those currents and every coil
MAP_LOADING = 3e-5  # variance of sensor noise against the brain's; tuned
ROOM_FIELD = 10.0  # amplitude of the room's field against the brain's; tuned
UNSEEN_ERROR = 0.15  # share of a field's variance that may be lost for want of sensors
ROOM_ERROR = 3e-4  # share that may pass for the room's; these errors are alike, so they show sooner
GRADIENT_NOISE = 75.0  # per m; a planar gradiometer's usual noise over a magnetometer's
_SHELL_POINTS = 300


def field_maps(
    infos: Sequence[mne.Info],
    target: mne.Info,
    names: Sequence[str],
    projected: Array,
    has_room: bool,
) -> tuple[list[Array], Array]:
    """Matrices from the named channels to what they would be at the head position of ``target``.

    EEG is left as it is, and so are the ``projected`` columns, which will be removed afterwards,
    and the room's fields if the data still hold them.
    Also returned, in rows, are the fields that the matrices leave in doubt.
    """
    types = np.array(channel_types(target, names))
    meg = np.flatnonzero(types != "eeg")
    centre, radius = fit_sphere(target)
    there, *moved = (
        sphere_coils(i, [i["chs"][at] for at in locate(names, i["ch_names"])[meg]], centre, centre)
        for i in (target, *infos)
    )
    positions = centre + radius * np.vstack([share * _cap() for share in MAP_SHELLS])
    points = np.vstack([model.coils.points for model in (there, *moved)])
    positions = positions[cdist(positions, points).min(axis=1) > MAP_CLEARANCE]

    # Fields in rows, in units of each type's sensor noise, with the brain's variance scaled to one.
    scale = np.where(types[meg] == "grad", 1 / GRADIENT_NOISE, 1.0)
    wanted = there(positions).reshape(-1, len(meg)) * scale
    size = np.sqrt(np.sum(wanted**2) / len(meg))
    wanted /= size
    removed = (projected[meg].T * scale)[np.linalg.norm(projected[meg], axis=0) > 1e-6]
    removed /= np.linalg.norm(removed, axis=1, keepdims=True)
    room = has_room * ROOM_FIELD * _room_fields(there.coils, centre, radius) * scale
    still = scatter(np.vstack([room, 1e3 * removed]).T)  # what does not move with the head
    noise = MAP_LOADING * np.eye(len(meg))

    matrices, errors = [], np.zeros_like(noise)
    for model in moved:
        own = model(positions).reshape(-1, len(meg)) * scale / size
        covariance, cross = scatter(own.T) + noise, own.T @ (wanted - own)
        change, ideal = (np.linalg.solve(covariance + more, cross) for more in (still, 0))
        # The sensors saw too little of some fields, and could not tell others from the room's.
        unseen, mistaken = own + own @ ideal - wanted, own @ (change - ideal)
        errors += scatter(unseen.T) / UNSEEN_ERROR + scatter(mistaken.T) / ROOM_ERROR
        matrices.append(np.eye(len(names)))
        matrices[-1][np.ix_(meg, meg)] += change.T * scale / scale[:, None]

    shares, filters = eigh(
        errors / len(moved), scatter(wanted.T) + noise + 1e6 * scatter(removed.T)
    )
    lost = np.zeros((np.sum(shares > 1), len(names)))
    lost[:, meg] = (errors @ filters[:, shares > 1]).T / scale
    return matrices, lost


def _cap() -> Array:
    """Unit vectors, spread evenly over all but the lowest quarter of a sphere."""
    return even_directions(_SHELL_POINTS * 4 // 3)[:_SHELL_POINTS] * (1, -1, 1)


def _room_fields(coils: Coils, centre: Array, radius: float) -> Array:
    """What the channels see of uniform fields and of their gradients, as (8, channels)."""
    (x, y, z), (u, v, w) = (coils.points - centre).T / (3 * radius), coils.normals.T
    fluxes = [u, v, w, y * u + x * v, z * u + x * w, z * v + y * w, x * u - y * v, y * v - z * w]
    seen = np.add.reduceat(fluxes, coils.edges[:-1], axis=1)
    return coils.compensated(lambda _, which: seen[:, which].copy())
