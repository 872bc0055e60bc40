"""From a file to an LCMV peak with MNE-Python alone, on a 5 mm grid as large as quietbeam's."""

import sys

import mne
from mne.beamformer import apply_lcmv, make_lcmv

mne.set_log_level("ERROR")
raw = mne.io.read_raw_fif(sys.argv[1], preload=True)
events = mne.find_events(raw)
raw.pick("meg").drop_channels("MEG 2443", on_missing="ignore").filter(1, 40)
codes = [int(code) for code in sys.argv[2].split(",")]
epochs = mne.Epochs(raw, events, codes, -0.2, 0.15, preload=True)
radius, centre, _ = mne.bem.fit_sphere_to_headshape(raw.info, units="m")
grid = mne.setup_volume_source_space(
    pos=5.0, sphere=(*centre, 0.957 * radius), mindist=0, exclude=1
)
forward = mne.make_forward_solution(raw.info, None, grid, mne.make_sphere_model(centre, None))
data, noise = (mne.compute_covariance(epochs, tmin=a, tmax=b) for a, b in ((0.05, 0.15), (-0.2, 0)))
noise = mne.cov.regularize(noise, epochs.info)
filters = make_lcmv(epochs.info, forward, data, 0.05, noise, pick_ori="max-power", reduce_rank=True)
power = (apply_lcmv(epochs.average().crop(0.05, 0.15), filters).data ** 2).mean(axis=1)
print((1000 * forward["source_rr"][power.argmax()]).round(), f"of {len(power)} locations")
