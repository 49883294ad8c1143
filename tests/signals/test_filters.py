import numpy as np
import pytest
from scipy.signal import butter, sosfiltfilt

from physiofuse.signals import filters


def sine(hz, sfreq, seconds=20):
    return np.sin(2 * np.pi * hz * np.arange(round(seconds * sfreq)) / sfreq)[None]


def test_bandpass_and_notch_keep_the_wanted_wave_in_phase():
    wanted = sine(10, 500)
    passed = filters.bandpass(wanted + sine(0.1, 500) + sine(90, 500) + 1e4, 500, 1, 45)
    notched = filters.notch(wanted + sine(50, 500) + sine(150, 500), 500, 50)
    for found in (passed, notched):
        assert found[:, 1500:-1500] == pytest.approx(wanted[:, 1500:-1500], abs=0.01)


@pytest.mark.parametrize("sfreq", [125, 500, 2048, 199.937])
def test_resampling_keeps_time_and_level_and_does_not_alias(sfreq):
    alias = sine(90, sfreq, 200) if sfreq > 180 else 0
    found = filters.resample(sine(5, sfreq, 200) + alias + 3e4, sfreq, 128)
    assert found[:, 64:25000] == pytest.approx(sine(5, 128, 200)[:, 64:25000] + 3e4, abs=0.02)


@pytest.mark.parametrize("shape", [(1,), (2,), (40,), (3, 900), (2, 3, 500)])
@pytest.mark.parametrize(("low", "high"), [(0.5, 8), (None, 3), (1, None)])
def test_bandpass_equals_scipys_sosfiltfilt(shape, low, high):
    data = 50 + np.random.default_rng(0).normal(size=shape)
    kind = "bandpass" if low and high else "highpass" if low else "lowpass"
    sos = butter(4, (low, high) if low and high else low or high, kind, fs=64, output="sos")
    pad = min(shape[-1] - 1, round(3 * 64 / (low or high)))
    expected = sosfiltfilt(sos, data, padlen=pad, padtype="even" if low else "odd")
    assert filters.bandpass(data, 64, low, high) == pytest.approx(expected, abs=1e-9)
