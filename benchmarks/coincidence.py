"""A planted task in which timing matters: `python -m benchmarks.coincidence EEGMAT_FOLDER [SEEDS]`.

Real resting EEG is split into two modalities, O1 and O2 being the second. Bursts of two kinds are planted in both, at
the same random times. In one class the kinds agree, and in the other they are crossed. Then the second modality is
shifted by up to 4 s either way. Kinds and lags are drawn alike for both classes, so neither tells them apart.
"""

import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

import physiofuse
from benchmarks.lags import front_and_back
from physiofuse import Signal, Trial
from physiofuse.cli.printing import print_table
from physiofuse.datasets.eegmat import Eegmat

TRIAL_S, LARGEST_LAG_S, BURST_S, BURST_UV = 30, 4, 1.0, 25
ROWS = {
    "aligned fusion": "method.fusion=aligned",
    "basic fusion": "method.fusion=basic",
}


def bursts(signal: Signal, onsets: np.ndarray, hz: np.ndarray, gains: np.ndarray) -> Signal:
    """`gains` are `(channels, bursts)`."""
    since = np.arange(signal.data.shape[1]) / signal.sfreq - onsets[:, None]
    waves = np.sin(np.pi * (since / BURST_S).clip(0, 1)) ** 2 * np.sin(2 * np.pi * hz[:, None] * since)
    return replace(signal, data=signal.data + BURST_UV * gains @ waves)


class Coincidence(Eegmat):
    def credit(self) -> str:
        return f"Planted events and labels, in {super().credit()}"

    def trials(self) -> Iterator[Trial]:
        length = TRIAL_S + 2 * LARGEST_LAG_S
        for recording in super().trials():
            assert isinstance(recording, Trial)
            rng = np.random.default_rng(list(recording.id.encode()))
            count = int(recording.duration // length) if recording.label == "rest" else 0
            for number, is_crossed in enumerate(rng.permutation(np.arange(count) % 2)):
                front, back = front_and_back(recording.signals["eeg"].crop(number * length, length))
                onsets = np.cumsum(rng.uniform(1.5, 4, length))
                kinds = rng.integers(2, size=len(onsets))
                frontal = np.array([name.startswith("F") for name in front.channels], float)
                front = bursts(front, onsets, np.array([6, 22])[kinds], np.outer(frontal, np.ones(len(onsets))))
                back = bursts(back, onsets, np.full(len(onsets), 35), np.eye(2)[:, kinds ^ is_crossed])
                start = LARGEST_LAG_S - rng.uniform(-LARGEST_LAG_S, LARGEST_LAG_S)
                signals = {"eeg": front.crop(LARGEST_LAG_S, TRIAL_S), "emg": back.crop(start, TRIAL_S)}
                yield Trial(signals, recording.subject, str(number), "crossed" if is_crossed else "agreeing")


def main(root: str, seeds: str = "3", *more: str) -> None:
    data = [
        "data=eegmat",
        f"data.root={root}",
        "data.duration_s=null",
        "data._target_=benchmarks.coincidence.Coincidence",
    ]
    rows = []
    for name, override in ROWS.items():
        found, started = [], time.perf_counter()
        for seed in range(int(seeds)):
            with tempfile.TemporaryDirectory() as folder:
                common = ("experiment=aligned_fusion", *data, "refit=false", f"seed={seed}", *more)
                found.append(physiofuse.train(*common, override, folder=folder).metrics["example"]["balanced_accuracy"])
        rows.append([name, np.mean(found), min(found), max(found), round((time.perf_counter() - started) / int(seeds))])
    print_table(["", "mean", "lowest", "highest", "seconds a run"], rows)


if __name__ == "__main__":
    main(*sys.argv[1:])
