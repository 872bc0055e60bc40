"""The table of sources, and progress on a terminal and in a log."""

import sys
from dataclasses import replace
from queue import Queue

import numpy as np
import pytest
from rich.progress import Progress

import quietbeam as qb
from quietbeam.base.progress import step, track
from quietbeam.commands import waiting
from quietbeam.commands.terminal import format_sources, plain_messages
from quietbeam.results.columns import anatomy_columns, position_columns

SHIFT = np.eye(4) + np.eye(4, k=3) / 100
OWN = qb.Anatomy(SHIFT, np.eye(4), np.eye(4))
NAME = "left superior temporal or transverse temporal gyrus"


def table(anatomy):
    place = np.array([[-0.0612, 0.005, 0.058]])
    known = {"value": [12.5], "p_value": [None], "region": [NAME]}
    columns = position_columns(place) | known | anatomy_columns(place, anatomy)
    return format_sources(columns, "pseudo-Z").splitlines()


def test_the_table_has_names_and_both_frames():
    head, row, *legend = table(OWN)
    assert head.split() == ["#", "head_mm", "mni_mm", "value", "region"]
    assert row.split("  ") == ["1", "-61, 5, 58", "-51, 5, 58", " 12.5", NAME]
    assert "head frame" in legend[0] and "subject's MRI" in legend[1] and "pseudo-Z" in legend[2]
    assert "approximate" in table(replace(OWN, approximate=True))[3]
    assert "mni" not in "".join(table(None) + table(replace(OWN, mri_to_mni=None))).lower()


def test_names_go_under_a_table_that_would_wrap(monkeypatch):
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    monkeypatch.setenv("COLUMNS", "80")
    assert table(OWN)[2] == f"1: {NAME}" and max(map(len, table(OWN))) <= 80


@pytest.fixture
def clock(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(waiting, "monotonic", lambda: now[0])
    monkeypatch.setattr(waiting, "LOG_INTERVAL", 30.0)
    return now


def test_a_log_gets_occasional_lines_with_the_time_left(clock, capsys):
    with plain_messages():
        for _ in track(range(9), "Left early"):
            break
        for _ in track(range(40), "Recordings"):
            for _ in track(range(100), "Scan"):
                clock[0] += 0.125
    out, err = capsys.readouterr()
    lines = err.splitlines()
    assert not out and len(lines) == 500 // 30 and err.isascii() and "\x1b" not in err
    assert lines[0] == (
        "Progress after 30 s: Recordings, 2 of 40 done, about 8 min left; "
        "Scan, 40 of 100 done, about 8 s left."
    )


def test_a_long_step_without_parts_writes_lines_too(monkeypatch):
    written = Queue()
    monkeypatch.setattr(waiting, "LOG_INTERVAL", 0.05)
    monkeypatch.setattr(waiting, "print", lambda line, **_: written.put(line), raising=False)
    with waiting.progress_lines(), step("Solving the BEM"):
        lines = [written.get(timeout=60) for _ in range(2)]
    assert all(line.endswith(" s: Solving the BEM.") for line in lines)


def test_short_work_leaves_a_log_empty(clock, capsys):
    with plain_messages(), step("Reading"):
        clock[0] += 29
    assert capsys.readouterr() == ("", "")


def test_a_bar_shows_the_time_left_of_parts_that_take_minutes(clock, capsys, monkeypatch):
    bars, start = [], Progress.start
    monkeypatch.setattr(Progress, "start", lambda self: (bars.append(self), start(self)))
    monkeypatch.setenv("TTY_COMPATIBLE", "1")
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv("COLUMNS", "120")
    with waiting.progress_bars():
        for _ in track(range(10), "Recordings"):
            bars[0].refresh()
            clock[0] += 600
    assert "about 1 h 30 min left" in capsys.readouterr().err
