import mne
import numpy as np
import pytest

from quietbeam.base.errors import InputError
from quietbeam.io.events import choose_events, read_events


def recording(**triggers):
    data = np.zeros((len(triggers) + 1, 1000))
    data[1:] = np.reshape(list(triggers.values()), (-1, 1000))
    info = mne.create_info(["Cz", *triggers], 100.0, ["eeg"] + ["stim"] * len(triggers))
    return mne.io.RawArray(data, info, first_samp=500)


def pulses(codes, width=3):
    line = np.zeros(1000)
    for at, code in codes.items():
        line[at : at + width] = code
    return line


def as_lists(events):
    return {name: at.tolist() for name, at in events.items()}


def test_triggers_agree_with_mne(audvis):
    theirs = mne.find_events(audvis)
    expected = {
        str(code): (theirs[theirs[:, 2] == code, 0] - audvis.first_samp).tolist()
        for code in set(theirs[:, 2])
    }
    assert as_lists(read_events(audvis)) == expected


def test_a_bit_that_rises_late_makes_no_extra_event_and_short_pulses_count():
    line = pulses({100: 1, 101: 5}) + pulses({300: 2}, width=1)
    assert as_lists(read_events(recording(STI101=line))) == {"2": [300], "5": [101]}


def test_analogue_triggers_are_named_for_their_channel_and_noise_makes_none():
    noise = np.random.default_rng(0).normal(0, 0.01, (2, 1000))
    raw = recording(A=pulses({100: 3.3, 400: 3.3}) + noise[0], B=noise[1])
    assert as_lists(read_events(raw)) == {"A": [100, 400]}


def test_annotations_count_from_the_first_sample_and_bad_ones_are_no_events():
    raw = recording().set_annotations(mne.Annotations([1, 2.5, 4], 0, ["tone", "tone", "BAD_x"]))
    assert as_lists(read_events(raw)) == {"tone": [100, 250]}


@pytest.mark.parametrize(
    "text",
    [
        "onset\ttrial_type\tvalue\n1.5\ttone\t7\n2.25\tflash\t8\n",
        "My events\nOnset (ms);Condition;Code\n1500;tone;7,0\n;;\n2250;flash;8,0\n",
        "sample,name,trigger\n150,tone,7\n225,flash,8\n",
    ],
)
def test_a_table_gives_events_by_name_and_by_code(tmp_path, text):
    (path := tmp_path / "events.csv").write_text(text)
    expected = {"7": [150], "8": [225], "flash": [225], "tone": [150]}
    assert as_lists(read_events(recording(STI101=pulses({9: 1})), path)) == expected


def test_an_mne_event_file_counts_from_the_start_of_acquisition(tmp_path):
    mne.write_events(tmp_path / "a-eve.fif", np.array([[600, 0, 3]]))
    assert as_lists(read_events(recording(), tmp_path / "a-eve.fif")) == {"3": [100]}


def test_an_event_without_a_time_is_left_out_with_a_warning(tmp_path):
    (path := tmp_path / "events.tsv").write_text("onset\tname\n1.5\ta\nn/a\ta\n")
    with pytest.warns(UserWarning, match="no time on line 3"):
        assert as_lists(read_events(recording(), path)) == {"a": [150]}


def test_onsets_in_ms_are_noticed(tmp_path):
    (path := tmp_path / "events.csv").write_text("onset\n1500\n2250\n")
    with pytest.raises(InputError, match=r"lasts 10 s.*onset_ms"):
        read_events(recording(), path)


NAMES = ["1", "11", "aud/left", "aud/right", "Stimulus/S  7", "yes, sure"]
EVENTS = {name: np.array([at]) for at, name in enumerate(NAMES)}


@pytest.mark.parametrize(
    ("wanted", "expected"),
    [("1", [0]), ("11, 1", [0, 1]), ("AUD", [2, 3]), ("left", [2]), ("7", [4]), ("yes, sure", [5])],
)
def test_events_are_chosen_by_code_name_or_tag(wanted, expected):
    assert choose_events(EVENTS, [wanted]).tolist() == expected


