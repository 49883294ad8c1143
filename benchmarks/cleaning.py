"""Real eye movements added to real EEG, and taken out again: `python -m benchmarks.cleaning DATA_FOLDER`.

DATA_FOLDER holds `eegmat/` and NeuroKit2's `eog/eog_200hz.csv`, whose blinks are in the column `hEOG`.
"""

import sys
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import signal

from physiofuse import Signal, read_recording
from physiofuse.cli.printing import print_table
from physiofuse.preprocessing import clean
from physiofuse.signals.filters import bandpass, resample

SFREQ = 128
BLINK_GAINS = {"Fp": 1, "F": 0.5, "C": 0.2, "T": 0.2, "P": 0.1, "O": 0.05}
SIDEWAYS_GAINS = {"Fp1 Fp2": 0.3, "F3 F4": 0.25, "F7 F8": 0.6, "T7 T8": 0.3, "C3 C4": 0.1, "P7 P8": 0.1}
SIDEWAYS_GAINS |= {"P3 P4": 0.05, "O1 O2": 0.02}

Cleaner = Callable[[Signal, Signal], np.ndarray]


def regression(eeg: Signal, eog: Signal) -> np.ndarray:
    return eeg.data - np.linalg.lstsq(eog.data.T, eeg.data.T)[0].T @ eog.data


CLEANERS: dict[str, Cleaner] = {
    "nothing": lambda eeg, eog: eeg.data,
    "plain regression": regression,
    "the paper's variant": lambda eeg, eog: clean(eeg, {"eog": eog}, method="paper").signal.data,
    "default": lambda eeg, eog: clean(eeg, {"eog": eog}).signal.data,
}


def sources(folder: Path, subject: int, start: float = 10) -> tuple[Signal, np.ndarray]:
    """A minute of resting EEG, and a minute of blinks and of sideways movements."""
    eeg = read_recording(folder / f"eegmat/Subject{subject:02d}_1.edf").signals["eeg"].crop(start, 60)
    eog = read_recording(folder / "eog/eog_200hz.csv", sfreq=200).signals["eog"]
    eyes = bandpass(resample(eog.data, 200, SFREQ), SFREQ, 0.5, 20)[
        :, (10 * subject + round(start) - 10) * SFREQ % (240 * SFREQ) :
    ]
    return replace(eeg, data=resample(eeg.data, 500, SFREQ), sfreq=SFREQ), eyes[:, : 60 * SFREQ]


def gains(channels: tuple[str, ...]) -> np.ndarray:
    sideways = {
        site: gain * sign
        for pair, gain in SIDEWAYS_GAINS.items()
        for site, sign in zip(pair.split(), (1, -1), strict=True)
    }
    return np.array([[BLINK_GAINS[site.rstrip("z123456789")], sideways.get(site, 0)] for site in channels])


def error(cleaner: Cleaner, eeg: Signal, eyes: np.ndarray, decibels: float) -> float:
    """What is left at a signal-to-artefact ratio, relative to the norm of the clean EEG."""
    artefact = gains(eeg.channels) @ eyes
    artefact *= np.linalg.norm(eeg.data) / np.linalg.norm(artefact) * 10 ** (-decibels / 20)
    cleaned = cleaner(replace(eeg, data=eeg.data + artefact), Signal(eyes, SFREQ, ("V", "H")))
    return float(np.linalg.norm(cleaned - eeg.data) / np.linalg.norm(eeg.data))


def weak_reference(cleaner: Cleaner, eeg: Signal, eyes: np.ndarray, strength: float = 0.1) -> tuple[float, float]:
    """The share of the blinks' peaks removed at Fp1, and the change in occipital alpha power.

    Blinks reach 150 uV. The reference has a weak, smoothed copy under its own noise and some frontal EEG.
    """
    blink = eyes[0] * np.sign(np.sum(eyes[0] ** 3))
    peaks, _ = signal.find_peaks(blink, 0.4 * np.quantile(blink, 0.998), distance=SFREQ // 2)
    blink = 150 * blink / np.median(blink[peaks])
    fp1, occipital = eeg.channels.index("Fp1"), np.isin(eeg.channels, ["O1", "O2"])
    noise = bandpass(np.random.default_rng(0).normal(size=len(blink)), SFREQ, 0.5, 20)
    reference = strength * bandpass(blink, SFREQ, None, 3) + 4 * noise / noise.std() + 0.3 * eeg.data[fp1]
    mixed = replace(eeg, data=eeg.data + np.outer(gains(eeg.channels)[:, 0], blink))
    cleaned = cleaner(mixed, Signal(reference, SFREQ, ("V",)))
    left = np.abs(cleaned - eeg.data)[fp1, peaks].mean() / blink[peaks].mean()
    before, after = (np.var(bandpass(data[occipital], SFREQ, 8, 13)) for data in (eeg.data, cleaned))
    return float(1 - left), float(after / before - 1)


def main(folder: str) -> None:
    subjects = [sources(Path(folder), subject) for subject in range(24)]
    rows = []
    for name, cleaner in CLEANERS.items():
        errors = [np.mean([error(cleaner, *pair, decibels) for pair in subjects]) for decibels in (0, -5, np.inf)]
        removed, alpha = np.transpose([weak_reference(cleaner, *pair) for pair in subjects])
        rows.append([name, *errors, f"{removed.mean():.0%} (least {removed.min():.0%})", f"{np.abs(alpha).max():.1%}"])
    print_table(["cleaning", "0 dB", "-5 dB", "clean", "weak reference: peak removed", "largest alpha change"], rows)


if __name__ == "__main__":
    main(sys.argv[1])
