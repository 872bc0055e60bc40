"""Who takes part in a test, from a table as people write it."""

import numpy as np
import pytest

from quietbeam.base.errors import InputError
from quietbeam.batch.people import left_out_lines, roster_of
from quietbeam.batch.study import GroupTest, Study

TABLE = """participant_id;Group;age;sex;twice
1;Patient;30,5;F;61
SUB-02; patient ;41;m;82
sub-03;patient;52;f;104
004;patient;25;M;50
sub-05;control;33;f;66
sub-06;CONTROL;47;m;94
sub-07;control;58;f;116
sub-08;control;22;m;44
sub-09;contorl;40;f;80
sub-10;n/a;40;f;80
sub-11;control;n/a;f;80
"""
LABELS = [f"{number:02}" for number in range(1, 13)]


def roster(folder, table=TABLE, labels=LABELS, **keys):
    (folder / "participants.tsv").write_text(table)
    test = GroupTest(**dict(kind="two-group", analyses="a", groups=["patient", "control"]) | keys)
    study = Study(out="o", analyses=dict(a={}))
    return roster_of(study, test, labels, folder / "participants.tsv"), test


def test_everyone_is_matched_or_named(tmp_path):
    found, test = roster(tmp_path, covariates=["age", "Sex"])
    assert left_out_lines(found.left_out) == [
        "sub-09 (in the group contorl)",
        "sub-10 (no group)",
        "sub-12 (not in participants.tsv)",
        "sub-11 (no age)",
    ]
    ages = np.array([30.5, 41, 52, 25, 33, 47, 58, 22])
    expected = [[-0.5, 0.5] * 4, ages - ages.mean(), [1] * 8, [1] * 4 + [0] * 4]
    np.testing.assert_allclose(found.model(test).design.T, expected)


def test_a_label_that_could_mean_two_people_means_neither(tmp_path):
    found, _ = roster(tmp_path, labels=[*LABELS, "001"])
    assert found.left_out["01"] == found.left_out["001"] == "not in participants.tsv"


@pytest.mark.parametrize(
    ("table", "keys", "message"),
    [
        (TABLE + "sub-05;patient;33;f;66", {}, "lines 6 and 13 both describe sub-05"),
        (TABLE.replace(";41;", ";4l;"), dict(covariates="age"), "'4l' in the column age"),
        (TABLE, dict(covariates=["age", "twice"]), "repeat each other"),
        (TABLE, dict(covariates="group"), "repeat each other, or what is tested"),
        (TABLE, dict(kind="regression", groups=[], predictor="sex"), "'F' in the column sex"),
        (TABLE.replace(";m;", ";f;").replace(";M;", ";f;"), dict(covariates="sex"), "same sex"),
        (TABLE, dict(kind="one-sample", groups="patient"), "4 participants with results are too"),
        (TABLE, dict(kind="paired", groups="control"), "5 participants with results are too"),
    ],
    ids=range(8),
)
def test_a_design_without_an_answer_is_refused(tmp_path, table, keys, message):
    with pytest.raises(InputError, match=message):
        found, test = roster(tmp_path, table, **keys)
        found.model(test)
