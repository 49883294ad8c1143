"""The general reader never guesses in silence, and `inspect` says what it finds."""

from pathlib import Path

import matplotlib.image
import numpy as np
import pytest
from scipy.io import savemat

from physiofuse import PhysiofuseError, read_recording
from physiofuse.signals.channels import Channel, recognise
from physiofuse.support.errors import first_line
from tests import devices
from tests.devices import N, rows, wave
from tests.support import write_edf


def read(text, **options):
    Path("a.csv").write_text(text)
    return read_recording("a.csv", **options)


@pytest.mark.parametrize("first", ["1600000000,12", "160,160", "0,0", "1600000000,4.5\n64,3000"])
def test_first_rows_far_outside_the_rest_are_no_samples(first):
    values = wave(3, 0.01, 2)
    trial = read(f"{first}\n" + rows(*values), sfreq=4, modality="eda")
    np.testing.assert_allclose(trial.signals["eda"].data, values, rtol=1e-6)
    assert "far outside all later rows" in trial.notes[0]


def test_counters_clocks_and_flags_are_left_out_even_when_a_modality_is_given():
    signal, count = wave(3, 0.1), np.arange(N)
    jitter = (count * 19.5 + wave(0, 2)[0]).round()
    text = "a,b,c,d,e,f,g\n" + rows(count % 16, 1.6e9 + count / 50, signal[0], count // 70, jitter, 3.3, count / 50)
    trial = read(text, sfreq=50, modality="eda")
    assert trial.signals["eda"].channels == ("c",)
    assert [note.partition(":")[0] for note in trial.notes] == ["left out a, b, e, g", "left out d, f"]
    assert all("with the channels setting" in note for note in trial.notes)
    assert read(text, sfreq=50, channels={"d": "temp"}).signals["temp"].channels == ("d",)


def test_one_skin_sensor_in_three_units_is_one_channel():
    eda, other = wave(3, 0.2), wave(5, 0.2, seed=1)
    text = "GSR raw,GSR (kOhm),GSR (uS),GSR left (kOhm)\n" + rows(
        (eda[0] * 700).round(), 1e3 / eda[0], eda[0], 1e3 / other[0]
    )
    np.testing.assert_allclose(read(text, sfreq=4).signals["eda"].data, np.r_[eda, other], rtol=1e-5)


@pytest.mark.parametrize(
    ("names", "modality"),
    [
        ("II MLII V1 aVF", "ecg"),
        ("RAW_TP9 CB1", "eeg"),
        ("HEO VEO E1-M2", "eog"),
        ("Thor ABD", "resp"),
        ("EEG.RawCq EEG.BatteryPercent E1", None),
    ],
)
def test_everyday_channel_names_are_known(names, modality):
    assert {verdict.modality for verdict in recognise([Channel(name, np.zeros(1), 1) for name in names.split()])} == {
        modality
    }


@pytest.mark.parametrize(
    ("title", "level", "size", "cause"),
    [
        ("Cz (mV)", 0, 20, "microvolts labelled as mV"),
        ("HR", 515, 9, "raw pulse"),
        ("HR", 0, 0, "no contact"),
        ("GSR (uS)", 2500, 9, "nS"),
        ("Temp (C)", 91, 0.1, "degF"),
    ],
)
def test_impossible_values_get_a_note_with_the_likely_cause(title, level, size, cause):
    assert cause in read(f"{title}\n" + rows(wave(level, size)[0]), sfreq=50).notes[0]


def test_impossible_haemoglobin_gets_a_note():
    assert (
        "optodes" in read_recording(write_edf("a.edf", {"S1_D1 hbo": wave(0, 99815, count=256)[0]}, unit="uM")).notes[0]
    )


def test_a_given_rate_keeps_the_true_length_and_an_empty_time_cell_is_filled_in():
    rng = np.random.default_rng(0)
    kept = np.flatnonzero(rng.random(20_000) > 0.007)
    times = (kept // 8 * 8 / 100 + rng.uniform(0, 0.004, len(kept))).round(3)
    assert read("time,EMG\n" + rows(times, kept % 7), sfreq=100).duration == pytest.approx(200, abs=0.2)
    times = [n / 50 if n not in (0, 70) else "" for n in range(N)]
    emg = read("time,EMG\n" + rows(times, wave(0, 9)[0])).signals["emg"]
    assert (emg.sfreq, emg.data.shape, np.isfinite(emg.data).all()) == (50, (1, N), True)


def test_labels_that_differ_by_a_full_stop_are_queried(cli):
    Path("trials.csv").write_text("path,subject,label\na.edf,s1,calm\nb.edf,s2,calm.\n")
    assert "'calm.' looks like 'calm'" in cli("inspect", "trials.csv")[2]


def test_messages_name_the_cause(cli, monkeypatch):
    savemat("a.mat", {"x": np.zeros(3)})
    assert "is a MATLAB file" in cli("inspect", "a.mat")[2]
    assert first_line(ValueError("Try one of:\nthis\nthat")) == "Try one of: this that"
    Path("none.csv").write_text("time,Force\n" + rows(np.arange(N) / 50, wave(0, 1)[0]))
    status, _, err = cli("inspect", "none.csv")
    assert (status, "no signal to use in recording none" in err) == (1, True)
    monkeypatch.setattr("physiofuse.io.parsing.pd.read_csv", lambda *_, **__: np.empty(2**50))
    with pytest.raises(PhysiofuseError, match=r"Memory ran out while reading none\.csv"):
        read_recording("none.csv")


def test_inspect_names_the_device_counts_events_and_draws(cli):
    Path("a.txt").write_text(devices.labchart()[0])
    status, out, _ = cli("inspect", "a.txt", "--plot", "a.png")
    assert (status, "1 recording: LabChart" in out, "4 events: film (2)" in out) == (0, True, True)
    assert matplotlib.image.imread("a.png").std() > 0.05
