"""Planted lags in real recordings, on unseen subjects: `python -m benchmarks.lags DATA_FOLDER [heart | eeg]`.

heart: in 90 s trials of BIDMC, the pulse is shifted by up to 3 s either way against the ECG.
eeg: O1 and O2 leave eegmat's EEG and become a second modality, which is shifted by up to 3.5 s, or wanders and jumps.
"""

import sys
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

import physiofuse
from benchmarks.bidmc import CLEAR, records
from physiofuse import Signal, Trial, read_recording
from physiofuse.cli.printing import print_table
from physiofuse.datasets.eegmat import Eegmat
from physiofuse.signals.filters import interpolate, smooth
from physiofuse.signals.heart import beats_of, departures, held

MARGIN_S, TRIAL_S = 5, 50
_AS_IN_THE_PAPER = "space=raw band_s=null open_ends=false step_penalty=0 warmup_epochs=0 dim=null keep_linear=false"
# A row's aligner settings, and its number of seeds.
VARIANTS = {
    "default": ("", 3),
    "linear CTW": ("kind=ctw", 3),
    "deep CCA, never the linear start": ("keep_linear=false", 1),
    "soft-DTW, never the linear start": ("kind=soft_dtw keep_linear=false", 1),
    "unconstrained DTW on raw embeddings, as in the paper": (_AS_IN_THE_PAPER, 1),
}


def planted_lag(trial: str, times: np.ndarray, wanders: bool) -> np.ndarray:
    rng = np.random.default_rng(list(trial.encode()))
    if not wanders:
        return np.full(len(times), rng.uniform(-3.5, 3.5))
    drifting = rng.uniform(-1.5, 1.5) + 0.7 * np.sin(2 * np.pi * times / TRIAL_S + rng.uniform(0, 2 * np.pi))
    return drifting + rng.choice([-1.5, 1.5]) * ((times > rng.uniform(15, 35)) - 0.5)


def front_and_back(eeg: Signal) -> tuple[Signal, Signal]:
    occipital, names = np.isin(eeg.channels, ["O1", "O2"]), np.array(eeg.channels)
    front, back = (replace(eeg, data=eeg.data[rows], channels=names[rows].tolist()) for rows in (~occipital, occipital))
    return front, back


class ShiftedEegmat(Eegmat):
    wanders: bool

    def trials(self) -> Iterator[Trial]:
        for trial in super().trials():
            assert isinstance(trial, Trial)
            front, back = front_and_back(trial.signals["eeg"])
            times = np.arange(round(TRIAL_S * back.sfreq)) / back.sfreq
            late = interpolate(back.data, (MARGIN_S + times - planted_lag(trial.id, times, self.wanders)) * back.sfreq)
            yield replace(trial, signals={"eeg": front.crop(MARGIN_S, TRIAL_S), "emg": replace(back, data=late)})


def eeg_errors(root: Path, wanders: bool, *overrides: str) -> tuple[float, float]:
    """The mean lag error of `experiment=alignment` under `overrides`, and that of no alignment."""
    data = ["data=eegmat", f"data.root={root / 'eegmat'}", "data._target_=benchmarks.lags.ShiftedEegmat"]
    with tempfile.TemporaryDirectory() as folder:
        common = ("experiment=alignment", *data, f"+data.wanders={wanders}", "refit=false")
        lags = physiofuse.train(*common, *overrides, folder=folder).tables["lags"]
    # The lag is planted at the second modality's own time.
    truth = lags.groupby("trial", sort=False)["time"].transform(
        lambda t: planted_lag(t.name, t.to_numpy() + planted_lag(t.name, t.to_numpy(), wanders), wanders)
    )
    return (lags["lag"] - truth).abs().mean(), truth.abs().mean()


def eeg(root: Path) -> None:
    print("| Aligner | Seeds | Constant | Wandering |\n|---|---|---|---|")
    for name, (settings, seeds) in VARIANTS.items():
        overrides = [f"method.aligner.{setting}" for setting in settings.split()]
        found = [
            [eeg_errors(root, wanders, *overrides, f"seed={n}") for n in range(seeds)] for wanders in (False, True)
        ]
        errors, unaligned = np.mean(found, axis=1).T
        print("| {} | {} | {:.2f} | {:.2f} |".format(name, seeds, *errors), flush=True)
    print("| no alignment | | {:.2f} | {:.2f} |".format(*unaligned))


def write_heart_trials(root: Path, folder: Path) -> dict[str, float]:
    """A manifest without labels, and each trial's true lag: its shift, and the time from R peak to steepest rise."""
    rng, rows, truth = np.random.default_rng(0), ["path,subject,trial,sfreq"], {}
    for record in (each for each in records(root / "bidmc.zip") if each.number in CLEAR):
        ecg, pulse = (record.trial.signals[modality] for modality in ("ecg", "bvp"))
        r_peaks, rises = (beats_of(s.data, s.sfreq, kind).times for s, kind in ((ecg, "ecg"), (pulse, "bvp")))
        rises = rises[rises > r_peaks[0] + 0.3]
        travel = np.median(rises - r_peaks[np.searchsorted(r_peaks, rises - 0.3) - 1])
        for start in range(5, 385, 95):
            name, shift = f"{record.number}_{start}", round(rng.uniform(-3, 3) * ecg.sfreq) / ecg.sfreq
            lead = ecg.crop(start, 90).data[ecg.channels.index("II")]
            pd.DataFrame({"ECG": lead, "PPG": pulse.crop(start - shift, 90).data[0]}).to_csv(
                folder / f"{name}.csv", index=False
            )
            rows.append(f"{name}.csv,{record.number},{name},{ecg.sfreq}")
            truth[name] = shift + travel
    (folder / "trials.csv").write_text("\n".join(rows))
    return truth


def heart_errors(root: Path) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        truth = write_heart_trials(root, folder)
        data = ("data=manifest", f"data.root={folder / 'trials.csv'}", "data.modalities=[ecg,bvp]")
        lags = physiofuse.train("experiment=alignment", *data, folder=folder / "run").tables["lags"]
        plain = []
        for name, lag in truth.items():
            signals = read_recording(folder / f"{name}.csv", sfreq=125).signals
            both = (beats_of(signals[kind].data, 125, kind) for kind in ("bvp", "ecg"))
            pulse, ecg = (smooth(held(beats, departures(beats)[0], 20), 20, 0.15) for beats in both)
            products = np.correlate(pulse, ecg, "full")[len(ecg) - 101 : len(ecg) + 100]  # the aligner's 5 s either way
            plain.append(abs((products.argmax() - 100) / 20 - lag))
    return {
        "no alignment": float(np.abs(list(truth.values())).mean()),
        "experiment=alignment": float((lags["lag"] - lags["trial"].map(truth)).abs().mean()),
        "cross-correlation of the intervals": float(np.mean(plain)),
    }


def main(root: str, which: str = "") -> None:
    if which != "eeg":
        print_table(["ECG and pulse", "mean lag error (s)"], heart_errors(Path(root)).items())
    if which != "heart":
        eeg(Path(root))


if __name__ == "__main__":
    main(*sys.argv[1:])
