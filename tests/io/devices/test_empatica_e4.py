import shutil

import numpy as np
import pytest

from physiofuse import PhysiofuseError, read_recording
from tests.bodies import START, wrist, write_e4

SIGNALS = wrist(40)


@pytest.mark.parametrize("as_date", [False, True])
@pytest.mark.parametrize("packing", ["folder", "zip", "zipped folder"])
def test_a_session_is_read_on_one_clock_in_standard_units(tmp_path, packing, as_date):
    path = write_e4(tmp_path / "a.b" / "session", SIGNALS, [5, 31], as_date=as_date)
    if packing != "folder":
        path = shutil.make_archive("session", "zip", path if packing == "zip" else path.parent)
    trial = read_recording(path)
    formats = {name: (signal.sfreq, signal.unit, signal.duration) for name, signal in trial.signals.items()}
    expected = {"eda": (4, "uS"), "bvp": (64, "a.u."), "temp": (4, "degC"), "hr": (1, "bpm"), "acc": (32, "g")}
    assert formats == {name: (*about, 40) for name, about in expected.items()}
    assert all(trial.signals[name].data == pytest.approx(signal.data, abs=1e-3) for name, signal in SIGNALS.items())
    assert np.isnan(trial.signals["hr"].data[0]).tolist() == [True] * 10 + [False] * 30
    assert trial.signals["acc"].data[:, 0].tolist() == [0, 0.5, -1]
    assert (trial.id, trial.start_time, [event.onset for event in trial.events]) == ("session", START, [5, 31])


@pytest.mark.parametrize(
    ("name", "saved_as", "modality"), [("EDA", "p01_eda", "eda"), ("BVP", "x", "bvp"), ("TEMP", "x", None)]
)
def test_one_file_is_known_by_its_content_and_its_header_is_no_sample(tmp_path, name, saved_as, modality):
    path = (write_e4(tmp_path, SIGNALS) / f"{name}.csv").rename(f"{saved_as}.csv")
    assert list(read_recording(path).signals) == [modality] * bool(modality)
    (signal,) = read_recording(path, modality=name.lower(), sfreq=SIGNALS[name.lower()].sfreq).signals.values()
    assert signal.data == pytest.approx(SIGNALS[name.lower()].data, abs=1e-3)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_files_saved_again_by_a_spreadsheet_give_the_same(tmp_path, encoding):
    clean = read_recording(folder := write_e4(tmp_path / "e4", SIGNALS, [5]))
    for file in folder.iterdir():
        file.write_text(file.read_text().replace(",", ";").replace(".", ",") + "\n\n", encoding, newline="\r\n")
    again = read_recording(folder)
    assert all(np.array_equal(again.signals[name].data, s.data, equal_nan=True) for name, s in clean.signals.items())
    assert again.events == clean.events


def test_an_absent_empty_or_short_file_costs_only_its_own_signal(tmp_path):
    folder = write_e4(tmp_path / "e4", SIGNALS)
    (folder / "EDA.csv").unlink()
    (folder / "HR.csv").write_text("")
    (folder / "TEMP.csv").write_text(f"{START}\n4\n" + "33\n" * 40)
    trial = read_recording(folder)
    assert (list(trial.signals), trial.duration, np.isnan(trial.signals["temp"].data).mean()) == (
        ["bvp", "temp", "acc"],
        40,
        0.75,
    )
    assert "HR.csv: it holds no samples" in trial.notes[0]


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("EDA", "13/09/2020 12:26\n4\n1\n2\n", r"EDA\.csv: the start .* rewritten"),
        ("EDA", f"{START}\n4\n1\n2\nx\n3\n", r"EDA\.csv, line 5"),
        ("EDA", f"{START + 86400}\n4\n1\n2\n", "EDA starts 86400 s after"),
        ("EDA", "1\n2\n3\n4\n", "does not open with a start time"),
        ("tags", "soon\n", r"tags\.csv, line 1"),
    ],
)
def test_a_damaged_file_is_named(tmp_path, name, text, message):
    (write_e4(tmp_path / "e4", SIGNALS) / f"{name}.csv").write_text(text)
    with pytest.raises(PhysiofuseError, match=message):
        read_recording(tmp_path / "e4")


def test_events_alone_and_a_cut_archive_are_refused(tmp_path):
    with pytest.raises(PhysiofuseError, match="fewer than two beat intervals"):
        read_recording(write_e4(tmp_path / "e4", SIGNALS) / "IBI.csv")
    archive = tmp_path / shutil.make_archive("e4", "zip", "e4")
    archive.write_bytes(archive.read_bytes()[:-30])
    with pytest.raises(PhysiofuseError, match=r"e4\.zip cannot be unpacked"):
        read_recording(archive)


@pytest.mark.parametrize("prefix", ["HR_study_", "subjA"])
def test_renamed_files_are_read_or_listed(tmp_path, prefix):
    for file in list((folder := write_e4(tmp_path / "e4", SIGNALS)).iterdir()):
        file.rename(folder / {"EDA.csv": "gsr.csv", "TEMP.csv": "skin.csv"}.get(file.name, prefix + file.name))
    trial = read_recording(folder)
    assert list(trial.signals) == ["eda", "bvp", "hr", "acc"]
    assert any("left out skin.csv" in note for note in trial.notes)
    assert not read_recording((folder / "gsr.csv").rename("hr_study_p01.csv")).signals
