from itertools import groupby

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.spatial.distance import cdist

from physiofuse import PhysiofuseError
from physiofuse.recurrence import joint_recurrence
from physiofuse.recurrence.embedding import choose_delay, choose_dimension
from physiofuse.recurrence.plots import _pack, joint_measures


def plot_of(samples, dim, delay, states, rate):
    points = np.stack([samples[k * delay : k * delay + states] for k in range(dim)], axis=1)
    distances = cdist(points, points, "cityblock")
    return distances < np.sort(distances, axis=None)[int(rate * (states * states - 1))]


def counted(lines, least, mean_lengths):
    runs = [len(list(run)) for line in lines for on, run in groupby(line) if on]
    long = [run for run in runs if run >= least]
    return sum(long) / max(len(long) if mean_lengths else sum(runs), 1)


@given(
    seed=st.integers(0, 99),
    samples=st.sampled_from([8, 14, 70, 71, 140]),
    rate=st.sampled_from([0.01, 0.1, 0.5, 1.0]),
    least=st.integers(1, 4),
    mean_lengths=st.booleans(),
    quantised=st.booleans(),
)
def test_measures_equal_a_brute_force_count(seed, samples, rate, least, mean_lengths, quantised):
    window = np.random.default_rng(seed).normal(size=(2, samples)).cumsum(axis=1)
    window, states = window.round() if quantised else window, samples - 6
    options = {"recurrence_rate": rate, "min_line": least, "mean_lengths": mean_lengths}
    jdet, jlam = joint_recurrence(window, dim=[3, 2], delay=[3, 1], **options)
    plots = [plot_of(window[0], 3, 3, states, rate), plot_of(window[1], 2, 1, states, rate)]
    for u, v in [(0, 0), (1, 0)]:
        joint = plots[u] & plots[v]
        diagonals = [joint.diagonal(k) for k in range(1 - states, states) if k]
        assert jdet[u, v] == pytest.approx(counted(diagonals, least, mean_lengths))
        assert jlam[u, v] == pytest.approx(counted(joint.T, least, mean_lengths))


def test_measures_equal_pyunicorns():
    timeseries = pytest.importorskip("pyunicorn.timeseries", reason="pyunicorn is in the bench extra")
    window = np.random.default_rng(0).normal(size=(2, 300)).cumsum(axis=1).astype(np.float32)
    options = {"metric": ("manhattan",) * 2, "recurrence_rate": (0.1, 0.1), "dim": (3, 3), "tau": (2, 2)}
    plot = timeseries.JointRecurrencePlot(*window, silence_level=3, **options)
    jdet, jlam = joint_recurrence(window, dim=3, delay=2, recurrence_rate=0.1)
    assert (jdet[0, 1], jlam[0, 1]) == pytest.approx((plot.determinism(3), plot.laminarity(3)))


def test_coupled_chaotic_oscillators_score_above_uncoupled_ones():
    def scores(coupling):
        def roessler(_, s):
            pull = coupling * (s[0] - s[3])
            first = [-s[1] - s[2], s[0] + 0.2 * s[1], 0.2 + s[2] * (s[0] - 5.7)]
            return [*first, -1.1 * s[4] - s[5] + pull, 1.1 * s[3] + 0.2 * s[4], 0.2 + s[5] * (s[3] - 5.7)]

        path = solve_ivp(roessler, (0, 300), [1, 1, 0, -4, 2, 0], t_eval=np.linspace(60, 300, 800)).y
        return np.array(joint_recurrence(path[[0, 3]], dim=3, delay=5, recurrence_rate=0.05))[:, 0, 1]

    assert (scores(1.0) > scores(0.0)).all()


def test_a_flat_channel_and_a_full_plot_have_defined_values():
    window = np.stack([np.ones(80), np.sin(np.arange(80))])
    assert not np.array(joint_recurrence(window, dim=2, delay=1, recurrence_rate=0.1))[:, 0].any()
    full = joint_measures(_pack(np.pad(np.ones((70, 70), bool), ((0, 0), (0, 58))))[None], 3, False)
    assert {name: value.item() for name, value in full.items()} == {"jdet": 1 - 6 / (70 * 69), "jlam": 1, "jrr": 1}


def test_float32_and_strided_input_give_the_same():
    wide = np.random.default_rng(0).normal(size=(200, 3)).cumsum(axis=0).astype(np.float32)
    strided, plain = wide.T[:, ::2], np.array(wide.T[:, ::2], dtype=float, order="C")
    assert np.array_equal(*(joint_recurrence(w, dim=2, delay=2, recurrence_rate=0.1) for w in (strided, plain)))


@pytest.mark.parametrize("samples", [5, 100_000])
def test_too_short_or_too_long_a_window_is_refused(samples):
    with pytest.raises(PhysiofuseError, match="2 to 8192 are allowed"):
        joint_recurrence(np.zeros((2, samples)), dim=3, delay=4, recurrence_rate=0.1)


def test_a_noisy_sine_gets_a_quarter_period_and_the_henon_map_two_dimensions():
    sine = np.sin(2 * np.pi * np.arange(20_000) / 40) + 0.3 * np.random.default_rng(0).normal(size=20_000)
    assert choose_delay(sine, 30) == pytest.approx(10, abs=1)
    henon = [0.1, 0.1]
    for _ in range(600):
        henon.append(1 - 1.4 * henon[-1] ** 2 + 0.3 * henon[-2])
    assert choose_dimension(np.array(henon[50:]), 1, 6) == 2
