"""Rest, more rest, then arithmetic, on one timeline: `python -m benchmarks.changes EEGMAT_FOLDER`.

The first minute calibrates. Alarms in the second are false, and the task starts at 120 s.
"""

import sys
from pathlib import Path

import numpy as np

from physiofuse import Trial, read_recording
from physiofuse.cli.printing import print_table
from physiofuse.recurrence import ChangeDetector


def alarms(rest: Trial, task: Trial, modalities: tuple[str, ...], **options: float) -> np.ndarray:
    detector = ChangeDetector(Trial({m: rest.signals[m].crop(0, 60) for m in modalities}), **options)
    changes = detector.update({m: rest.signals[m].crop(60, 60).data for m in modalities})
    changes += detector.update({m: task.signals[m].crop(0, 30).data for m in modalities})
    return np.array([change.time for change in changes])


def recordings(folder: Path) -> list[tuple[Trial, Trial]]:
    return [tuple(read_recording(folder / f"Subject{n:02d}_{part}.edf") for part in (1, 2)) for n in range(24)]


def main(folder: str) -> None:
    pairs, rows = recordings(Path(folder)), []
    for modalities in (("eeg", "ecg"), ("eeg",), ("ecg",)):
        found = [alarms(*pair, modalities) for pair in pairs]
        delays = [times[times > 120][0] - 120 for times in found if (times > 120).any()]
        false = sum(np.sum(times <= 120) for times in found)
        rows.append([" and ".join(modalities), f"{len(delays)} of {len(found)}", false, f"{np.median(delays):.0f}"])
    print_table(["signals", "found within 30 s", "false alarms", "median delay (s)"], rows)


if __name__ == "__main__":
    main(sys.argv[1])
