import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from quietbeam.base.errors import InputError, QuietbeamWarning
from quietbeam.io.tables import read_positions, read_table, write_table

CLEAN = "name,x_mm,y_mm,z_mm\nHöhe,-41.5,12,60.25\nright A1,58,1.3,64\n"
POSITIONS = np.array([[-41.5, 12, 60.25], [58, 1.3, 64]]) / 1000
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


def positions_of(tmp_path, content):
    path = tmp_path / "table.csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return read_positions(path)


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace(",", "\t").encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", ",,\r\n,,,,,\r\n"),
        CLEAN.replace(",", " , ").replace("-", "−").replace("ö", "o\u0308"),
        GERMAN,
        "sep=;\n" + GERMAN,
        "Regions, as of May\n\n" + CLEAN.replace("name,x_mm,y_mm,z_mm", "NAME,X (mm),Y [mm],z"),
        'z,label,y,x\n"60,25",Höhe,12,"-41,5"\n64,"right A1","1,3",58',
        "name,x_cm,y_cm,z_m\nHöhe,-4.15,1.2,6.025E-02\nright A1,5.8,0.13,0.064\n",
    ],
)
def test_a_table_reads_the_same_however_it_was_saved(tmp_path, content):
    names, positions = positions_of(tmp_path, content)
    assert names == ["Höhe", "right A1"]
    np.testing.assert_allclose(positions, POSITIONS)


def test_a_code_page_is_not_guessed_silently(tmp_path):
    with pytest.warns(QuietbeamWarning, match="Windows-1252"):
        assert positions_of(tmp_path, CLEAN.encode("cp1252"))[0][0] == "Höhe"


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (CLEAN.replace(".", ","), "line 2: there are more cells"),
        (CLEAN.replace("58", "5B"), "line 3: '5B' in the column x_mm"),
        (CLEAN.replace(",64", ""), "line 3: '' in the column z_mm"),
        (GERMAN.replace("58", "58.5"), "one decimal mark"),
        (CLEAN.replace("right A1", "Höhe"), "Höhe more than once"),
        (CLEAN.partition("\n")[2], "no header row"),
        (CLEAN.partition("\n")[0], "no rows"),
        ("x,y,z\n0.04,0.01,0.06\n", "look like metres"),
        (CLEAN + "Total,16.5,13.3,124.25", "line 4: Total is no position"),
        (CLEAN.encode() + b"caf\xe9,1,2,3", "line 4: the text is in an unknown or mixed"),
        ("", "is empty"),
        (b"PK\x03\x04...", "workbook"),
    ],
)
def test_a_table_that_cannot_be_trusted_is_refused_with_the_cause(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        positions_of(tmp_path, content)


def test_whole_numbers_may_have_thousands_separators(tmp_path):
    (path := tmp_path / "t.csv").write_text("sample;name\n950;a\n1.200;b\n12 000;c\n")
    assert read_table(path, [["sample"]]).numbers("sample", whole=True).tolist() == [
        950,
        1200,
        12e3,
    ]


def test_names_that_a_spreadsheet_would_change_are_written_as_text(tmp_path):
    risky = ["=1+1", "+left", "-right", "@A", "007", "1/2", "1e5", "MAR1", "TRUE"]
    names = [*risky, "MEG 0113"]
    write_table(tmp_path / "t.tsv", {"name": names, "=value": [-1.5] * 9 + [float("nan")]})
    lines = (tmp_path / "t.tsv").read_text().splitlines()
    assert lines == ["name\t'=value", *(f"'{name}\t-1.5" for name in risky), "MEG 0113\tn/a"]


@given(st.lists(st.text("aZ09=+-@'\",;é", min_size=1), min_size=1))
def test_names_come_back_as_they_were_written(tmp_path_factory, names):
    path = tmp_path_factory.mktemp("table") / "t.tsv"
    write_table(path, {"name": names, "row": range(len(names))})
    assert read_table(path, [["name"], ["row"]]).text("name") == names
