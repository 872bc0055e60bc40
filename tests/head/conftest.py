import mne
import pytest

from quietbeam.head.anatomy.anatomy import Anatomy


@pytest.fixture(scope="session")
def both(shared):
    return mne.io.read_info(shared / "audvis" / "audvis_raw.fif")


@pytest.fixture(scope="session")
def meg(both):
    return mne.pick_info(both, mne.pick_types(both, meg=True))


@pytest.fixture(scope="session")
def eeg(both):
    return mne.pick_info(both, mne.pick_types(both, eeg=True))


@pytest.fixture(scope="session")
def ctf(shared):
    return mne.io.read_raw_ctf(shared / "somatosensory" / "somMDYO-18av.ds")


@pytest.fixture(scope="session")
def trans(shared):
    return mne.read_trans(shared / "audvis" / "audvis-trans.fif")


@pytest.fixture(scope="session")
def sample(shared, trans):
    return Anatomy.from_subject("sample", shared / "subjects", trans)


@pytest.fixture(scope="session")
def bem(shared):
    return shared / "subjects" / "sample" / "bem" / "sample-1280-bem-sol.fif"


@pytest.fixture(scope="session")
def bem3(shared):
    return shared / "subjects" / "sample" / "bem" / "sample-320-320-320-bem-sol.fif"


@pytest.fixture(scope="session")
def cortex(shared):
    return mne.read_source_spaces(shared / "subjects/fsaverage5/bem/fsaverage5-ico-3-src.fif")
