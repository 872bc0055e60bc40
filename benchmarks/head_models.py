"""How far simpler models are from the BEM of MNE's sample subject.

Dipoles are simulated with the BEM, without noise, and fitted with each model. The optional
argument is the folder of the real recordings.
"""

import sys
from pathlib import Path

import mne
import numpy as np
from scipy.optimize import least_squares

import quietbeam as qb
from quietbeam.head.forward.build import best_model
from quietbeam.head.forward.head_model import make_head_model
from quietbeam.head.forward.leadfield import as_lead_field
from quietbeam.head.geometry.digitisation import read_geometry

DATA = Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).parents[2] / "shared" / "data"


def simulate(info, anatomy, weights):
    """Positions and whitened fields of random dipoles in the plane that MEG sees best."""
    bem = DATA / "subjects/sample/bem/sample-1280-bem-sol.fif"
    lead = as_lead_field(qb.make_forward(info, spacing=0.015, head_model=bem, anatomy=anatomy))
    fields = lead.columns(slice(None)).reshape(len(lead.layout), 3, -1) * weights
    strong = np.linalg.svd(fields, full_matrices=False)[0][:, :, :2]
    moments = (strong @ np.random.default_rng(0).normal(size=(len(fields), 2, 1)))[..., 0]
    return lead.layout.positions, moments, np.einsum("nk,nkc->nc", moments, fields)


def fit(fields_at, weights, data, start):
    def residual(position):
        basis = np.linalg.svd(fields_at(position[None])[0] * weights, full_matrices=False)[2][:2]
        return data - data @ basis.T @ basis

    return least_squares(residual, start, x_scale=0.01).x


def main():
    mne.set_log_level("ERROR")
    info = mne.io.read_info(DATA / "audvis/audvis_raw.fif")
    info = mne.pick_info(info, mne.pick_types(info, meg=True))
    subject = qb.Anatomy.from_subject("sample", DATA / "subjects", DATA / "audvis/audvis-trans.fif")
    geometry = read_geometry(info)
    weights = mne.make_ad_hoc_cov(info).data ** -0.5
    positions, moments, data = simulate(info, subject, weights)
    print(
        f"| Model ({len(positions)} dipoles) | Field error, median | Location error (mm), median "
        "| 90th percentile |\n|---|---|---|---|"
    )
    for name, head_model, anatomy in [
        ("Single sphere", "sphere", None),
        ("Local spheres, template skull", "local-spheres", None),
        ("Local spheres, the subject's skull", "local-spheres", subject),
        (
            "BEM from the plain MRI",
            None,
            qb.Anatomy.from_mri(subject.mri_path, trans=subject.trans),
        ),
    ]:
        choice = head_model or best_model(geometry, anatomy, True, None)[0]
        gain = make_head_model(geometry, choice, subject.head_to_mri, anatomy).on_demand
        modelled = np.einsum("nk,nkc->nc", moments, gain(positions) * weights)
        sizes = np.linalg.norm(data, axis=1)
        field = np.linalg.norm(modelled - data, axis=1) / sizes
        unit = data / sizes[:, None]
        found = [fit(gain, weights, *case) for case in zip(unit, positions, strict=True)]
        middle, high = np.percentile(1e3 * np.linalg.norm(found - positions, axis=1), [50, 90])
        print(f"| {name} | {100 * np.median(field):.0f} % | {middle:.1f} | {high:.1f} |")
    gaps = qb.Anatomy.from_template(info).to_mni(positions) - subject.to_mni(positions)
    middle, high = np.percentile(1e3 * np.linalg.norm(gaps, axis=1), [50, 90])
    print(f"\nMNI error with the template: median {middle:.0f} mm, 90 % {high:.0f} mm.")


if __name__ == "__main__":
    main()
