"""One value, however it is spelled."""

import shlex

import numpy as np
import pytest
from release.surface import run as run_line
from scenes import LEFT, RIGHT, dipole, trials

import quietbeam as qb
from quietbeam.commands.region_spec import read_points
from quietbeam.commands.spellings import BAND, POSITION, WINDOW


@pytest.mark.parametrize(
    ("spelling", "line", "value"),
    [
        (BAND, "8 13", (8, 13)),
        (BAND, "8-13", (8, 13)),
        (BAND, "'8 13'", (8, 13)),
        (BAND, "8–13", (8, 13)),
        (BAND, "0,5 none", (0.5, None)),
        (BAND, "none-40.5", (None, 40.5)),
        (WINDOW, "-0.2 -0.01", (-0.2, -0.01)),
        (WINDOW, "-0.2--0.01", (-0.2, -0.01)),
        (WINDOW, "1e-3 END", (0.001, None)),
    ],
)
def test_a_range_is_read_leaves_the_next_word_and_is_written_back(spelling, line, value):
    words = [*shlex.split(line), "12.fif"]
    word, count = spelling.joined(words)
    assert spelling.parse(word) == value and words[count:] == ["12.fif"]
    assert spelling.parse(spelling.joined(spelling.words(value))[0]) == value


@pytest.mark.parametrize("word", ["8,13", "8", "8 13 30", "nan 4", "end 4", "alpha"])
def test_what_is_no_range_is_refused(word):
    with pytest.raises(ValueError, match="not"):
        BAND.parse(word)


@pytest.mark.parametrize(
    ("line", "name", "frame"),
    [
        ("-40 10.5 60", "position 1", "head"),
        ("-40,10.5,60", "position 1", "head"),
        ("'-40, 10.5, 60'", "position 1", "head"),
        ("-40 10,5 60", "position 1", "head"),
        ("mni:-40 10.5 60", "position 1", "mni"),
        ("mni152 -40 10.5 60", "position 1", "mni152"),
        ("'left hand=mri:-40,10.5,60'", "left hand", "mri"),
    ],
)
def test_a_position_is_read_with_its_name_and_frame(line, name, frame):
    words = [*shlex.split(line), "12.fif"]
    word, count = POSITION.joined(words)
    (point,) = read_points([word])
    assert (point.name, point.frame, words[count:]) == (name, frame, ["12.fif"])
    assert point.position == pytest.approx([-0.04, 0.0105, 0.06])


def test_every_position_is_kept_and_a_frame_is_undone(tmp_path):
    data = trials([dipole(RIGHT), dipole(LEFT)])
    data.save(tmp_path / "a-epo.fif")
    mni = " ".join(map(str, 1e3 * qb.Anatomy.from_template(data.info).to_mni(LEFT)))
    at = f"--at={','.join(map(str, 1e3 * RIGHT))} --at mni:{mni}"
    line = f"virtual --active=0.05 0.15 {at} {tmp_path}/a-epo.fif --control -0.2-0 --spacing 12"
    code, said = run_line(f"{line} --no-report --out {tmp_path}/out")
    assert code == 0, said
    np.testing.assert_allclose(qb.load(tmp_path / "out").positions, [RIGHT, LEFT], atol=1e-6)
