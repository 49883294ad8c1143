import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.metrics import mutual_info_score
from sklearn.metrics.cluster import expected_mutual_information

from physiofuse import PhysiofuseError, Signal, Trial
from physiofuse.features import hetero_graphs, mutual_information
from physiofuse.features.entropy import BANDS, differential_entropy
from physiofuse.features.graphs import edge_types
from tests.support import noise


@given(seed=st.integers(0, 99), bins=st.integers(2, 12), samples=st.integers(5, 130), quantised=st.booleans())
@pytest.mark.filterwarnings("ignore:divide by zero")
def test_mutual_information_equals_scikit_learns(seed, bins, samples, quantised):
    window = np.random.default_rng(seed).normal(size=(3, samples)).cumsum(axis=0)
    window = window.round(1) if quantised else window
    plain, corrected = (mutual_information(window[None], bins=bins, bias_correction=on)[0] for on in (False, True))
    for u, v in np.ndindex(3, 3):
        counts = np.histogram2d(window[u], window[v], bins)[0].astype(int)
        expected = mutual_info_score(None, None, contingency=counts)
        assert plain[u, v] == pytest.approx(expected, abs=1e-9)
        assert corrected[u, v] == pytest.approx(
            max(expected - expected_mutual_information(counts, samples), 0), abs=1e-9
        )


def test_a_flat_channel_gives_zero_and_the_correction_removes_the_bias():
    windows = np.random.default_rng(0).normal(size=(50, 3, 128))
    windows[:, 2] = 4
    assert not mutual_information(windows)[:, 2].any()
    assert mutual_information(windows)[:, 0, 1].mean() > 0.25
    assert mutual_information(windows, bias_correction=True)[:, 0, 1].mean() < 0.03


@pytest.mark.parametrize("band", [1, 2, 3])
@pytest.mark.parametrize("modality", ["eeg", "eda", "bvp", "temp"])
def test_a_wave_in_one_band_has_its_entropy_there_in_every_window(modality, band):
    hz = np.mean(BANDS[modality][band])
    signal = Signal(3 * np.sin(2 * np.pi * hz * np.arange(128 * 120) / 128), 128, ["x"])
    entropy = differential_entropy(signal, BANDS[modality], 120, 1.0)[40:80, 0]
    assert entropy[:, band] == pytest.approx(0.5 * np.log(2 * np.pi * np.e * 3**2 / 2), abs=0.1)
    assert np.delete(entropy, band, axis=1).max() < entropy[:, band].min() - 2


def test_an_empty_band_is_an_error():
    with pytest.raises(PhysiofuseError, match=r"emg at 16 Hz holds nothing in the band 8 to 14 Hz.*method\.bands\.emg"):
        hetero_graphs(Trial({"emg": noise(0, ["EMG"], sfreq=16)}))


def test_edge_types_are_the_pairs_of_modalities_that_have_an_edge():
    names, types = edge_types(["eeg", "eeg", "ecg", "eda"])
    assert names == ["eeg-eeg", "eeg-ecg", "eeg-eda", "ecg-eda"]
    assert [names[types[u, v]] for u, v in [(0, 1), (2, 1), (3, 2)]] == ["eeg-eeg", "eeg-ecg", "ecg-eda"]


def test_graphs_export_to_hetero_data():
    eeg = noise(0, ["Fz", "Cz", "Pz"], 3)
    graphs = hetero_graphs(
        Trial({"eeg": eeg, "emg": Signal(-eeg.data[1], 128, ["EMG"]), "eda": noise(1, ["EDA"], 3, 4)})
    )
    assert len(graphs) == 3
    assert graphs[1].validate()
    assert graphs[1]["eeg"].x.numpy() == pytest.approx(eeg.data[:, 128:256])
    edges = graphs[1]["eeg", "informs", "emg"]
    assert edges.edge_index[:, edges.edge_weight.argmax()].tolist() == [1, 0]
    assert graphs[1]["eeg", "informs", "eeg"].num_edges == 6
