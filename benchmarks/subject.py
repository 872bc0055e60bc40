"""The person of MNE's sample recording, in whose head the benchmarks of maps and coherence
place their sources."""

from dataclasses import replace
from functools import cache
from pathlib import Path

import mne
import numpy as np
from mne.transforms import Transform, apply_trans

import quietbeam as qb
from quietbeam.head.source_space.cortex import Cortex

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
TRANS = DATA / "audvis" / "audvis-trans.fif"


def audvis():
    raw = mne.io.read_raw_fif(DATA / "audvis" / "audvis_raw.fif", preload=True)
    raw.info["bads"] = ["MEG 2443", "EEG 053"]
    return raw


@cache
def recording(kind, is_tuning):
    raw = audvis().pick(kind, exclude="bads").resample(150)
    return (qb.simulate.raw(raw.info, duration=24) if is_tuning else raw).filter(1, 40)


@cache
def forward(kind):
    """In a sphere."""
    return qb.make_forward(recording(kind, False).info, spacing=0.008)


@cache
def bem(kind):
    layers = "1280" if kind == "meg" else "320-320-320"
    return mne.read_bem_solution(DATA / f"subjects/sample/bem/sample-{layers}-bem-sol.fif")


@cache
def anatomy():
    return qb.Anatomy.from_subject("sample", DATA / "subjects", TRANS)


@cache
def cortex():
    """fsaverage5's cortex, stretched into the subject's head frame."""
    to_head = np.linalg.inv(anatomy().mri_to_mni @ anatomy().head_to_mri)
    parts = mne.read_source_spaces(DATA / "subjects/fsaverage5/bem/fsaverage5-ico-4-src.fif")
    template = Cortex.of(parts, Transform("head", "mri"))
    normals = template.normals @ np.linalg.inv(to_head[:3, :3])
    return replace(
        template,
        positions=apply_trans(to_head, template.positions),
        normals=normals / np.linalg.norm(normals, axis=1, keepdims=True),
    )


def is_inside(points, kind):
    """Whether all points lie 3 mm within the inner skull."""
    skull = bem(kind)["surfs"][-1]
    offsets = skull["rr"] - apply_trans(anatomy().head_to_mri, points)[:, None]
    nearest = np.linalg.norm(offsets, axis=2).argmin(axis=1)
    return (
        np.sum(offsets[np.arange(len(points)), nearest] * skull["nn"][nearest], axis=1).min()
        > 0.003
    )
