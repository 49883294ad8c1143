"""Epochs that share samples, though they came in different files or objects, such as one for each condition."""

from collections import defaultdict

import numpy as np
import pandas as pd
from scipy.cluster.hierarchy import DisjointSet

from physiofuse.signals.trial import Trial

_STEPS, _BUCKET_S = 8, 10

Block = tuple[str, str, str]


class Overlaps:
    """Keeps the two ends of each epoch, as steps between samples: those outlast a baseline correction."""

    def __init__(self) -> None:
        self._ends: dict[tuple[str, str, int], list[tuple[float, np.ndarray, Block]]] = defaultdict(list)
        self._blocks = DisjointSet()

    def add(self, trial: Trial) -> None:
        if "#" not in trial.block or not trial.signals:  # no epoch
            return
        signal, block = next(iter(trial.signals.values())), (trial.subject, trial.session, trial.block)
        steps, owner = np.diff(signal.data[:4]), block[:2]
        self._blocks.add(block)
        for bucket in range(int(trial.onset // _BUCKET_S), int((trial.onset + signal.duration) // _BUCKET_S) + 1):
            for onset, theirs, other in self._ends[*owner, bucket]:
                first = round((onset - trial.onset) * signal.sfreq)
                ours = steps[:, max(first, 0) : max(first + _STEPS, 0)]
                if ours.shape == theirs.shape and np.abs(ours - theirs).max() < 0.01 * theirs.std():
                    self._blocks.merge(block, other)
        for first in (0, steps.shape[1] - _STEPS) if steps.shape[1] >= _STEPS else ():
            onset = trial.onset + first / signal.sfreq
            self._ends[*owner, int(onset // _BUCKET_S)].append((onset, steps[:, first : first + _STEPS].copy(), block))

    def joined(self, table: pd.DataFrame) -> list[str]:
        """The table's `block`, with one name for all that overlap."""
        sessions = table["session"] if "session" in table else [""] * len(table)
        blocks = zip(table["subject"], sessions, table["block"], strict=True)
        roots = {block: self._blocks[block] for block in self._blocks}
        return [roots.get(block, block)[2] for block in blocks]
