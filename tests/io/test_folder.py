from pathlib import Path

import pytest

from quietbeam.base.errors import InputError
from quietbeam.io.folder import MANIFEST, output_folder


def write(folder, files, **options):
    with output_folder(folder, **options) as scratch:
        for name, text in files.items():
            (scratch / name).parent.mkdir(exist_ok=True)
            (scratch / name).write_text(text)


def contents(folder):
    files = (p for p in folder.rglob("*") if p.is_file() and p.name != MANIFEST)
    return {p.relative_to(folder).as_posix(): p.read_text() for p in files}


@pytest.mark.parametrize("name", [".", "new/and/deep"])
def test_an_empty_or_new_folder_is_written(tmp_path, name):
    write(tmp_path / name, {"a": "1"})
    assert contents(tmp_path / name) == {"a": "1"}


def test_a_failure_leaves_nothing(tmp_path):
    with pytest.raises(KeyboardInterrupt), output_folder(tmp_path / "a" / "b") as scratch:
        (scratch / "half").touch()
        raise KeyboardInterrupt
    assert not list(tmp_path.iterdir())


def test_an_occupied_or_impossible_folder_is_refused_on_entry(tmp_path):
    (tmp_path / "notes").write_text("mine")
    with pytest.raises(InputError, match="already holds notes"):
        output_folder(tmp_path).__enter__()
    with pytest.raises(InputError, match="is a file"):
        output_folder(tmp_path / "notes" / "out", overwrite=True).__enter__()
    assert contents(tmp_path) == {"notes": "mine"}


def test_overwriting_replaces_our_files_and_no_others(tmp_path):
    write(tmp_path, {"a": "1", "stale": "1", "dicom/1": "1"})
    (tmp_path / "dicom" / "notes").write_text("mine")
    write(tmp_path, {"a": "2"}, overwrite=True)
    assert contents(tmp_path) == {"a": "2", "dicom/notes": "mine"}
    with pytest.raises(InputError, match="did not write"):
        write(tmp_path, {"a": "3", "dicom/notes": "3"}, overwrite=True)
    assert contents(tmp_path) == {"a": "2", "dicom/notes": "mine"}


def test_a_failure_while_moving_restores_the_earlier_run(tmp_path, monkeypatch):
    write(tmp_path, {"a": "1", "b": "1"})
    rename = Path.rename

    def failing(source, destination):
        if source.parts[-2:] == ("new", "b"):
            raise OSError(28, "No space left on device")
        return rename(source, destination)

    monkeypatch.setattr(Path, "rename", failing)
    with pytest.raises(InputError, match="No space"):
        write(tmp_path, {"a": "2", "b": "2"}, overwrite=True)
    assert contents(tmp_path) == {"a": "1", "b": "1"}
