import io
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import physiofuse
from physiofuse import PhysiofuseError, Signal, Trial
from physiofuse.features.body import measures as frame_measures
from physiofuse.signals.channels import MODALITIES, ON_REQUEST
from physiofuse.signals.contents import Event
from tests.bodies import beat_times, wave
from tests.support import named, write_edf


def table_of(segment_s=30, **signals):
    return physiofuse.measures(Trial(signals), segment_s=segment_s)


@pytest.mark.parametrize(("kind", "sfreq"), [("ecg", 250), ("bvp", 128)])
def test_heart_rate_and_variability_are_those_of_the_planted_beats(kind, sfreq):
    beats = beat_times(180, 65, jitter=0.04)
    table = table_of(60, **{kind: wave(kind, beats, 180, sfreq)})
    intervals = 1000 * np.diff(beats[(beats >= 60) & (beats < 120)])
    row, differences = table.iloc[1], np.diff(intervals)
    assert row["hr_bpm"] == pytest.approx(60_000 / intervals.mean(), rel=0.005)
    assert row["rmssd_ms"] == pytest.approx(np.sqrt(np.mean(differences**2)), rel=0.05)
    assert row["sdnn_ms"] == pytest.approx(intervals.std(ddof=1), rel=0.05)
    assert row["pnn50_pct"] == pytest.approx(100 * np.mean(np.abs(differences) > 50), abs=5)
    assert (row["heart_source"], row["heart_usable"] > 0.95, np.isnan(row["lf_ms2"])) == (kind, True, True)


def test_interpolation_removes_the_rounding_of_a_slow_ecg_which_is_noted(monkeypatch):
    beats, notes = beat_times(120, 70, jitter=0.005), []
    monkeypatch.setattr("physiofuse.physiology.table.log.warning", notes.append)
    trial, planted = Trial({"ecg": wave("ecg", beats, 120, 100)}), 1000 * np.sqrt(np.mean(np.diff(beats, 2) ** 2))
    rounded, exact = (
        physiofuse.measures(trial, segment_s=None, interpolate=value)["rmssd_ms"].item() for value in (False, True)
    )
    assert (exact, rounded) == pytest.approx((planted, np.hypot(planted, 10 / 2**0.5)), rel=0.1)
    assert ["about 7.1 ms" in note for note in notes] == [True]


def test_lf_and_hf_power_are_half_the_squares_of_the_planted_swings():
    beats = [0.5]
    while beats[-1] < 299:
        beats.append(beats[-1] + 0.8 + np.sin(2 * np.pi * beats[-1] * np.array([0.1, 0.25])) @ [0.04, 0.02])
    row = table_of(None, ecg=wave("ecg", np.array(beats), 300, 250)).iloc[0]
    assert (row["lf_ms2"], row["hf_ms2"]) == pytest.approx((40**2 / 2, 20**2 / 2), rel=0.05)


def responses(gap_s, drift=0.0):
    times = np.arange(300 * 32) / 32
    since = (times[:, None] - 30 - gap_s * np.arange(10)).clip(min=0)
    level = 5 + drift * times + 0.3 * (np.exp(-since / 4) - np.exp(-since / 0.75)).sum(axis=1)
    return Signal(level + np.random.default_rng(0).normal(0, 0.002, len(times)), 32, ["EDA"], "uS")


@pytest.mark.parametrize(("gap_s", "drift"), [(25, 0), (3, 0), (4, 0.012)])
def test_responses_are_counted_when_they_pile_up_and_a_drift_is_none(gap_s, drift):
    signal = responses(gap_s, drift)
    row = table_of(None, eda=signal).iloc[0]
    assert (row["scr_per_min"], row["scl_us"]) == pytest.approx((10 / 5, signal.data.mean()), rel=0.01)
    rate = frame_measures(signal, "eda", np.arange(0, 300, 0.25))["root_large_scr_rate@2"] ** 2
    assert rate.sum() / 4 == pytest.approx(10, abs=0.1)


def test_a_responses_amplitude_is_from_trough_to_peak():
    since = np.arange(0, 10, 0.01)
    planted = 0.3 * (np.exp(-since / 4) - np.exp(-since / 0.75)).max()
    assert table_of(None, eda=responses(25))["scr_amplitude_us"].item() == pytest.approx(planted, rel=0.05)