def test_an_unknown_event_lists_the_choices():
    with pytest.raises(InputError, match=r"Did you mean 'aud/left'.*11 \(1×\)"):
        choose_events(EVENTS, ["1,aud/lfet"])


@pytest.mark.parametrize(
    "text",
    [
        "   650      0   7\n   725      0   8\n",
        "500 5.000 0 0\n650 6.500 0 7\n725 7.250 0 8\n",
        "number\ttype\tlatency\turevent\n1\t7\t151.0000\t1\n2\t8\t226.0000\t2\n",
        "latency (ms),type\n1500,7\n2250,8\n",
        "onset\tstim_type\n1.5\t7\n2.25\t8\n",
        "onset\ttrial_type\tevent_type\n1.5\tn/a\t7\n2.25\tn/a\t8\n",
        'onset_ms,code\n"1,500",7\n"2,250",8\n',
        "onset_ms;code\n1.500;7\n2.250;8\n",
        "onset_ms;code\n1500,000;7\n2250,000;8\n",
    ],
)
@pytest.mark.filterwarnings("ignore:The latencies")
def test_the_tables_of_other_programs(tmp_path, text):
    (path := tmp_path / "events.txt").write_text(text)
    assert as_lists(read_events(recording(), path)) == {"7": [150], "8": [225]}


def test_round_thousands_of_milliseconds(tmp_path):
    (path := tmp_path / "events.txt").write_text("onset_ms\tname\n1,000\ta\n2,000\ta\n")
    assert as_lists(read_events(recording(), path)) == {"a": [100, 200]}


@pytest.mark.filterwarnings("ignore:The latencies")
@pytest.mark.parametrize(
    ("column", "cells", "samples"),
    [
        ("latency", ["351", "1,276", "2,051"], [350, 1275, 2050]),
        ("latency", ["1.250", "2.500"], [125, 250]),
        ("onset", ["850", "1,250"], [85_000, 125_000]),
        ("onset", ["2", "1.250"], [125, 200]),
        ("onset", ["1", "1,250", "2"], [100, 125, 200]),
    ],
)
def test_a_mark_counts_thousands_only_where_decimals_make_no_sense(
    tmp_path, column, cells, samples
):
    (path := tmp_path / "a.tsv").write_text(f"{column}\ttype\n" + "\ta\n".join([*cells, ""]))
    raw = mne.io.RawArray(np.zeros((1, 2 * samples[-1] - 2)), recording().info)
    assert as_lists(read_events(raw, path)) == {"a": samples}


def test_times_whose_unit_is_not_stated_are_not_guessed_in_silence(tmp_path):
    (path := tmp_path / "events.txt").write_text("latency\ttype\n1.5\ta\n")
    with pytest.warns(UserWarning, match="taken as seconds"):
        assert as_lists(read_events(recording(), path)) == {"a": [150]}
    path.write_text("2 1 1\n4 1 1\n6 1 1\n")
    with pytest.raises(InputError, match="Name its columns"):
        read_events(recording(), path)


def test_a_tables_columns_can_be_chosen_and_the_right_one_is_named(tmp_path):
    (path := tmp_path / "a.tsv").write_text("onset,type,Face Kind\n1,face,old\n2,face,new\n")
    with pytest.raises(InputError, match="--event-column face_kind"):
        read_events(recording(), path, wanted=["old"])
    assert as_lists(read_events(recording(), path, column="Face Kind"))["old"] == [100]
    assert list(read_events(recording(), path, column="type,face_kind")) == ["face/new", "face/old"]
    with pytest.raises(InputError, match="Did you mean 'face_kind'"):
        read_events(recording(), path, column="facekind")


def test_a_name_that_is_also_spelled_otherwise_is_reported_unless_both_are_asked_for(recwarn):
    events = {"tone": np.array([1]), "Tone": np.array([2, 3])}
    assert choose_events(events, ["tone, Tone"]).tolist() == [1, 2, 3]
    assert choose_events(events, ["tone"], beside=["Tone"]).tolist() == [1]
    assert not recwarn
    with pytest.warns(UserWarning, match=r"without Tone \(2×\).*give tone,Tone"):
        assert choose_events(events, ["tone"]).tolist() == [1]
