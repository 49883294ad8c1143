import numpy as np
import pytest

import physiofuse
from physiofuse.features.frames import band_powers, frames_of
from tests.support import configure


def test_trials_follow_the_seed():
    first, again, other = (next(configure(f"data.seed={seed}").data.trials()) for seed in (0, 0, 1))
    assert list(first.signals) == ["eeg", "eog", "emg", "ecg", "eda"]
    assert first.signals["eeg"].digest() == again.signals["eeg"].digest() != other.signals["eeg"].digest()


def test_emg_power_follows_alpha_power_after_the_planted_lag():
    trial = next(configure("data.duration_s=300").data.trials())
    alpha, emg = (
        band_powers(frames_of(trial.signals[name], 300, 1, 0.25), 128, {"band": band})[:, 0, -1]
        for name, band in [("eeg", (8, 13)), ("emg", (20, 60))]
    )
    correlations = [np.corrcoef(-alpha, np.roll(emg, -shift))[0, 1] for shift in range(-16, 17)]
    assert (np.argmax(correlations) - 16) * 0.25 == pytest.approx(1.5, abs=0.25)


def test_modalities_tell_more_together_than_any_alone():
    def score(modalities):
        overrides = ("data.duration_s=10", "protocol.folds=3", "method.strengths=[0.1]", "refit=false")
        run = physiofuse.train("experiment=baseline/logreg", *overrides, f"data.modalities=[{modalities}]")
        return run.metrics["trial"]["balanced_accuracy"]

    assert score("eeg,emg,eda,hr") > max(map(score, ["eeg", "emg", "eda", "hr"])) + 0.03
