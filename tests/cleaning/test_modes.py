import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import CubicSpline
from scipy.signal import argrelextrema

from physiofuse.cleaning.modes import hilbert_traces
from physiofuse.preprocessing import emd

TIMES = np.arange(2000) / 200


@given(seed=st.integers(0, 99), envelope=st.sampled_from(["linear", "cubic"]))
def test_one_sift_subtracts_the_mean_of_scipys_envelopes(seed, envelope):
    samples, times, mean = np.random.default_rng(seed).normal(size=80), np.arange(80), 0
    for compare, outer in ((np.greater, max), (np.less, min)):
        knots = argrelextrema(samples, compare)[0]
        values = [outer(samples[0], samples[knots[0]]), *samples[knots], outer(samples[-1], samples[knots[-1]])]
        knots = [0, *knots, 79]
        mean += (
            np.interp(times, knots, values)
            if envelope == "linear"
            else CubicSpline(knots, values, bc_type="natural")(times)
        )
    assert emd(samples, max_sifts=1, envelope=envelope)[0][0] == pytest.approx(samples - mean / 2)


@pytest.mark.parametrize("envelope", ["linear", "cubic"])
def test_two_tones_and_a_trend_come_apart(envelope):
    fast, slow = np.sin(2 * np.pi * 20 * TIMES), 2 * np.sin(2 * np.pi * 1.5 * TIMES)
    modes, _ = emd(fast + slow + TIMES, envelope=envelope)
    assert min(np.corrcoef(modes[0], fast)[0, 1], np.corrcoef(modes[1:4].sum(axis=0), slow)[0, 1]) > 0.97


@pytest.mark.parametrize(
    ("samples", "has_modes"),
    [
        (np.full(500, 3.3), False),
        (np.arange(500.0), False),
        (np.repeat(np.arange(50), 10), False),
        (np.array([]), False),
        (np.array([1, 2]), False),
        (np.tile([0, 0, 5, 5], 100), True),
        (np.random.default_rng(0).integers(-30000, 30000, 500).astype(np.int16), True),
    ],
)
def test_awkward_signals_end_and_sum_to_the_input(samples, has_modes):
    before = samples.copy()
    modes, residue = emd(samples)
    assert (len(modes) > 0, modes.shape[1]) == (has_modes, len(samples))
    assert modes.sum(axis=0) + residue == pytest.approx(before, abs=1e-8)
    assert np.array_equal(samples, before)


def test_hilbert_traces_follow_a_swelling_chirp():
    amplitude, frequency = hilbert_traces(((1 + TIMES) * np.sin(2 * np.pi * (5 * TIMES + TIMES**2)))[None], 200)
    assert amplitude[0, 300:-300] == pytest.approx(1 + TIMES[300:-300], rel=0.02)
    assert frequency[0, 300:-300] == pytest.approx(5 + 2 * TIMES[300:-300], rel=0.03)
