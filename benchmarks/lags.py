"""Planted lags on real EEG: `python -m benchmarks.lags EEGMAT_FOLDER`.

O1 and O2 leave the EEG and become a second modality, shifted in each trial by up to 3.5 s either way.
Errors are those of `lags.csv`, so on subjects that the aligner has not seen.
"""

import sys
import tempfile
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from torch import nn

import physiofuse
from physiofuse.cli.printing import print_table
from physiofuse.datasets.eegmat import Eegmat
from physiofuse.features import Examples
from physiofuse.methods.aligned_fusion.deep_cca import fit_aligner
from physiofuse.methods.aligned_fusion.method import AlignedFusion, Sequences
from physiofuse.signals.trial import Signal, Trial
from physiofuse.training.loop import Loop

LARGEST_S = 3.5
VARIANTS = {
    "default": [],
    "default with the CNN encoders": ["method.aligner.encoder=cnn"],
    "soft-DTW": ["method.aligner.kind=soft_dtw"],
    "linear CTW": ["method.aligner.kind=ctw"],
    "the paper's variant": ["experiment=paper/alignment", "protocol=subject_kfold"],
}


def planted_lag(trial: str) -> float:
    return round(np.random.default_rng(list(trial.encode())).uniform(-LARGEST_S, LARGEST_S), 2)


class ShiftedEegmat(Eegmat):
    def trials(self) -> Iterator[Trial]:
        for trial in super().trials():
            assert isinstance(trial, Trial)
            eeg, duration = trial.signals["eeg"], trial.duration - 2 * LARGEST_S
            occipital = np.isin(eeg.channels, ["O1", "O2"])
            front, back = (
                Signal(eeg.data[rows], eeg.sfreq, tuple(np.array(eeg.channels)[rows].tolist()), eeg.unit)
                for rows in (~occipital, occipital)
            )
            late = back.crop(LARGEST_S - planted_lag(trial.id), duration)
            yield replace(trial, signals={"eeg": front.crop(LARGEST_S, duration), "emg": late})


class AlignerOnly(AlignedFusion):
    """The classifier plays no part in the lags, so it is left untrained."""

    def fit(self, network: nn.Module, train: Examples, validation: Examples, loop: Loop) -> dict[str, float]:
        return fit_aligner(network.aligner, Sequences(train), Sequences(validation), loop)


def main(root: str) -> None:
    data = ["data=eegmat", f"data.root={root}", "data._target_=benchmarks.lags.ShiftedEegmat"]
    common = [*data, "protocol.folds=4", "refit=false", "method._target_=benchmarks.lags.AlignerOnly"]
    rows = []
    for name, overrides in VARIANTS.items():
        with tempfile.TemporaryDirectory() as folder:
            run = physiofuse.train(*common, *overrides, folder=folder)
        lags, found = run.tables["lags"], run.metrics["alignment"]["emg"]
        truth = lags["trial"].map(planted_lag)
        if not rows:
            rows.append(["no alignment", truth.abs().mean(), None, None])
        rows.append([name, (lags["lag"] - truth).abs().mean(), found["correlation"], found["mismatched_correlation"]])
    print_table(["aligner", "mean lag error (s)", "correlation", "mismatched"], rows)


if __name__ == "__main__":
    main(sys.argv[1])
