"""BIDS as its specification has it. Each sample holds its own true time."""

import json
from pathlib import Path

import edfio
import numpy as np
import pytest

from physiofuse import PhysiofuseError, Trial, read_recording
from tests.support import configure

EEG = "sub-01/eeg/sub-01_task-a"


def write(name, content):
    (path := Path("study", name)).parent.mkdir(parents=True, exist_ok=True)
    Path("study/dataset_description.json").write_text("{}")
    if isinstance(content, str):
        path.write_text(content)
    else:
        edfio.Edf(content).write(path)


def ramp(label, start=0, unit="uV"):
    return edfio.EdfSignal(start + np.arange(3000) / 50, 50, label=label, physical_dimension=unit)


def physio(stem, start):
    write(f"{stem}_physio.json", json.dumps({"SamplingFrequency": 10, "StartTime": start, "Columns": ["respiratory"]}))
    np.savetxt(f"study/{stem}_physio.tsv.gz", start + np.arange(600) / 10)


def events(name, *rows):
    write(f"{name}_events.tsv", "onset\tduration\ttrial_type\n" + "".join("{}\t{}\t{}\n".format(*row) for row in rows))


def trials(*keys):
    return [item for item in configure("data=bids", "data.root=study", *keys).data.trials() if isinstance(item, Trial)]


def test_the_channels_table_gives_types_units_and_bad_channels():
    table = {"Cz": "EEG uV good", "Pz": "EEG uV bad", "ECG1": "EEG uV good", "A": "PPG n/a good", "B": "PUPIL mm good"}
    table |= {"C": "EYEGAZE n/a good", "D": "GSR kOhm good"}
    write(f"{EEG}_eeg.edf", [ramp(name, 200, unit="") for name in table])
    lines = ["name type units status", *(f"{name} {row}" for name, row in table.items())]
    write("task-a_channels.tsv", "\n".join(lines).replace(" ", "\t"))
    signals = trials("data.target=task")[0].signals
    channels = {modality: signal.channels for modality, signal in signals.items()}
    assert channels == {"eeg": ("Cz", "ECG1"), "eda": ("D",), "bvp": ("A",), "pupil": ("B",)}
    assert (signals["eda"].data[0, 0], signals["eda"].unit) == (pytest.approx(5, abs=0.01), "uS")


def test_devices_of_one_run_are_joined_at_their_acquisition_times_and_runs_are_ranked_by_them():
    scans = {f"{EEG}_eeg.edf": (0, "Cz"), "sub-01/eeg/sub-01_task-z_eeg.edf": (-9, "Cz")}
    scans |= {f"sub-01/emg/sub-01_task-a_recording-{side}_emg.edf": (at, "EMG") for side, at in (("l", 5), ("r", 8))}
    for name, (start, label) in scans.items():
        write(name, [ramp(label, start)])
    lines = (f"{name[7:]}\t2024-01-01T10:00:{10 + start:02d}\n" for name, (start, _) in scans.items())
    write("sub-01/sub-01_scans.tsv", "filename\tacq_time\n" + "".join(lines))
    earlier, later = trials("data.target=task")
    assert (earlier.label, later.label, earlier.order < later.order) == ("z", "a", True)
    assert later.signals["emg"].channels == ("EMG", "EMG (r)")
    assert later.signals["emg"].data[:, 20 * 50] == pytest.approx([20, 20], abs=0.01)


def test_an_events_file_applies_from_above_unless_it_names_another_entity():
    events("task-a", (10, 10, "shared"))
    events(f"{EEG}_acq-dry", (10, 10, "own"))
    for stem in (EEG, f"{EEG}_acq-dry"):
        write(f"{stem}_eeg.edf", [ramp("Cz")])
    physio("sub-01/func/sub-01_task-a_dir-AP", 0)
    labels = {trial.id: trial.label for trial in trials()}
    assert labels == {"task-a@10": "shared", "task-a_acq-dry@10": "own", "task-a_dir-AP@10": "shared"}
    assert read_recording("study/sub-01/func/sub-01_task-a_dir-AP_physio.tsv.gz").events[0].text == "shared"


def test_times_before_zero_keep_their_meaning():
    physio("sub-01/beh/sub-01_task-a", -30)
    events("sub-01/beh/sub-01_task-a", (-50, 25, "rest"), (-25, 10, "task"))
    (trial,) = trials("data.baseline_event=rest")
    assert (trial.id, trial.signals["resp"].data[0, 0]) == ("task-a@-25", pytest.approx(-25))
    assert trial.baseline["resp"].data[0, [0, -1]] == pytest.approx([-30, -25.1])
    events("sub-01/beh/sub-01_task-a", (-50, 10, "rest"), (-25, 10, "task"))
    (trial,) = trials("data.baseline_event=rest")
    assert (trial.baseline, "before the recording began" in trial.notes[-1]) == ({}, True)


def test_two_spellings_of_a_label_are_refused():
    write(f"{EEG}_eeg.edf", [ramp("Cz")])
    events(EEG, (0, 10, "rest"), (20, 10, "Rest"))
    with pytest.raises(PhysiofuseError, match=r"'Rest' of trial task-a@20.*looks like 'rest'"):
        trials()


def test_an_unclear_acquisition_time_is_refused_where_it_would_place_a_file():
    write(f"{EEG}_eeg.edf", [ramp("Cz")])
    write("sub-01/sub-01_scans.tsv", f"Filename\tAcq Time\n{EEG[7:]}_eeg.edf\t01/02/2024 10:00\n")
    assert "ranked by their names" in str(trials("data.target=task")[0].notes)
    write("sub-01/emg/sub-01_task-a_emg.edf", [ramp("EMG")])
    with pytest.raises(PhysiofuseError, match="'01/02/2024 10:00' in _scans"):
        trials("data.target=task")
