"""The package as it is installed."""

import inspect
import os
import subprocess
import sys
import zipfile
from dataclasses import is_dataclass
from pathlib import Path
from typing import Any, get_args

import pytest
from public import CLASSES, FUNCTIONS, METHODS

import quietbeam as qb
from quietbeam.base.types import Array

ROOT = Path(__file__).parents[1]


def files_in(folder):
    paths = (path.relative_to(folder) for path in folder.rglob("[!.]*") if path.is_file())
    return {path for path in paths if "__pycache__" not in path.parts}


def test_the_wheel_runs_the_demo_outside_the_checkout_with_nowhere_to_cache(tmp_path):
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, ROOT]
    subprocess.run(build, check=True, capture_output=True)
    site, blocked = tmp_path / "site", tmp_path / "a-file"
    zipfile.ZipFile(next(tmp_path.glob("*.whl"))).extractall(site)
    assert files_in(site / "quietbeam") == files_in(ROOT / "src" / "quietbeam")
    # A file in the place of each cache folder stops even root from writing there.
    for place in (blocked, *(path.parent / "__pycache__" for path in site.rglob("__init__.py"))):
        place.touch()
    nowhere = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "QUIETBEAM_CACHE"), str(blocked))
    nowhere |= {"_MNE_FAKE_HOME_DIR": str(tmp_path), "MPLCONFIGDIR": str(tmp_path / "mpl")}
    program = "import quietbeam.commands.app as app; print(app.__file__); app.main(['demo'])"
    done = subprocess.run(
        [sys.executable, "-c", program],
        cwd=tmp_path,
        env=os.environ | nowhere | {"PYTHONPATH": str(site)},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert done.stdout.startswith(str(site))
    errors = {line.split()[0]: float(line.split()[1]) for line in done.stdout.splitlines()[2:6]}
    assert max(errors["default"], errors["prewhitened"], errors["dipole_fit"]) < 10
    for name in ("comparison.png", "comparison.html", "report.html", "peaks.tsv", "image.nii.gz"):
        assert (tmp_path / "quietbeam-demo" / name).stat().st_size
    assert (tmp_path / "quietbeam-demo" / "simulated-epo.fif").exists()  # The README reads it.


@pytest.mark.parametrize("name", qb.__all__)
def test_every_public_name_is_documented(name):
    assert getattr(qb, name).__doc__
    assert f"`{name}" in (ROOT / "docs" / "interface.md").read_text("utf-8")


def public_callables():
    yield from (*FUNCTIONS, *filter(is_dataclass, CLASSES), *METHODS.values())
    for kind in CLASSES:
        for name, member in vars(kind).items():
            if not name.startswith("_") and isinstance(member, property):
                yield member.fget


@pytest.mark.parametrize("function", public_callables(), ids=lambda f: f.__qualname__)
def test_public_signatures_have_real_types(function):
    signature = inspect.signature(function)
    named = [p.annotation for p in signature.parameters.values() if p.name not in ("self", "cls")]
    for annotation in (*named, signature.return_annotation):
        assert annotation not in (signature.empty, Any)
        assert annotation == Array or Any not in get_args(annotation)[:1]
