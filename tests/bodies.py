"""Simulated peripheral signals with a known truth, and an Empatica E4's files."""

from pathlib import Path

import numpy as np

from physiofuse import Signal, Trial

START = 1_600_000_000


def beat_times(seconds, bpm=70, seed=0, jitter=0.04):
    intervals = 60 / bpm * (1 + jitter * np.random.default_rng(seed).normal(size=round(seconds * bpm / 50) + 4))
    times = 0.3 + np.cumsum(intervals) - intervals[0]
    return times[times < seconds]


def wave(kind, beats, seconds, sfreq, seed=0, t_wave=(0.3, 0.04)):
    """An ECG with its R peaks at `beats`, or a pulse that rises most steeply there."""
    times = np.arange(round(seconds * sfreq)) / sfreq
    after = np.searchsorted(beats, times).clip(1, len(beats) - 1)
    since = np.stack([times - beats[after - 1], times - beats[after]])

    def bump(at, width):
        return np.exp(-0.5 * ((since - at) / width) ** 2).sum(axis=0)

    if kind == "ecg":
        samples = bump(0, 0.011) + t_wave[0] * bump(0.3, t_wave[1])
    else:
        samples = ((1 + np.tanh(since / 0.04)) * np.exp(-since.clip(min=0) / 0.15)).sum(axis=0) + 0.2 * bump(0.3, 0.06)
    samples += 0.005 * np.random.default_rng(seed).normal(size=len(times))
    return Signal(100 * samples, sfreq, [kind.upper()], "uV" if kind == "ecg" else "a.u.")


def skin(seconds, level=3.0, onsets=(), sfreq=4, seed=0):
    times = np.arange(round(seconds * sfreq)) / sfreq
    since = (times - np.array(onsets)[:, None]).clip(min=0)
    responses = 0.5 * (np.exp(-since / 3) - np.exp(-since / 0.7)).sum(axis=0)
    return Signal(level + responses + 5e-4 * np.random.default_rng(seed).normal(size=len(times)), sfreq, ["EDA"], "uS")


def wrist(seconds, stressed=False, seed=0, resting_bpm=68):
    """Stress brings a quicker pulse, and responses of the skin."""
    rng = np.random.default_rng(seed)
    beats = beat_times(seconds, resting_bpm + 25 * stressed, seed)
    onsets = rng.uniform(0, seconds, round(seconds / 5) if stressed else 0)
    temp = 33 + rng.normal() + 0.002 * rng.normal(size=round(4 * seconds)).cumsum()
    return {
        "bvp": wave("bvp", beats, seconds, 64, seed),
        "eda": skin(seconds, rng.uniform(1, 3), onsets, seed=seed),
        "temp": Signal(temp, 4, ["TEMP"], "degC"),
    }


def wrist_trials(subjects=4, trials=4, seconds=20):
    return [
        Trial(wrist(seconds, t % 2, 100 * s + t), f"s{s}", str(t), ("rest", "stress")[t % 2])
        for s in range(subjects)
        for t in range(trials)
    ]


def write_e4(folder, signals, tags=(), start=START, as_date=False):
    """With the heart rate 10 s late, and an accelerometer at rest, as the device writes them."""

    def moment(seconds):
        return str(np.datetime64(round(seconds), "s")).replace("T", " ") if as_date else f"{seconds:.6f}"

    folder, seconds = Path(folder), round(min(signal.duration for signal in signals.values()))
    folder.mkdir(parents=True, exist_ok=True)
    files = {name.upper(): (start, signal.sfreq, signal.data) for name, signal in signals.items()}
    files["HR"] = start + 10, 1, 70 + np.arange(seconds - 10)[None] % 5
    files["ACC"] = start, 32, np.tile([[0], [32], [-64]], 32 * seconds)
    for name, (begins, sfreq, data) in files.items():
        header = "\n".join(", ".join([cell] * len(data)) for cell in (moment(begins), f"{sfreq:.6f}"))
        np.savetxt(folder / f"{name}.csv", data.T, "%.6g", ",", header=header, comments="")
    (folder / "IBI.csv").write_text(f"{moment(start)}, IBI\n12.5,0.8\n")
    (folder / "tags.csv").write_text("".join(f"{moment(start + tag)}\n" for tag in tags))
    return folder
