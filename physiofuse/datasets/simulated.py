"""Simulated recordings with a known truth.

In each trial a slow hidden drive modulates the EEG rhythms, and each other modality follows it after a fixed
lag. The label shifts one trait of every modality, each under its own noise, so that they tell more together
than any does alone. The rating `arousal` follows the mean of those traits, and `valence` that of the EEG less that of
the EMG. Subjects differ in gain,
alpha frequency and resting levels.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Annotated, Literal

import numpy as np
from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveInt
from scipy import fft

from physiofuse.datasets.base import Skipped
from physiofuse.datasets.ratings import Rated
from physiofuse.signals.montage import locate
from physiofuse.signals.trial import Signal, Trial

ELECTRODES: tuple[str, ...] = ("Fp1", "Fp2", "F7", "F3", "Fz", "F4", "F8", "T7", "C3", "Cz", "C4", "T8")
ELECTRODES += ("P7", "P3", "Pz", "P4", "P8", "O1", "O2")
_SFREQ, _EDA_SFREQ = 128, 16
_CLASSES = ("low", "high")
_BASELINE_S = 3


class Simulated(Rated):
    """`conf/data/simulated.yaml` explains the settings."""

    target: Literal["label", "valence", "arousal", "quadrant"]
    n_subjects: PositiveInt
    n_trials: PositiveInt
    duration_s: Annotated[float, Field(ge=2, le=3600)]
    lags_s: dict[Literal["eog", "emg", "ecg", "eda"], float]
    effect: NonNegativeFloat
    coupling: NonNegativeFloat
    seed: NonNegativeInt

    def credit(self) -> str:
        return "Simulated data, not recorded from people."

    def planted_lags(self) -> dict[str, float]:
        return {"eeg": 0.0, **{str(m): lag for m, lag in self.lags_s.items()}, "hr": self.lags_s.get("ecg", 0.0)}

    def trials(self) -> Iterator[Trial | Skipped]:
        for trial in self._recorded():
            yield trial if self.target == "label" else self.labelled(trial, self.target)

    def _recorded(self) -> Iterator[Trial]:
        for subject in range(self.n_subjects):
            person = np.random.default_rng([self.seed, subject])
            traits = person.normal(size=6)
            for trial, target in enumerate(person.permutation(np.arange(self.n_trials) % 2)):
                rng = np.random.default_rng([self.seed, subject, trial + 1])
                body = _Body(rng, _BASELINE_S + self.duration_s, traits)
                evidence = self.effect * (target - 0.5) + rng.normal(size=5)
                whole = body.signals(evidence, self.planted_lags())
                if self.coupling:
                    whole |= body.coupled(whole, self.coupling, in_step=bool(target))
                ratings = {"arousal": round(5 + 2 * float(evidence.mean()), 2)}
                if self.target in ("valence", "quadrant"):
                    ratings["valence"] = round(5 + 1.5 * float(evidence[0] - evidence[2]), 2)
                yield Trial(
                    {modality: signal.crop(_BASELINE_S) for modality, signal in whole.items()},
                    subject=f"sim{subject + 1:02d}",
                    id=str(trial + 1),
                    label=_CLASSES[target],
                    ratings=ratings,
                    baseline={modality: signal.crop(0, _BASELINE_S) for modality, signal in whole.items()},
                )


class _Body:
    """The signals of one subject over one period."""

    def __init__(self, rng: np.random.Generator, duration: float, traits: np.ndarray) -> None:
        self.rng, self.traits = rng, traits
        self.times = np.arange(round(duration * _SFREQ)) / _SFREQ
        self.hz = fft.rfftfreq(len(self.times), 1 / _SFREQ)
        self.slow = self.noise(1, self.band(0.15, 0.12))[0]

    def band(self, centre: float, width: float) -> np.ndarray:
        return np.exp(-0.5 * ((self.hz - centre) / width) ** 2) * (self.hz > 0)

    def noise(self, count: int, gain: np.ndarray) -> np.ndarray:
        """Gaussian noise of unit variance with the amplitude spectrum `gain`."""
        shaped = fft.irfft(fft.rfft(self.rng.normal(size=(count, len(self.times)))) * gain, len(self.times))
        return shaped / shaped.std(axis=1, keepdims=True)

    def drive(self, lag_s: float) -> np.ndarray:
        return np.interp(self.times - lag_s, self.times, self.slow, period=len(self.times) / _SFREQ)

    def pulses(self, onsets: np.ndarray, shape: np.ndarray) -> np.ndarray:
        train = np.bincount((onsets * _SFREQ).astype(int), minlength=len(self.times))[: len(self.times)]
        return np.convolve(train, shape)[: len(self.times)]

    def signals(self, evidence: np.ndarray, lags: dict[str, float]) -> dict[str, Signal]:
        blink_onsets = self.rng.uniform(0, self.times[-1], self.rng.poisson(0.2 * self.times[-1]))
        blinks = 120 * self.pulses(blink_onsets, np.hanning(_SFREQ // 3))
        eog = (
            12 * self.noise(2, 1 / (1 + self.hz / 8)) * np.exp(0.4 * self.drive(lags.get("eog", 0)) + 0.1 * evidence[1])
        )
        tone = 0.6 * self.drive(lags.get("emg", 0)) + 0.3 * evidence[2] + 0.1 * self.traits[2]
        emg = 8 * self.noise(2, self.band(40, 15)) * np.exp(tone) + self.rng.normal(size=(2, len(self.times)))
        level = 6 + 0.3 * self.traits[4] + 0.5 * evidence[4] + 0.4 * self.drive(lags.get("eda", 0))
        eda = np.abs(level + 0.02 * self.rng.normal(size=len(level)))[:: _SFREQ // _EDA_SFREQ]
        return {
            "eeg": Signal(self.eeg(evidence[0], blinks), _SFREQ, ELECTRODES, "uV"),
            "eog": Signal(eog + np.outer([0.05, 1], blinks), _SFREQ, ("hEOG", "vEOG"), "uV"),
            "emg": Signal(emg, _SFREQ, ("zEMG", "tEMG"), "uV"),
            "ecg": Signal(self.ecg(evidence[3], lags.get("ecg", 0)), _SFREQ, ("ECG",), "uV"),
            "eda": Signal(eda, _EDA_SFREQ, ("EDA",), "uS"),
        }

    def coupled(self, signals: dict[str, Signal], strength: float, in_step: bool) -> dict[str, Signal]:
        """EOG and EMG with an irregular rhythm each: the same one if `in_step`. Their spectra do not tell which."""
        rhythms = self.noise(2, self.band(4, 1.5))[[0, 0 if in_step else 1]]
        return {
            modality: replace(signals[modality], data=signals[modality].data + 15 * strength * rhythm)
            for modality, rhythm in zip(("eog", "emg"), rhythms, strict=True)
        }

    def eeg(self, evidence: float, blinks: np.ndarray) -> np.ndarray:
        positions = locate(ELECTRODES)

        def field(*sites: str, width: float = 0.6) -> np.ndarray:
            return np.exp(-(np.linalg.norm(positions[:, None] - locate(sites), axis=-1) ** 2) / width**2)

        drive = self.drive(0)
        background = field(*ELECTRODES, width=0.5) @ self.noise(len(ELECTRODES), (self.hz + 1) ** -0.75)
        alpha = field("O1", "O2", "Pz") @ self.noise(3, self.band(10 + 0.5 * self.traits[1], 1.2))
        beta = field("C3", "C4", "Cz") @ self.noise(3, self.band(21, 5))
        theta = field("Fz", "F3", "F4") @ self.noise(3, self.band(5.5, 1))
        brain = 6 * background + 10 * alpha * np.exp(-0.5 * drive) + 4 * beta * np.exp(0.5 * drive)
        brain += 5 * theta * np.exp(0.3 * evidence)
        return brain * np.exp(0.1 * self.traits[0]) + 0.4 * field("Fpz", width=0.5) * blinks

    def ecg(self, evidence: float, lag_s: float) -> np.ndarray:
        bpm = np.clip(72 + 2 * self.traits[3] + 4 * evidence + 6 * self.drive(lag_s), 40, 160)
        phase = np.cumsum(bpm / 60) / _SFREQ + self.rng.uniform()
        since_beat = ((phase + 0.5) % 1 - 0.5) * 60 / bpm
        waves = [(-0.16, 0.025, 120), (-0.03, 0.01, -120), (0, 0.012, 1000), (0.03, 0.01, -220), (0.24, 0.04, 260)]
        ecg = sum(height * np.exp(-0.5 * ((since_beat - at) / width) ** 2) for at, width, height in waves)
        return ecg + 15 * self.rng.normal(size=len(bpm))
