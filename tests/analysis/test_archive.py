import inspect
import json
from dataclasses import fields, is_dataclass
from pathlib import Path

import h5py
import numpy as np
import pytest
from scenes import dipole, locate, trials

import quietbeam as qb
from quietbeam.core.methods import METHODS
from quietbeam.results.archive import Record

SAVED = Path(__file__).parents[1] / "saved" / "c6399c1"


@pytest.fixture(scope="module")
def result():
    return locate(trials([dipole(nam=100)]))


def assert_identical(first, second):
    assert type(first) is type(second) or isinstance(first, np.generic)
    if is_dataclass(first):
        for field in fields(first):
            assert_identical(getattr(first, field.name), getattr(second, field.name))
    elif isinstance(first, dict):
        assert_identical(list(first.items()), list(second.items()))
    elif isinstance(first, list | tuple):
        for pair in zip(first, second, strict=True):
            assert_identical(*pair)
    else:
        np.testing.assert_array_equal(first, second, strict=True)


@pytest.mark.parametrize("name", ["folder", "file.h5"])
def test_everything_comes_back(result, tmp_path, name):
    for k, thing in enumerate((result, result.filters, result.image, result.sensors)):
        thing.save(tmp_path / str(k) / name)
        assert_identical(thing, qb.load(tmp_path / str(k) / name))


def test_the_saved_settings_rerun_the_analysis(result, tmp_path):
    saved = qb.load(result.save(tmp_path)).settings
    plain = {key: saved[key] for key in ("active", "control", "band", "response", "n_sources")}
    method = METHODS[saved["method"]](**saved["options"])
    statistics = qb.Statistics(**saved["statistics"])
    again = locate(trials([dipole(nam=100)]), method=method, statistics=statistics, **plain)
    assert_identical(result.peaks, again.peaks)


def test_a_result_of_format_1_opens_whole():
    """The file holds 150 nAm at (43.1, 11.2, 71.3) mm under the eeg64 cap. Never rewrite it."""
    old = qb.load(SAVED / "result.h5")
    assert np.linalg.norm(old.peaks[0].position - dipole().position) < 0.01
    assert old.peaks[0].p_value == 0.01
    assert old.time_courses[0, 60] == pytest.approx(150e-9, rel=0.2)
    assert old.settings["active"] == (0.02, 0.2)
    assert old.image.to_nifti().get_fdata().max() == pytest.approx(old.image.values.max())
    stc = old.filters.apply(trials([dipole(nam=150)], "eeg64").average())
    assert (
        np.linalg.norm(old.image.positions[np.abs(stc.data[:, 60]).argmax()] - dipole().position)
        < 0.03
    )


def test_nothing_is_overwritten_or_half_written(result, tmp_path, monkeypatch):
    path = result.image.save(tmp_path)
    with pytest.raises(qb.InputError, match="overwrite"):
        result.save(tmp_path)

    def full(*_, **__):
        raise OSError(28, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(h5py.Group, "create_dataset", full)
        with pytest.raises(qb.InputError, match="No space"):
            result.save(tmp_path, overwrite=True)
    assert list(tmp_path.iterdir()) == [path]
    assert_identical(result.image, qb.load(path))


def test_damaged_foreign_and_newer_files_are_refused(result, tmp_path):
    path = result.save(tmp_path)
    content = bytearray(path.read_bytes())
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(qb.InputError, match=r"format 99.*Upgrade"):
        qb.load(path)
    content[len(content) // 2] ^= 0xFF
    for broken in (content, content[:5000], b"text"):
        path.write_bytes(broken)
        with pytest.raises(qb.InputError, match="damaged"):
            qb.load(path)
    with pytest.raises(qb.InputError, match="There is no"):
        qb.load(tmp_path / "absent")


def test_every_kind_of_format_1_can_still_be_built_from_its_saved_fields():
    qb.load(SAVED / "result.h5")  # which imports every kind
    for kind, saved in json.loads((SAVED / "fields.json").read_text()).items():
        inspect.signature(Record.kinds[kind]).bind(**dict.fromkeys(saved.split()))


def test_no_flipped_bit_changes_what_loads(result, tmp_path):
    path = result.sensors.save(tmp_path)
    whole, refused = path.read_bytes(), 0
    document = whole.index(b'{"kind"') + np.arange(0, 1500, 25)
    for at in [*document, *np.random.default_rng(0).integers(len(whole), size=100)]:
        path.write_bytes(whole[:at] + bytes([whole[at] ^ 1 << at % 8]) + whole[at + 1 :])
        try:
            assert_identical(result.sensors, qb.load(path))  # Some bytes are padding.
        except qb.InputError:
            refused += 1
    assert refused >= len(document)
