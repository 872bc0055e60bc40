"""Programs, command lines, study files and saved results of every release keep working."""

import json
import subprocess
import sys
from dataclasses import fields
from functools import cache
from pathlib import Path

import h5py
import numpy as np
import pytest
from release import surface

import quietbeam as qb

pytestmark = pytest.mark.filterwarnings("ignore::quietbeam.QuietbeamWarning")

HERE = Path(__file__).parent
PINS = {path.stem: json.loads(path.read_text()) for path in sorted(HERE.glob("*.json"))}
SAVED = sorted((HERE.parent / "saved").glob("*/*.h5"))
# Where the real responses are known to arise, in mm.
CORTICES = {
    "audvis 3": [(15, -66, 69)],
    "audvis 4": [(-20, -61, 67)],
    "audvis 1,2": [(-61, 5, 58), (58, 13, 64)],
    "magnes248": [(-49, -3, 80)],
}
# Peaks that a later release corrected, and whose own pins hold them. c6399c1 did not whiten before
# these two methods. It modelled an average's background on a grid that left the brain.
CORRECTED = {("c6399c1", name) for name in ("prewhitening", "pfa", "magnes248", "somMDYO")}
# mm that peaks may be from the released ones, as several are fitted with their errors allowed for.
MOVED = {"audvis 1,2": 5, "somMDYO": 6}
# A value for every flag, spelled as the release takes it. Any other takes a word.
VALUES = {
    **dict.fromkeys(["--active", "--control"], "-0.2 end"),
    **dict.fromkeys(["--permutations", "--seed", "--n-sources", "--components", "--workers"], "99"),
    **dict.fromkeys(["--spacing", "--loading", "--alpha", "--length", "--step"], "0.5"),
    **dict.fromkeys(["--window", "--threshold", "--extent-mm", "--max-delay", "--wait"], "4.5"),
    **dict.fromkeys(["--archive", "--no-archive", "--imaginary", "--rectify"], ""),
    **dict.fromkeys(["--subtract-average", "--no-subtract-average"], ""),
    **dict.fromkeys(["--overwrite", "--report", "--no-report", "--average", "--extent"], ""),
    **dict.fromkeys(["--init", "--dry-run", "--serial", "--quick", "--help"], ""),
    "--band": "0,5 none",
    "--peak-band": "7 13",
    "--reject": "mag=4000fT",
    "--trigger-mask": "0xFF",
    "--bands": "8-13,15-30",
    "--at": "-40 10.5 60",
    "--regions": "a=mni:-40,10,60:15",
    "--null": "-40,10,60",
}


def pinned(part):
    """Run a test on each name that any release has in one part of its pins, with those pins."""
    by_name = {}
    for release, pins in PINS.items():
        for name, pin in pins[part].items():
            by_name.setdefault(name, {})[release] = pin
    return pytest.mark.parametrize(("name", "pins"), by_name.items(), ids=list(by_name))


interface = cache(surface.interface)


def assert_calls_still_bind(released, now):
    by_name = {name: (at, kind, default) for at, (name, kind, default) in enumerate(now)}
    for at, (name, kind, default) in enumerate(released):
        place, new_kind, new_default = by_name.pop(name)
        assert default in (None, new_default), name
        assert new_kind in (kind, "POSITIONAL_OR_KEYWORD"), name
        assert kind == "KEYWORD_ONLY" or place == at, name
    assert all(default is not None for _, _, default in by_name.values()), by_name


def test_the_version_is_that_of_no_earlier_release():
    first = {"version": "0.1.0"}  # which c6399c1 and fce83ff share
    assert qb.__version__ not in [pins.get("package", first)["version"] for pins in PINS.values()]


@pinned("interface")
def test_names_signatures_and_fields(name, pins):
    now = interface()[name]
    for released in pins.values():
        for key in ("bases", "fields", "members"):
            assert set(released.get(key, ())) <= set(now.get(key, ()))
        assert_calls_still_bind(released.get("parameters", []), now.get("parameters", []))
        for member, parameters in released.get("members", {}).items():
            assert (parameters is None) == (now["members"][member] is None), member
            assert_calls_still_bind(parameters or [], now["members"][member] or [])


@pinned("flags")
def test_flags_are_listed_and_parsed(name, pins, tmp_path, monkeypatch):
    released = sorted({flag for flags in pins.values() for flag in flags})
    assert set(released) <= set(surface.flags(name))
    monkeypatch.chdir(tmp_path)
    Path("x").touch()  # No recording, study or folder: every command refuses it after parsing.
    words = [f"{flag} {VALUES.get(flag, 'x')}" for flag in released if flag != "--help"]
    recording = "" if name in ("demo", "reproduce") else "x"
    code, said = surface.run(f"{name} {recording} {' '.join(words)}")
    assert code == 1 and said.startswith("Error: "), said