@pytest.mark.parametrize("ripple", [0, 0.01])
def test_breathing_has_its_rate_and_a_held_breath_is_no_panting(ripple):
    times = np.arange(180 * 25) / 25
    belt = np.sin(2 * np.pi * times / 4) * ((times < 60) | (times >= 120)) + ripple * np.sin(2 * np.pi * 0.95 * times)
    signal = Signal(belt + np.random.default_rng(0).normal(0, 0.003, len(times)), 25, ["RESP"])
    rates = table_of(resp=signal)["resp_per_min"]
    assert rates[[0, 5]].tolist() == pytest.approx([15, 15], rel=0.02)
    assert rates[[2, 3]].max() < 3
    assert np.exp(frame_measures(signal, "resp", np.array([90]))["log_rate@2"]).item() < 3


def test_temperature_muscles_movement_and_eeg_have_their_closed_forms():
    def sine(hz):
        return np.sin(2 * np.pi * hz * np.arange(30 * 200) / 200)

    row = table_of(
        temp=Signal(np.linspace(33, 34, 120), 4, ["TEMP"], "degC"),
        emg=Signal(300 + 40 * sine(45), 200, ["EMG"], "uV"),
        acc=Signal([0.3 * sine(2), 0.4 * sine(3), 1 + 0 * sine(1)], 200, "xyz", "g"),
        eeg=Signal([10 * sine(10) + 4 * sine(20), 20 * sine(10) + 4 * sine(20)], 200, ["F3", "F4"], "uV"),
    ).iloc[0]
    expected = {"temp_c": 33.5, "emg_rms_uv": 40 / 2**0.5, "movement_g": 0.5 / 2**0.5, "eeg_alpha_uv2": (50 + 200) / 2}
    expected |= {"eeg_beta_uv2": 8, "frontal_alpha_asymmetry": np.log(4)}
    assert row[list(expected)].to_dict() == pytest.approx(expected, rel=0.02)


def test_what_a_poor_signal_cannot_give_is_empty():
    ecg, eda = wave("ecg", beat_times(120), 120, 250), responses(25).crop(0, 120)
    ecg.data[:, 30 * 250 : 60 * 250] = np.random.default_rng(0).normal(0, ecg.data.std(), 30 * 250)
    eda.data[:, 60 * 32 : 70 * 32] = 0
    table = physiofuse.measures(Trial({"ecg": ecg, "eda": eda}, events=(Event(90, 30, "BAD"),)))
    assert table["rmssd_ms"].notna().tolist() == [True, False, True, False]
    assert table["eda_usable"].tolist() == pytest.approx([1, 1, 2 / 3, 0], abs=0.01)
    assert table["scl_us"][2] == pytest.approx(eda.crop(70, 20).data.mean(), rel=0.01)
    counts = table_of(eda=replace(eda, unit="counts"))
    assert (counts["scr_per_min"].isna().all(), counts["eda_usable"].max()) == (True, 0)


@given(
    st.sampled_from([m for m in (*MODALITIES, *ON_REQUEST) if m not in ("eog", "fnirs", "pupil", "ecg", "bvp")]),
    st.sampled_from([1, 4, 25, 128]),
    st.floats(2, 40),
    st.sampled_from([0, 1, 1e6, np.nan]),
)
def test_any_signal_gives_rows_without_infinite_values(modality, sfreq, seconds, size):
    data = size * np.random.default_rng(0).normal(size=(2, int(np.ceil(seconds * sfreq))))
    table = table_of(10, **{modality: Signal(data, sfreq, "ab")})
    assert len(table) >= 1
    assert not np.isinf(table.select_dtypes("number")).any(axis=None)


def test_the_command_takes_a_manifest_and_never_writes_over_it(cli):
    write_edf("a.edf", named(wave("ecg", beat_times(100, 80), 100, 250)))
    rows = {"path": "a.edf", "subject": "01", "trial": ["x", "y"], "label": ["=rest", "task"], "onset": [5, 40]}
    pd.DataFrame(rows).assign(duration=[30, 60]).to_csv("trials.csv", index=False)
    table = pd.read_csv(io.StringIO(cli("measures", "trials.csv")[1]), dtype={"subject": str})
    assert table[["subject", "trial", "start", "label"]].to_numpy().tolist() == [
        ["01", "x", 0, "'=rest"],
        ["01", "y", 0, "task"],
        ["01", "y", 30, "task"],
    ]
    assert table["hr_bpm"].tolist() == pytest.approx([80] * 3, rel=0.03)
    assert [cli("measures", "trials.csv", "--out", out)[0] for out in ("m.csv", "m.csv", "a.edf")] == [0, 0, 1]
    with pytest.raises(PhysiofuseError, match="2 s or more"):
        physiofuse.measures("a.edf", segment_s=0.5)
