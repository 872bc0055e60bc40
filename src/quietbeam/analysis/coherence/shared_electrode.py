"""A reference channel that was recorded against the EEG's own reference electrode.

It then holds the brain's potential at that electrode, which is truly coherent with the brain.
"""

import numpy as np

from ...base.advice import argument
from ...base.notes import warn
from ...core.scan import safe_reciprocal
from .spectra import Spectra

SHARED_BAND = (4.0, 45.0)  # Hz, wide enough to tell no delay from that of a nerve
SHARED_GAIN = (0.25, 4.0)  # of an electrode's signal in the reference; a shared wire has about one
SHARED_DELAY = 0.005  # s; a nerve takes longer
SHARED_ERRORS = 6.0  # standard errors of the coupling, which chance reaches at no electrode


def warn_if_shared(spectra: Spectra) -> None:
    """Warn if the reference holds some electrode's signal at full size, and without delay."""
    prepared = spectra.prepared
    if not spectra.has_channel or not (is_eeg := prepared.types == "eeg").any():
        return
    # Each electrode against their mean, and that mean, which is the reference electrode's negative.
    # After an average reference that included that electrode, it is their sum instead.
    rows = np.eye(len(is_eeg))[is_eeg]
    rows = np.vstack([rows - rows.mean(axis=0), rows.mean(axis=0), rows.sum(axis=0)])
    band = SHARED_BAND[0], min(SHARED_BAND[1], 0.45 * prepared.reader.sfreq)
    frequencies, signals, reference, _ = spectra.terms(rows, band)
    assert reference is not None
    cross = np.einsum("sef,sf->ef", signals, reference.conj(), dtype=complex)
    powers = np.sum(np.abs(signals) ** 2, axis=0, dtype=float)
    coherency = cross * safe_reciprocal(np.sqrt(powers * np.sum(np.abs(reference) ** 2, axis=0)))
    delays = np.linspace(-0.05, 0.05, 101)
    fits = np.abs((coherency @ np.exp(2j * np.pi * np.outer(frequencies, delays))).real)
    # The median, since a true coupling fills only part of so wide a band.
    gains = np.abs(np.median(cross.real * safe_reciprocal(powers), axis=1))
    fits = fits * ((SHARED_GAIN[0] < gains) & (gains < SHARED_GAIN[1]))[:, None]
    is_clear = fits.max() > SHARED_ERRORS * np.sqrt(len(frequencies) / len(signals) / 2)
    if is_clear and abs(delays[fits.max(axis=0).argmax()]) <= SHARED_DELAY:
        warn(
            f"{prepared.spec.carried[0]} holds the EEG itself without any delay, as when it was "
            "recorded against the EEG's reference electrode. These peaks may be only that, even "
            f"with {argument('imaginary')}. Use a bipolar channel, the difference of two "
            "electrodes on the muscle."
        )
