import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.vitals import default_measures, errors
from physiofuse import Signal
from physiofuse.features.body import body_frames, measures
from physiofuse.signals.channels import MODALITIES, ON_REQUEST
from tests.bodies import beat_times, skin, wave

TIMES = np.arange(10, 110.0)


def median(signal, modality, name):
    return np.median(measures(signal, modality, TIMES)[name])


@pytest.mark.parametrize("kind", ["ecg", "bvp"])
@pytest.mark.parametrize(("bpm", "jitter"), [(55, 0.02), (110, 0.05)])
def test_rate_and_variability_are_the_planted_ones(kind, bpm, jitter):
    beats = beat_times(120, bpm, jitter=jitter)
    signal = wave(kind, beats, 120, 128)
    assert np.exp(median(signal, kind, "log_rate@1")) == pytest.approx(bpm, abs=1.5)
    jumps = np.abs(np.diff(beats, 2)).mean()
    assert np.exp(median(signal, kind, "log_mean_successive_difference@1")) - 0.003 == pytest.approx(jumps, rel=0.25)


def test_a_pulses_shape_depends_on_neither_its_gain_nor_its_polarity():
    pulse = wave("bvp", beat_times(120), 120, 64)
    plain, changed = (measures(Signal(gain * pulse.data, 64, ["BVP"]), "bvp", TIMES) for gain in (1, -3))
    changed["log_height@1"] -= np.log(3)
    assert all(plain[name] == pytest.approx(changed[name], abs=1e-3) for name in plain)


def test_skin_conductance_has_its_level_slope_and_responses():
    calm, lively = skin(120, 5), skin(120, 5, np.arange(0, 120, 8))
    assert 0.05 * np.sinh(median(calm, "eda", "log_scl@1")) == pytest.approx(5, rel=0.01)
    assert median(calm, "eda", "root_scr_rate@1") == 0
    assert median(lively, "eda", "root_scr_rate@1") ** 2 == pytest.approx(1 / 8, rel=0.1)
    assert median(lively, "eda", "log_phasic_size@1") > median(calm, "eda", "log_phasic_size@1") + 3
    rising = Signal(5 * np.exp(0.002 * np.arange(480) / 4), 4, ["EDA"], "uS")
    assert 1e-3 * np.sinh(median(rising, "eda", "relative_scl_slope@1")) == pytest.approx(0.002, rel=0.03)


def test_breathing_temperature_and_muscles_give_their_closed_forms():
    times = np.arange(120 * 200) / 200
    breath = Signal(3 * np.sin(2 * np.pi * times * 14 / 60) + 0.2 * np.sin(2 * np.pi * 1.2 * times), 200, ["RESP"])
    assert np.exp(median(breath, "resp", "log_rate@1")) == pytest.approx(14, abs=0.2)
    assert np.exp(median(breath, "resp", "log_depth@1")) == pytest.approx(3 / 2**0.5, rel=0.05)
    cooling = Signal(34 - 0.01 * times, 200, ["TEMP"])
    assert median(cooling, "temp", "level@1") == pytest.approx(34 - 0.01 * np.median(TIMES), abs=0.01)
    assert 2e-3 * np.sinh(median(cooling, "temp", "slope@1")) == pytest.approx(-0.01, rel=0.01)
    burst = Signal(500 + np.where(times > 60, 40, 4) * np.sin(2 * np.pi * 45 * times), 200, ["EMG"])
    envelope = np.exp(measures(burst, "emg", np.array([30, 90]))["log_envelope@1"][0])
    assert envelope == pytest.approx(np.array([4, 40]) / 2**0.5, rel=0.03)


@given(
    st.sampled_from([*MODALITIES[1:], *ON_REQUEST, "aux_mine"]),
    st.sampled_from([1, 4, 25, 128]),
    st.floats(2, 12),
    st.sampled_from([0, 1e-6, 1, 1e6]),
)
def test_any_signal_gives_a_frame_for_every_window_and_only_beats_are_masked(modality, sfreq, seconds, size):
    signal = Signal(size * np.random.default_rng(0).normal(size=(2, int(np.ceil(seconds * sfreq)))), sfreq, "ab")
    frames = body_frames(signal, modality, np.arange(1, seconds - 1 + 1e-6, 0.5), default_measures())
    assert frames.shape[:2] == (int((seconds - 2) / 0.5 + 1e-6) + 1, 1 if modality in ("ecg", "bvp") else 2)
    assert not np.isinf(frames).any() if modality in ("ecg", "bvp") else np.isfinite(frames).all()


def test_rates_agree_with_a_bedside_monitor_and_the_authors_breath_marks(real_data):
    table = errors(real_data / "bidmc.zip")
    assert (table["median error"] <= 1).all()
    assert (table["masked"] <= 0.2).all()
