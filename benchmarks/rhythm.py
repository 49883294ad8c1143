"""A planted rhythm in real EEG: `python -m benchmarks.rhythm EEGMAT_FOLDER [EXPERIMENT ...]`.

Each of 12 subjects gives two 20 s trials of rest. One of them gets 30 uV at 20 Hz, at O1 and O2.
"""

import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

import physiofuse


def trials(root: Path) -> Iterator[physiofuse.Trial]:
    for subject in range(12):
        whole = physiofuse.read_recording(root / f"Subject{subject:02d}_1.edf")
        for part in range(2):
            eeg, is_planted = whole.signals["eeg"].crop(20 * part, 20), part == subject % 2
            wave = 30 * np.sin(2 * np.pi * 20 * np.arange(eeg.data.shape[1]) / eeg.sfreq)
            eeg = replace(eeg, data=eeg.data + is_planted * np.isin(eeg.channels, ["O1", "O2"])[:, None] * wave)
            yield physiofuse.Trial({"eeg": eeg}, str(subject), str(part), "rhythm" if is_planted else "rest")


def main(root: str, *experiments: str) -> None:
    print("| `experiment=` | Balanced accuracy per example | Seconds, with the refit |\n|---|---|---|")
    for name in experiments or ("baseline/eegnet", "baseline/acrnn", "baseline/sst_emotionnet"):
        overrides, start = (f"experiment={name}", "trainer.max_epochs=15", "protocol.folds=2"), time.perf_counter()
        with tempfile.TemporaryDirectory() as folder:
            run = physiofuse.train(*overrides, "cache_dir=null", folder=folder, trials=trials(Path(root)))
        score = run.metrics["example"]["balanced_accuracy"]
        print(f"| `{name}` | {score:.2f} | {time.perf_counter() - start:.0f} |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
