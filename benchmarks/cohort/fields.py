"""The true fields, from OpenMEEG: a solver that quietbeam does not use, with a layer of CSF."""

import tempfile
from pathlib import Path

import numpy as np
from scipy.linalg import solve

from quietbeam.head.geometry.coils import coils_of

BRAIN, CSF, SCALP = 0.33, 1.79, 0.33  # S/m


def _written(folder, layers, sigmas):
    """The files of a nested head. OpenMEEG takes no more than three layers in any other way."""
    for k, layer in enumerate(layers):
        with (folder / f"{k}.tri").open("w") as file:
            count = len(layer.triangles)
            np.savetxt(
                file,
                np.c_[layer.vertices, layer.normals],
                header=f"- {len(layer.vertices)}",
                comments="",
            )
            np.savetxt(
                file,
                layer.triangles[:, ::-1],
                "%d",
                header=f"- {count} {count} {count}",
                comments="",
            )
    last = len(layers) - 1
    lines = ["# Domain Description 1.1", f"Interfaces {len(layers)}"]
    lines += [f'Interface S{k}: "{k}.tri"' for k in range(len(layers))]
    lines += [f"Domains {len(layers) + 1}", "Domain D0: -S0", f"Domain Air: +S{last}"]
    lines += [f"Domain D{k + 1}: +S{k} -S{k + 1}" for k in range(last)]
    (folder / "head.geom").write_text("\n".join(lines) + "\n")
    lines = ["# Properties Description 1.0 (Conductivities)", "Air 0"]
    lines += [f"D{k} {sigma}" for k, sigma in enumerate(sigmas)]
    (folder / "head.cond").write_text("\n".join(lines) + "\n")
    return str(folder / "head.geom"), str(folder / "head.cond")


def fields_of(layers, skull_ratio, points, moments, firsts, infos):
    """For each info, the (sources, channels) fields in four nested layers, innermost first.

    A source is the sum of the dipoles from one of ``firsts`` up to the next.
    """
    import openmeeg as om

    om.set_log_level("error")
    with tempfile.TemporaryDirectory() as folder:
        sigmas = BRAIN, CSF, BRAIN / skull_ratio, SCALP
        head = om.read_geometry(*_written(Path(folder), layers, sigmas))
    dipoles = om.Matrix(np.asfortranarray(np.hstack([points, moments])))
    system, sources = om.Matrix(om.HeadMat(head)), om.DipSourceMat(head, dipoles, "D0")
    potentials = solve(system.array(), np.add.reduceat(sources.array(), firsts, 1), assume_a="gen")
    found = []
    for info in infos:
        if "eeg" in info.get_channel_types():
            places = np.asfortranarray([channel["loc"][:3] for channel in info["chs"]])
            readout = om.Head2EEGMat(head, om.Sensors(om.Matrix(places), head))
            found.append((readout * om.Matrix(np.asfortranarray(potentials))).array().T.copy())
            continue
        coils = coils_of(info, info["chs"])
        sizes, ones = np.linalg.norm(coils.normals, axis=1), np.ones(len(coils.points))
        places, axes = np.asfortranarray(coils.points), coils.normals / sizes[:, None]
        labels = list(map(str, range(len(ones))))
        sensors = om.Sensors(labels, places, np.asfortranarray(axes), ones, ones)
        volume, primary = om.Head2MEGMat(head, sensors), om.DipSource2MEGMat(dipoles, sensors)
        at_points = volume.array() @ potentials + np.add.reduceat(primary.array(), firsts, 1)
        found.append(np.add.reduceat(at_points * sizes[:, None], coils.edges[:-1]).T)
    return found
