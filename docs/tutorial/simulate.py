"""Writes the tutorial's simulated study to `study/`: nine people, each with a chest amplifier and an Empatica E4."""

from pathlib import Path

import edfio
import numpy as np

PERIOD_S, PERIODS = 60, 4
DURATION_S = PERIOD_S * PERIODS
CHEST_HZ, E4_START = 250, 1_700_000_000


def bumps(times: np.ndarray, centres: np.ndarray, width_s: float) -> np.ndarray:
    """A bump at each of `centres`."""
    nearest = centres[np.searchsorted((centres[1:] + centres[:-1]) / 2, times)]
    return np.exp(-0.5 * ((times - nearest) / width_s) ** 2)


def write_person(folder: Path, number: int) -> None:
    rng = np.random.default_rng(number)
    folder.joinpath("e4").mkdir(parents=True, exist_ok=True)
    is_task = np.roll([0, 1, 1, 0], number)  # the order differs between people
    strain = np.repeat(is_task + 0.3 * rng.normal(size=PERIODS), PERIOD_S)

    def stress(times: np.ndarray) -> np.ndarray:
        return np.interp(times, np.arange(DURATION_S) + 0.5, np.convolve(strain, np.ones(7) / 7, "same"))

    # Stress quickens the heart and the breath, and makes the skin sweat.
    grid = np.arange(-60, DURATION_S + 60, 0.1)
    count = np.cumsum(rng.normal(70, 4) + 10 * stress(grid)) / 600
    beats = np.interp(np.arange(1, count[-1]), count, grid)
    beats += 0.025 * rng.normal(size=len(beats))

    times = np.arange(DURATION_S * CHEST_HZ) / CHEST_HZ
    ecg = bumps(times, beats, 0.012) + 0.25 * bumps(times, beats + 0.24, 0.04) + 0.02 * rng.normal(size=len(times))
    breath = np.sin(2 * np.pi * np.cumsum(rng.normal(14, 1.5) + 3 * stress(times)) / 60 / CHEST_HZ)
    signals = [edfio.EdfSignal(ecg, CHEST_HZ, label="ECG", physical_dimension="mV")]
    signals += [edfio.EdfSignal(breath[::10], CHEST_HZ / 10, label="Resp")]
    marks = [edfio.EdfAnnotation(n * PERIOD_S, PERIOD_S, ("rest", "task")[task]) for n, task in enumerate(is_task)]
    edfio.Edf(signals, annotations=marks).write(folder / "chest.edf")

    # The wristband was started earlier, and its clock runs 200 ppm slow.
    head_start = 10 + 3 * number
    for name, sfreq in (("BVP", 64), ("EDA", 4)):
        times = np.arange((DURATION_S + head_start + 5) * sfreq) / sfreq * (1 + 200e-6) - head_start
        if name == "BVP":
            values = (
                80 * bumps(times, beats + 0.25, 0.05)
                + 45 * bumps(times, beats + 0.39, 0.1)
                + rng.normal(size=len(times))
            )
        else:
            onsets = rng.random(len(times)) < (0.03 + 0.1 * stress(times)) / sfreq
            since = np.arange(20 * sfreq) / sfreq
            responses = np.convolve(onsets, np.exp(-since / 3) - np.exp(-since / 0.7))[: len(times)]
            values = rng.uniform(2, 4) + 0.6 * stress(times) + responses + 0.003 * rng.normal(size=len(times))
        np.savetxt(folder / f"e4/{name}.csv", [E4_START, sfreq, *values], fmt="%.6f")


def write_manifest(path: Path, people: list[str]) -> None:
    rows = [f"{person}/{device},{person},visit" for person in people for device in ("chest.edf", "e4")]
    path.write_text("\n".join(["path,subject,trial", *rows, ""]))


if __name__ == "__main__":
    study, names = Path("study"), [f"p{number}" for number in range(1, 10)]
    for number, name in enumerate(names, start=1):
        write_person(study / name, number)
    write_manifest(study / "files.csv", names[:-1])
    write_manifest(study / "new.csv", names[-1:])
    print(f"Wrote {len(names)} simulated people to {study}/")
