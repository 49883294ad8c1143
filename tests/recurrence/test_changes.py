import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.changes import alarms, recordings
from physiofuse import PhysiofuseError, Trial
from physiofuse.recurrence import ChangeDetector
from tests.support import named, noise, write_edf


def recording(changes_at=None, seconds=150):
    signals = {
        "eeg": noise(0, seconds=seconds),
        "emg": noise(1, ["EMG1", "EMG2"], seconds, 125.5),
        "eda": noise(2, ["EDA"], seconds, 4),
    }
    if changes_at:
        signals["emg"].data[:, round(changes_at * 125.5) :] *= 4
    return signals


def detect(signals, **options):
    detector = ChangeDetector(Trial({name: signal.crop(0, 60) for name, signal in signals.items()}), **options)
    return detector, {name: signal.crop(60).data for name, signal in signals.items()}


def test_a_planted_change_raises_one_alarm_with_its_onset_and_modality():
    detector, rest = detect(recording(100))
    (change,) = detector.update(rest)
    assert (change.modality, 100 < change.time < 120) == ("emg", True)
    assert change.onset == pytest.approx(100, abs=3)
    assert detector.names == ["eeg", "emg", "eda", "joint"]
    changed, steady = (detector.recurrence_plot(modality=name)[:95, 105:].mean() for name in ("emg", "eeg"))
    assert changed < 0.05 < 0.3 < steady


@settings(max_examples=3)
@given(seed=st.integers(0, 99))
def test_chunks_of_any_size_give_the_same_as_the_whole(seed):
    (whole, rest), (chunked, _) = detect(recording(100)), detect(recording(100))
    rng = np.random.default_rng(seed)
    pieces = {
        name: np.split(data, np.sort(rng.integers(data.shape[1], size=40)), axis=1) for name, data in rest.items()
    }
    found = [change for n in range(41) for name in pieces for change in chunked.update({name: pieces[name][n]})]
    assert found == whole.update(rest)
    assert np.array_equal(chunked.statistics, whole.statistics)


def test_steady_data_keeps_within_the_false_alarm_rate_and_a_higher_rate_is_quicker():
    detector, rest = detect(recording(seconds=900))
    assert detector.update(rest) == []
    strict, loose = (detect(recording(100), false_alarms_per_hour=rate) for rate in (0.05, 30))
    assert loose[0].update(loose[1])[-1].time < strict[0].update(strict[1])[-1].time


def test_a_dropout_is_no_change_and_a_wrong_chunk_is_refused():
    detector, rest = detect(recording())
    rest["emg"][:, 2000:6000] = np.nan
    assert detector.update(rest) == []
    with pytest.raises(PhysiofuseError, match=r"eeg of shape \(3, 9\).*eeg \(11\)"):
        detector.update({"eeg": np.zeros((3, 9))})


def test_the_command_writes_changes_in_the_files_time_and_a_figure(cli, tmp_path):
    eeg = noise(0, seconds=150)
    eeg.data[:, 110 * 128 :] *= 3
    write_edf(tmp_path / "a.edf", named(eeg))
    assert cli("changes", "a.edf", "--calibration", "10:70", "--out", "out.csv")[0] == 0
    assert pd.read_csv("out.csv")["onset"].tolist() == pytest.approx([110], abs=3)
    assert (tmp_path / "out.png").stat().st_size > 10_000
    assert "lasts 150 s" in cli("changes", "a.edf", "--calibration", "0:200")[2]
    assert "never overwritten" in cli("changes", "a.edf", "--calibration", "0:60", "--out", "a.edf")[2]
    assert "also the figure's name" in cli("changes", "a.edf", "--calibration", "0:60", "--out", "a.png")[2]


@pytest.mark.parametrize("value", [0, np.nan])
def test_the_command_says_when_it_was_blind(cli, value):
    eeg = noise(0, ["Fp1", "Fp2"], seconds=100).data
    eeg[:, 70 * 128 :] = value
    np.savetxt("a.csv", eeg.T, delimiter=",", header="Fp1,Fp2")
    assert "eeg was flat or missing for 30 of 40 s" in cli("changes", "a.csv", "--calibration=0:60", "--sfreq=128")[2]


def test_real_tasks_are_found_with_few_false_alarms(real_data):
    found = [alarms(*pair, ("eeg", "ecg")) for pair in recordings(real_data / "eegmat")]
    assert sum((times > 120).any() for times in found) >= 14
    assert sum((times <= 120).sum() for times in found) <= 3


def test_the_command_runs_on_real_fnirs(cli, real_data):
    status, out, _ = cli(
        "changes", real_data / "fnirs/neuro_run01.snirf", "--calibration", "90:150", "--figure", "a.png"
    )
    assert (status, out.splitlines()[0]) == (0, "time,onset,modality")