@pytest.mark.parametrize("study", sorted(HERE.glob("*.toml")), ids=lambda path: path.name)
def test_study_keys(study, tmp_path):
    meg = tmp_path / "bids" / "sub-01" / "ses-1" / "meg"
    meg.mkdir(parents=True)
    (meg / "sub-01_ses-1_task-a_run-1_meg.fif").touch()
    (tmp_path / "bids" / "dataset_description.json").write_text("{}")
    (tmp_path / "people.tsv").write_text("participant_id\tage\tsex\n01\t30\tF\n02\t40\tM\n")
    (tmp_path / study.name).write_text(study.read_text())
    code, said = surface.run(f"batch {tmp_path / study.name} --dry-run")
    assert code == 0 and "jobs are left" in said, said


@pytest.fixture(scope="module")
def recordings(tmp_path_factory):
    surface.write_recordings(folder := tmp_path_factory.mktemp("release"))
    return folder


def assert_files_and_columns_are_kept(released, now):
    for file, header in released.items():
        assert file in now
        assert header is None or now[file][: len(header)] == header, file


@pinned("outputs")
@pytest.mark.long
def test_files_and_table_headers(name, pins, recordings, monkeypatch):
    monkeypatch.chdir(recordings)
    now = surface.command_outputs(name)
    for released in pins.values():
        assert_files_and_columns_are_kept(released, now)


@pytest.mark.long
def test_files_and_table_headers_of_a_study(recordings, monkeypatch):
    monkeypatch.chdir(recordings)
    now = surface.study_outputs()
    for pins in PINS.values():
        assert_files_and_columns_are_kept(pins["study outputs"], now)


def assert_whole(node, value, file):
    """Compare a loaded value with the file's own description of it, which docs/saving.md gives."""
    match node:
        case {"array": name}:
            np.testing.assert_array_equal(value, file[name][()], strict=True)
        case {"dict": pairs}:
            assert_whole(pairs, list(value.items()), file)
        case {"kind": kind, "fields": saved}:
            assert kind in [base.__name__ for base in type(value).__mro__]
            assert set(saved) <= {field.name for field in fields(value)}
            for name, part in saved.items():
                assert_whole(part, getattr(value, name), file)
        case {"tuple": items} | (list() as items):
            for item, part in zip(items, value, strict=True):
                assert_whole(item, part, file)
        case _:
            np.testing.assert_equal(value, node)


@pytest.mark.parametrize("path", SAVED, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_saved_files_open_whole_save_again_and_draw_their_report(path, tmp_path):
    result = qb.load(path)
    with h5py.File(path) as file:
        contents = json.loads(file["contents"][()])
        assert_whole(contents, result, file)
        assert_whole(contents, qb.load(result.save(tmp_path)), file)
    if not isinstance(result, qb.Filters | qb.Image | qb.Resolution):
        page = qb.write_report(result, tmp_path / "report.html").read_text("utf-8")
        assert "Methods" in page
        if "DataQuality" not in json.dumps(contents):
            assert "Data quality" not in page and ">Fit<" not in page


def test_saved_files_open_in_a_process_that_has_imported_nothing_else():
    program = (
        "import sys, quietbeam; print(*(type(quietbeam.load(p)).__name__ for p in sys.argv[1:]))"
    )
    done = subprocess.run([sys.executable, "-c", program, *SAVED], capture_output=True, text=True)
    assert done.stdout.split() == [type(qb.load(path)).__name__ for path in SAVED], done.stderr


def assert_near(released, result, count, mm=2):
    """The first peaks stay where they were, and their moments within 7.5 % for each mm."""
    now = np.array(surface.peaks(result))
    for *position, moment in released[:count]:
        distances = np.linalg.norm(now[:, :3] - position, axis=1)
        assert distances.min() < mm
        assert np.abs(now[distances < mm, 3] / moment - 1).min() < 0.075 * mm


@pinned("peaks")
@pytest.mark.long
def test_peaks_of_ordinary_analyses(name, pins):
    result, n_sources = surface.ANALYSES[name](), 2 if name.startswith("two") else 1
    for release, released in pins.items():
        if (release, name) not in CORRECTED:
            assert_near(released, result, n_sources)
        assert n_sources <= len(result.peaks) <= len(released)


@pinned("real peaks")
@pytest.mark.long
def test_peaks_of_real_recordings(name, pins, shared, tmp_path):
    result = surface.real(name, shared, tmp_path / "out")
    for release, released in pins.items():
        if (release, name) not in CORRECTED:
            assert_near(released, result, 2 if name == "audvis 1,2" else 1, MOVED.get(name, 2))
    found = np.array(surface.peaks(result))[:, :3]
    if name == "somMDYO":
        assert np.all((found[0] >= (-60, -20, 85)) & (found[0] <= (-20, 20, 120)))
    else:
        among = found if len(CORTICES[name]) > 1 else found[:1]
        assert all(np.linalg.norm(among - at, axis=1).min() < 15 for at in CORTICES[name])
