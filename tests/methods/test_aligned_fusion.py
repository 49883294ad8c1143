import numpy as np
import pytest

import physiofuse
from physiofuse.experiments.run import run
from tests.support import QUICK, TINY_DATA, Given, configure, noise_trials

SMALL = ("data.n_subjects=6", "data.n_trials=4", "protocol.folds=2", "refit=false", "method.image_size=4")
SMALL += ("method.hidden=4", "method.segment_s=null", "trainer.max_epochs=12", "optimizer.batch_size=4")


@pytest.mark.parametrize("kind", ["deep_cca", "soft_dtw", "ctw"])
def test_planted_lags_are_recovered_with_their_sign(kind):
    lags = ("data.modalities=[eeg,emg,eda]", "data.lags_s.emg=-2.25", f"method.aligner.kind={kind}")
    result = physiofuse.train(*SMALL, *lags, "preprocess.sfreq.eda=4")
    medians = result.tables["lags"].groupby("modality")["lag"].median()
    assert medians.to_dict() == pytest.approx({"emg": -2.25, "eda": 2.5}, abs=0.25)
    assert all(entry["coupled"] for entry in result.metrics["alignment"].values())


def test_lags_are_relative_to_the_first_modality():
    found = physiofuse.train(*SMALL, "data.modalities=[eda,eeg]", "method.aligner.kind=ctw").metrics["alignment"]["eeg"]
    assert found["planted_lag_s"] == -2.5
    assert found["median_lag_s"] == pytest.approx(-2.5, abs=0.25)


def test_unrelated_signals_are_not_called_coupled(tmp_path):
    found = run(configure(*SMALL, data=Given.of(noise_trials(6, 6, 20))), tmp_path).metrics["alignment"]["emg"]
    assert not found["coupled"]
    assert found["correlation"] == pytest.approx(found["mismatched_correlation"], abs=0.06)


@pytest.mark.parametrize("choice", ["method.fusion=basic", "method.fusion=random", "data.modalities=[hr]"])
def test_unaligned_runs_write_no_lags(choice):
    result = physiofuse.train(*TINY_DATA, *QUICK, "refit=false", choice)
    assert not (result.folder / "lags.csv").exists()
    assert np.allclose(result.predictions[["p_low", "p_high"]].sum(axis=1), 1)
