"""`physiofuse video`, and `changes` after cleaning, on the manual's simulated recording."""

import runpy

import numpy as np
import pandas as pd
import pytest
from PIL import Image

import physiofuse
from tests.support import ROOT


@pytest.fixture
def simulated():
    runpy.run_path(str(ROOT / "docs/simulate_recording.py"))
    return "simulated.edf"


def test_the_arrays_hold_topomaps_and_spectra(cli, simulated):
    assert cli("video", simulated, "--out", "v.npz", "--start", "70", "--duration", "20")[0] == 0
    arrays = np.load("v.npz")
    assert (arrays["eeg"].shape, arrays["emg"].shape, arrays["frame_times"][0]) == ((37, 3, 32, 32), (37, 2, 128), 71)
    alpha = arrays["eeg"][:, 1].mean(axis=0)
    assert alpha[26, 16] > alpha[8, 16]  # the simulated alpha rhythm is occipital
    assert cli("video", simulated, "--out", "v.npz")[0] == 0  # an earlier output is replaced
    np.savez("mine.npz", samples=np.arange(9))
    assert "never overwritten" in cli("video", simulated, "--out", "mine.npz")[2]
    assert "must end in .gif or .npz" in cli("video", simulated, "--out", "v.mp4")[2]
    assert "Check --start" in cli("video", simulated, "--out", "v.gif", "--start", "500")[2]


def test_a_model_moves_each_modality_by_its_planted_lag(cli, simulated):
    data = ("data.n_subjects=3", "data.n_trials=4", "data.modalities=[eeg,emg]", "method.aligner.kind=ctw")
    physiofuse.train("experiment=alignment", *data, "protocol=none", folder="run")
    assert cli("video", simulated, "--model", "run", "--out", "v.npz", "--duration", "40")[0] == 0
    arrays = np.load("v.npz")
    assert np.median(arrays["emg_lag"]) == pytest.approx(1.5, abs=0.2)
    assert np.array_equal(arrays["emg_aligned"][10:60], arrays["emg"][13:63])
    assert cli("video", simulated, "--model", "run", "--out", "v.gif", "--duration", "5")[0] == 0
    with Image.open("v.gif") as picture:
        assert picture.n_frames == 7


def test_changes_cleans_first_and_draws_each_electrode(cli, simulated, tmp_path):
    options = ("--calibration", "0:60", "--modalities", "eeg", "--out", "c.csv", "--clean")
    status, _, notes = cli("changes", simulated, *options, "--plot-channels", "C3,c4")
    assert (status, "Cleaned eeg" in notes, (tmp_path / "c_channels.png").exists()) == (0, True, True)
    assert pd.read_csv("c.csv")["onset"].tolist() == pytest.approx([80], abs=3)
    assert "Choose from: Fp1" in cli("changes", simulated, *options[:-1], "--plot-channels", "C9")[2]
