"""The cases on which errors of position are compared."""

from ..cohort.draws import Case

CASES = {
    "Vectorview, one patch": Case("vectorview", 30),
    "Vectorview, a weak patch": Case("vectorview", 15),
    "Vectorview, a strong patch": Case("vectorview", 300),
    "Vectorview, a bilateral pair": Case("vectorview", 40, 2, "pair", "synchronous"),
    "Vectorview, flawed trials": Case("vectorview", 40, flawed=True),
    "Vectorview, an average": Case("vectorview", 40, averaged=True),
    "Vectorview, beta decrease": Case("vectorview", 20, response="decrease"),
    "Vectorview and MRI, one patch": Case("vectorview", 30, mri=True),
    "Vectorview and MRI, a wide patch": Case("vectorview", 60, kind="wide", mri=True),
    "Vectorview and MRI, a deep patch": Case("vectorview", 80, kind="deep", mri=True),
    "Vectorview and MRI, a cascade of three": Case("vectorview", 50, 3, timing="cascade", mri=True),
    "Vectorview, EEG and MRI, one patch": Case("vectorview+eeg59", 25, mri=True),
    "CTF, two patches": Case("ctf", 30, 2),
    "CTF, 8 trials": Case("ctf", 50, trials=8),
    "CTF and MRI, two beta increases": Case("ctf", 15, 2, response="increase", mri=True),
    "OPM, one patch": Case("opm", 20),
    "OPM and MRI, an average": Case("opm", 40, mri=True, averaged=True),
    "EEG 19, one patch": Case("eeg19", 100),
    "EEG 19 and MRI, an average": Case("eeg19", 150, mri=True, averaged=True),
    "EEG 64, one patch": Case("eeg64", 100),
    "EEG 64, a bilateral pair": Case("eeg64", 100, 2, "pair", "synchronous"),
    "EEG 64, beta increase": Case("eeg64", 60, response="increase"),
    "EEG 64 and MRI, two patches": Case("eeg64", 100, 2, mri=True),
    "EEG 256, a strong patch": Case("eeg256", 200),
    "EEG 256 and MRI, one patch": Case("eeg256", 50, mri=True),
}
