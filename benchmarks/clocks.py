"""`physiofuse.sync` on real ECG and pulse under a planted clock: `python -m benchmarks.clocks BIDMC`.

The pulse becomes a second device at 64 Hz, which starts 5 to 100 s late and drifts by up to 500 ppm. Errors are taken
less the answer for the unmoved pulse, which holds its travel time.
"""

import sys
import time
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.bidmc import CLEAR, records
from physiofuse import PhysiofuseError, Signal, Trial, sync
from physiofuse.cli.printing import print_table, say
from physiofuse.signals.filters import bandpass, interpolate


def second_device(pulse: Signal, offset: float, drift_ppm: float) -> Trial:
    times = offset + np.arange(round((pulse.duration - offset - 1) * 64)) / 64 * (1 + drift_ppm / 1e6)
    data = interpolate(bandpass(pulse.data, pulse.sfreq, None, 25), times * pulse.sfreq)
    return Trial({"bvp": Signal(data, 64, pulse.channels)})


def answer(reference: Trial, other: Trial) -> np.ndarray:
    """The offset and the drift, or NaN where it refuses."""
    try:
        match = sync(reference, other)
    except PhysiofuseError:
        return np.full(2, np.nan)
    return np.array([match.offset, match.drift_ppm])


def errors(root: str | Path, seed: int = 0) -> pd.DataFrame:
    """A row per record. `worst` is the largest error in seconds over the recording, and `raw` the same against the
    planted clock alone. `stranger` is whether the next record's pulse was accepted."""
    rng, trials, rows = np.random.default_rng(seed), {r.number: r.trial for r in records(root)}, []
    for number, trial in trials.items():
        ecg, planted = Trial({"ecg": trial.signals["ecg"]}), np.array([rng.uniform(5, 100), rng.uniform(-500, 500)])
        unmoved = answer(ecg, second_device(trial.signals["bvp"], 0, 0))
        raw = answer(ecg, second_device(trial.signals["bvp"], *planted)) - planted
        error = raw - [unmoved[0] + planted[0] * unmoved[1] / 1e6, unmoved[1]]
        worst, raw_worst = (np.abs(e[0] + np.array([0, 480 - planted[0]]) * e[1] / 1e6).max() for e in (error, raw))
        stranger = answer(ecg, second_device(trials[number % len(trials) + 1].signals["bvp"], *planted))
        found = {"offset": abs(error[0]), "drift": abs(error[1]), "worst": worst, "raw": raw_worst}
        rows.append({"record": number, **found, "stranger": bool(np.isfinite(stranger[0]))})
    return pd.DataFrame(rows).set_index("record")


def long_recordings(hours: float = 8) -> str:
    """A simulated ECG at 250 Hz, and a pulse that starts 1,234.5 s later and drifts by 300 ppm."""
    rng, seconds = np.random.default_rng(0), round(3600 * hours)
    beats = np.cumsum(0.8 + 0.03 * rng.normal(size=2 * seconds))

    def wave(times: np.ndarray, sfreq: int, shape: np.ndarray) -> np.ndarray:
        cells, parts = np.divmod(times[(times > 0) & (times < seconds - 1)] * sfreq, 1)
        marks = sum(np.bincount(cells.astype(int) + k, w, seconds * sfreq) for k, w in enumerate((1 - parts, parts)))
        return np.convolve(marks, shape, "same") + 0.01 * rng.normal(size=seconds * sfreq)

    since = np.arange(-32, 33) / 64
    rise = (1 + np.tanh(since / 0.04)) * np.exp(-since.clip(min=0) / 0.12)
    ecg = Trial({"ecg": Signal(wave(beats, 250, np.hanning(13)), 250, ["ECG"])})
    pulse = Trial({"bvp": Signal(wave((beats - 1234.5) / 1.0003, 64, rise), 64, ["BVP"])})
    tracemalloc.start()
    started, match = time.perf_counter(), sync(ecg, pulse)
    used = f"{time.perf_counter() - started:.0f} s and {tracemalloc.get_traced_memory()[1] / 1e9:.2f} GB"
    tracemalloc.stop()
    return (
        f"Two simulated recordings of {hours:g} hours: {used}; offset {match.offset:.3f} s, {match.drift_ppm:.1f} ppm"
    )


def main(root: str) -> None:
    table, rows = pd.concat([errors(root, seed) for seed in range(3)]), []
    for name, part in {"clear": table.loc[list(CLEAR)], "all": table}.items():
        counts = [len(part), part["raw"].count(), (part["worst"] <= 0.05).sum(), (part["raw"] > 2).sum()]
        medians = [
            f"{1e3 * part['offset'].median():.1f}",
            f"{part['drift'].median():.1f}",
            f"{1e3 * part['worst'].max():.0f}",
        ]
        rows.append([name, *counts, *medians, part["stranger"].sum()])
    header = ["records", "tries", "accepted", "within 50 ms", "2 s wrong", "offset (ms)", "drift (ppm)", "worst (ms)"]
    print_table([*header, "strangers accepted"], rows)
    say(long_recordings())


if __name__ == "__main__":
    main(sys.argv[1])
