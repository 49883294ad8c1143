import mne
import numpy as np
import pytest
import torch
from scipy.interpolate import griddata

from physiofuse import PhysiofuseError, Signal, Trial
from physiofuse.datasets.simulated import ELECTRODES
from physiofuse.features import Topomap
from physiofuse.features.topomap import mappable
from tests.support import configure


@pytest.mark.parametrize("montage", ["biosemi32", "biosemi128", "GSN-HydroCel-128"])
def test_images_equal_scipys_clough_tocher(montage):
    topomap = Topomap(mne.channels.make_standard_montage(montage).ch_names)
    values = torch.randn(len(topomap.points))
    expected = griddata(topomap.points, values.numpy(), topomap.grid(), "cubic", fill_value=0)
    assert topomap(values).numpy() == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(
    ("site", "hz", "colour", "pixel"),
    [("Fz", 6, 0, (8, 15.5)), ("C3", 10, 1, (15.5, 8)), ("P4", 20, 2, (24, 22)), ("O1", 10, 1, (30, 11))],
)
def test_an_excited_electrode_peaks_at_its_place_in_its_colour_nose_up(site, hz, colour, pixel):
    data = np.random.default_rng(0).normal(size=(19, 1280))
    data[ELECTRODES.index(site)] += 50 * np.sin(2 * np.pi * hz * np.arange(1280) / 128)
    powers = configure().method.features(Trial({"eeg": Signal(data, 128, ELECTRODES)}))["eeg"].mean(axis=0)
    image = Topomap(ELECTRODES)(torch.tensor(powers - np.median(powers)))
    peak = np.unravel_index(int(image.argmax()), image.shape)
    assert peak[0] == colour
    assert peak[1:] == pytest.approx(pixel, abs=1.6)


def test_electrodes_are_found_by_name_in_any_order_and_spelling():
    values = torch.randn(5)
    clean = Topomap(["Fp1", "T7", "T8", "Cz", "O2"])(values)
    respelled = Topomap(["o2", "CZ", "T4", "EEG T3-REF", "Fp1."])(values.flip(0))
    assert torch.allclose(clean, respelled, atol=1e-5)


@pytest.mark.parametrize(("names", "message"), [(["Fp1", "Fp2", "Oz", "XYZ"], "XYZ"), (["Fz", "Cz"], "three")])
def test_unknown_or_too_few_electrodes_are_named(names, message):
    with pytest.raises(PhysiofuseError, match=message):
        Topomap(names)


def test_electrodes_in_a_line_give_no_map():
    assert mappable(["C3", "Cz", "C4"]) == []
    assert mappable(["C3", "Fz", "C4", "Pz", "X9"]) == [0, 1, 2, 3]


@pytest.mark.parametrize("cap", ["TP9 AF7 AF8 TP10", "F3 F4 P3 P4", "biosemi32"])
def test_electrodes_on_one_circle_give_one_image_in_any_order(cap):
    names = np.array(cap.split() if " " in cap else mne.channels.make_standard_montage(cap).ch_names)
    values, rng = torch.randn(len(names)), np.random.default_rng(0)
    for order in (rng.permutation(len(names)) for _ in range(8)):
        assert torch.allclose(Topomap(names[order].tolist())(values[order]), Topomap(names.tolist())(values), atol=1e-5)
