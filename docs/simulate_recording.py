"""Writes `simulated.edf`: two minutes of simulated EEG, EOG, EMG, ECG and skin conductance, with a change at 80 s."""

from pathlib import Path

import edfio
import numpy as np

from physiofuse.datasets.simulated import Simulated

LAGS_S = {"emg": 1.5, "eda": 2.5}  # as in the demo
CHANGE_S = 80

source = Simulated(
    n_subjects=1,
    n_trials=1,
    duration_s=120,
    lags_s=LAGS_S,
    effect=0,
    coupling=0,
    seed=7,
    target="label",
    threshold=5,
    ties="low",
)
signals = []
for modality, signal in next(source.trials()).signals.items():
    times = np.arange(signal.data.shape[1]) / signal.sfreq
    for name, samples in zip(signal.channels, signal.data, strict=True):
        is_changed = modality == "eeg" and name[0] in "CP"  # these electrodes gain a fast rhythm
        rhythm = (
            25 * np.sin(2 * np.pi * (33 * times + np.random.default_rng(len(signals)).random())) * (times > CHANGE_S)
        )
        values = samples + rhythm if is_changed else samples.astype(float)
        signals.append(edfio.EdfSignal(values, signal.sfreq, label=name, physical_dimension=signal.unit))
edfio.Edf(signals).write(Path("simulated.edf"))
print("Wrote simulated.edf")
