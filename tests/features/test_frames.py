import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from physiofuse import PhysiofuseError
from physiofuse.features.examples import segments
from physiofuse.features.frames import band_powers, cut, frame_count, power_spectra
from physiofuse.features.scaling import Scaler

NO_GAPS = np.empty((0, 2))


def test_a_minute_has_the_papers_117_frames():
    assert frame_count(60, 2, 0.5) == 117


def test_spectra_equal_scipys():
    data = np.random.default_rng(0).normal(size=(2, 1280)) + 5
    _, _, expected = signal.spectrogram(data, 128, "hann", 256, 192)
    _, found = power_spectra(cut(data, 128, 17, 2, 0.5), 128)
    assert found[..., 1:-1] == pytest.approx(np.moveaxis(expected, -1, 0)[..., 1:-1], rel=1e-4)


def test_frames_do_not_drift_when_the_hop_is_no_whole_number_of_samples():
    times = np.arange(125 * 600)[None] / 125
    assert cut(times, 125, 1197, 2, 0.5)[:, 0, 0] == pytest.approx(np.arange(1197) * 0.5, abs=0.005)


def test_an_empty_band_names_the_settings_to_change():
    with pytest.raises(PhysiofuseError, match=r"slow.*method\.bands.*method\.window_s"):
        band_powers(np.ones((1, 1, 128)), 128, {"slow": (0.1, 0.4)})


@given(duration=st.floats(3, 70), hop=st.sampled_from([0.3, 0.5, 2.0]), segment=st.sampled_from([2.0, 3.3, 10, None]))
def test_segments_share_no_sample_and_their_frames_lie_inside_them(duration, hop, segment):
    table = segments(duration, NO_GAPS, 2.0, hop, segment)
    ends = (table["start"] + table["duration"]).to_numpy()
    assert (table["stop"] > table["first"]).all()
    assert ((table["stop"] - 1) * hop + 2 <= ends + 1e-5).all()
    assert (ends[:-1] <= table["start"].to_numpy()[1:] + 1e-5).all()
    assert ends[-1] <= duration + 1e-5


def test_segments_that_are_largely_missing_are_left_out():
    assert segments(30, np.array([[1, 2], [12, 18]]), 2, 0.5, 10)["start"].tolist() == [0, 20]


@pytest.mark.parametrize("sizes", [[1, 30, 19], [1, 9000, 5, 7000, 19]])
def test_scaler_over_chunks_equals_the_statistics_of_the_whole(sizes):
    values = torch.randn(sum(sizes), 3, 4) + torch.linspace(1000, 1003, sum(sizes))[:, None, None]
    scaler = Scaler.fit([{"a": part, "b": part} for part in values.split(sizes)], {"a": (0, 2)}.get)
    scaled = scaler.scale({"a": values, "b": values})
    expected = (values - values.mean((0, 2), keepdim=True)) / values.std((0, 2), keepdim=True, correction=0)
    assert torch.allclose(scaled["a"], expected, atol=1e-3)
    assert torch.equal(scaled["b"], values)
