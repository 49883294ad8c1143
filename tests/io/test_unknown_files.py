"""The general reader never guesses in silence, and `inspect` says what it finds."""

from pathlib import Path

import matplotlib.image
import numpy as np
import pandas as pd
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


def test_a_sensors_state_is_left_out_though_it_bears_the_signals_name_and_a_dead_channel_is_not():
    count, (ecg, eda) = np.arange(N), wave(3, 0.1, 2)
    text = "ECG,ECG2,ECG_ts,ECG_leadoff,GSR_n,EDA,EDA_range,board_temp\n"
    trial = read(text + rows(ecg, 0, 1.7e9 + count / 50, count // 90, count % 64, eda, 2, ecg + 35), sfreq=50)
    assert {name: s.channels for name, s in trial.signals.items()} == {"ecg": ("ECG", "ECG2"), "eda": ("EDA",)}


def test_countdowns_and_clocks_that_wrap_are_left_out():
    count = np.arange(N)
    text = rows(wave(0, 9)[0], N - count, (count * 0.9 + 55).round(2) % 60, (count * 20 + count % 3) % 1024)
    assert read(text, sfreq=50, modality="ecg").signals["ecg"].channels == ("ch1",)


@pytest.mark.parametrize(
    ("modality", "values"), [("spo2", wave(97, 0.7, digits=0)[0]), ("temp", 33 + np.arange(N) / 512)]
)
def test_a_lone_vital_sign_is_no_status_and_no_clock(modality, values):
    assert read(rows(values), sfreq=1, modality=modality).signals[modality].data[0] == pytest.approx(values)


def test_a_rate_below_a_start_and_a_total_at_the_end_are_no_samples():
    values = wave(3, 1)[0]
    trial = read("EDA\n1700000000\n32\n" + rows(values) + f"{values.sum()}\n", sfreq=32)
    np.testing.assert_allclose(trial.signals["eda"].data[0], np.r_[values, np.nan], rtol=1e-6)


def test_a_row_of_units_may_hold_one_that_we_do_not_know():
    ecg = wave(0, 1)
    trial = read("time,ECG,Gyro\ns,mV,deg/s\n" + rows(np.arange(N) / 50, ecg[0], ecg[0]), modality="ecg")
    np.testing.assert_allclose(trial.signals["ecg"].data, ecg * 1e3, rtol=1e-6)


def stamps(start, layout):
    return (pd.Timestamp(start) + pd.to_timedelta(np.arange(N) / 4, "s")).strftime(layout).tolist()


@pytest.mark.parametrize(
    ("title", "times"),
    [
        ("Time (hh:mm:ss)", stamps("23:59:50", "%H:%M:%S.%f")),
        ("time", stamps("10:59:50", "%M:%S.%f")),
        ("timestamp_utc", stamps("2023-11-14 23:59:50", "%m/%d/%Y %H:%M:%S.%f")),
        ("LocalTimestamp", stamps("2023-11-14 12:00", "%d.%m.%Y %H:%M:%S.%f")),
        ("time", 45244.5 + np.arange(N) / 4 / 86400),
        ("Time (h)", np.arange(N) / 4 / 3600),
    ],
)
def test_everyday_time_columns_give_the_rate(title, times):
    eda = read(f"Reaction time,{title},EDA\n" + rows(np.arange(N) // 9 / 10, times, wave(3, 0.1)[0])).signals["eda"]
    assert (eda.sfreq, eda.data.shape) == (4, (1, N))


def test_short_gaps_show_through_jitter():
    kept = np.delete(np.arange(2560), np.r_[500:520, 1500:1520])
    times = kept / 128 + np.random.default_rng(0).uniform(0, 0.006, len(kept))
    ecg = read("time,ECG\n" + rows(times.round(4), kept % 11)).signals["ecg"]
    assert (ecg.sfreq, np.isnan(ecg.data).sum()) == (128, pytest.approx(40, abs=2))


def test_several_stated_rates_and_channels_that_share_a_column_are_queried():
    values = wave(3, 0.1)[0]
    assert "several rates" in read("# ECG sample rate: 250\n# EDA sample rate: 4\nEDA\n" + rows(values)).notes[0]
    with pytest.raises(PhysiofuseError, match="channels take turns"):
        read("time,channel,EEG\n" + rows(np.arange(N) // 2 / 100, ["Fp1", "Fp2"] * (N // 2), values))
