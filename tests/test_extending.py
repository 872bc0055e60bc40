"""The method and the analysis of docs/developing.md work, in the files that it names."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

from scenes import RIGHT, dipole, trials

import quietbeam as qb

ROOT = Path(__file__).parents[1]
PROGRAM = """
import quietbeam as qb
from quietbeam.commands.app import main

def run(line):
    try:
        main(line.split())
    except SystemExit as ending:
        assert not ending.code

windows = "a-epo.fif --active 0.05 0.15 --control -0.2 0 --spacing 12"
run(f"localize {windows} --method matched --floor 1.5 --out method")
run(f"average {windows} --least 1 --out analysis")
run("batch study.toml --serial")
run("localize --help")
image = qb.load("analysis").image
print(*image.positions[image.values.argmax()])
"""
STUDY = """
out = "study"
report = false
defaults = { active = [0.05, 0.15], control = [-0.2, 0], spacing = 20 }
recordings = [{ path = "a-epo.fif", participant = "1" }]
analyses = { a = { command = "average", least = 1 }, b = { method = "matched", floor = 2 } }
"""


def test_a_method_is_a_file_and_a_line_and_an_analysis_three_files(tmp_path):
    package = shutil.copytree(ROOT / "src" / "quietbeam", tmp_path / "quietbeam")
    page = (ROOT / "docs" / "developing.md").read_text("utf-8")
    files = dict(re.findall(r"^```py\n# (\S+)\n(.*?)^```", page, re.M | re.S))
    assert len(files) == 1 + 3
    for name, code in files.items():
        (package / name).write_text(code, "utf-8")
    for name, listing, word in (
        ("core/methods", "\n_NAMES = (", "matched"),
        ("commands", "\nANALYSIS_COMMANDS = (", "average"),
    ):
        path = package / name / "__init__.py"
        path.write_text(path.read_text("utf-8").replace(listing, f'{listing}"{word}", '), "utf-8")
    trials([dipole(nam=100)]).save(tmp_path / "a-epo.fif")
    (tmp_path / "study.toml").write_text(STUDY)
    done = subprocess.run(
        [sys.executable, "-c", PROGRAM], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert "--floor" in done.stdout and "2 done" in done.stdout
    assert abs(list(map(float, done.stdout.splitlines()[-1].split())) - RIGHT).max() < 0.012
    result = qb.load(tmp_path / "method")
    assert abs(result.peaks[0].position - RIGHT).max() < 0.004
    assert result.settings["options"]["floor"] == 1.5
    for folder in ("method", "analysis"):
        assert "matched filter" in (tmp_path / folder / "report.html").read_text("utf-8")
