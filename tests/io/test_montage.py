"""Every kind of file of electrode positions ends in metres, in the head frame."""

import mne
import numpy as np
import pytest

from quietbeam.base.notes import collect
from quietbeam.io.montage import read_montage

pytestmark = pytest.mark.filterwarnings("ignore::quietbeam.base.errors.QuietbeamWarning")
# Ideal positions on a sphere of 95 mm, with x to the right and y to the front.
CAP = mne.channels.make_standard_montage("biosemi32").get_positions()["ch_pos"]


def rows(form, scale=1.0):
    lines = []
    for k, (name, point) in enumerate(CAP.items(), 1):
        x, y, z = point * scale
        down, around = np.degrees([np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)])
        angles = dict(down=down, around=around, bearing=90 - around, radius=down / 180)
        lines.append(form.format(k=k, name=name, x=x, y=y, z=z, left=-x, **angles))
    return "\n".join(lines) + "\n"


def read(path, text):
    path.write_text(text)
    with collect() as notes:
        return read_montage(str(path)).get_positions(), " ".join(notes.warnings)


BVEF = "<Name>{name}</Name><Theta>{down}</Theta><Phi>{around}</Phi><Radius>1</Radius>"
FILES = {
    "cm.sfp": rows("{name} {x} {y} {z}", 100),
    "unit.xyz": rows("{k}\t{x}\t{y}\t{z}\t{name}", 1 / 0.095),
    "polar.loc": rows("{k}\t{bearing}\t{radius}\t{name}"),
    "angles.txt": "Site Theta Phi\n" + rows("{name} {down:.0f} {around:.0f}"),
    "table.txt": "label x y z\n" + rows("{name} {x} {y} {z}", 1000),
    "eeglab.ced": "Number\tlabels\tX\tY\tZ\n" + rows("{k}\t{name}\t{y}\t{left}\t{z}", 1000),
    "ideal.bvef": f"<Electrodes>{rows(f'<Electrode>{BVEF}</Electrode>')}</Electrodes>",
}


@pytest.mark.parametrize("name", FILES)
def test_each_format_gives_the_same_cap(tmp_path, name):
    found, said = read(tmp_path / name, FILES[name])
    np.testing.assert_allclose([found["ch_pos"][n] for n in CAP], list(CAP.values()), atol=1e-6)
    assert "turned" not in said


def test_a_digitisers_own_axes_are_undone(tmp_path):
    text = rows("{name} {y} {left} {z}", 1000)
    found, said = read(tmp_path / "a.sfp", text)
    x, y, _ = found["ch_pos"]["T8"]
    assert x > 0.08 and abs(y) < 0.02 and "aligned to a template" in said
    marks = "FidNz 90 0 -30\nFidT9 0 80 -30\nFidT10 0 -80 -30\nheadshape 10 20 60\n"
    found, said = read(tmp_path / "a.sfp", text + marks)
    np.testing.assert_allclose(found["ch_pos"]["T8"], np.add(CAP["T8"], (0, 0, 0.03)), atol=1e-6)
    np.testing.assert_allclose(found["hsp"], [[-0.02, 0.01, 0.09]], atol=1e-6)
    assert not said
