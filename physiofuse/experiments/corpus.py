"""A whole data set as a table of examples over cached features."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from physiofuse.datasets.findings import Findings
from physiofuse.evaluation import leaks
from physiofuse.evaluation.tasks import Task
from physiofuse.features.examples import Examples
from physiofuse.features.history import recording_of
from physiofuse.methods.measured import MeasuredMethod
from physiofuse.models.extraction import Extractor
from physiofuse.support.errors import counted
from physiofuse.support.progress import log

_LONG_S = 600


@dataclass(frozen=True)
class Corpus:
    """Ready to split. `marks` are hashes of each signal's first second and peak, by which it is known again."""

    extractor: Extractor
    examples: Examples
    task: Task
    findings: Findings
    identity: Mapping[str, str]
    """Hashes of the `recordings` with their labels, and of their `design`: sessions, times, rates and baselines."""
    marks: frozenset[str]
    recorded: frozenset[str] = frozenset()
    """The modalities that any trial has, used or not."""

    def differences(self, stored: Mapping[str, Any]) -> list[str]:
        """What differs from the `identity` that unfinished work has stored."""
        if stored.get("recordings") != self.identity["recordings"]:
            return ["recordings"]
        if "design" not in stored:
            log.warning(
                "An earlier release began this work, and kept no record of its sessions, times, rates and baselines. "
                "If any of those has changed since, start in another folder."
            )
        elif stored["design"] != self.identity["design"]:
            return ["recordings' sessions, times, rates or baselines"]
        return []

    def design_leaks(self, unit: str) -> list[str]:
        """How the study's design can give labels away under folds over `unit`."""
        table = self._by_class()
        found = [*(leaks.length_leaks(table) or self.edge_leaks()), *leaks.baseline_leaks(table, table["in_baseline"])]
        return found + leaks.drift_leaks(self.examples.table) if unit == "trial" else found

    def edge_leaks(self) -> list[str]:
        """Whether the examples of some class lie nearer to the ends of the signals that frames are computed on."""
        if self.extractor.preprocess.context == "example":
            return []
        table, reach = self._by_class(), self.extractor.method.smoothing_s
        facts = [self.examples.entries[number].facts for number in table["entry"]]
        before, after = np.array([each.get("margins", (0, 0)) for each in facts], float).T
        before += table["start"]
        after += np.array([each["duration"] for each in facts]) - table["start"] - table["duration"]
        near_an_end = ((reach - before).clip(0) + (reach - after).clip(0)) / table["duration"]
        return leaks.edge_leaks(table, near_an_end.clip(upper=1))

    def _by_class(self) -> pd.DataFrame:
        return self.examples.table.assign(target=self.task.groups(self.examples.targets, 2)[0])

    def notes(self) -> list[str]:
        """What reading found, and how the method adapts to it."""
        return [*self.findings.sentences(), *self.extractor.method.check(self.extractor.layout)]

    def announce(self) -> None:
        """Log the notes, and what there is to learn from."""
        notes, table = [*self.findings.cautions, *self.notes()], self.examples.table
        for note in notes[:12]:
            log.warning(note)
        if len(notes) > 12:
            log.warning(f"{len(notes) - 12} more notes on the data are in metrics.json.")
        summary = (
            f"{counted(table['subject'].nunique(), 'subject')}, {table['entry'].nunique()} trials, {len(table)} "
            f"examples; modalities {', '.join(self.extractor.layout)}"
        )
        if self.task.outputs:
            summary += f"; {'classes' if self.task.classes else 'rating'} {', '.join(self.task.outputs)}"
        log.info(summary)
        method, recordings = self.extractor.method, (recording_of(entry)[0] for entry in self.examples.entries)
        could_use_history = isinstance(method, MeasuredMethod) and method.supervised and not self.extractor.history_s
        if could_use_history and np.median([each.facts["duration"] for each in recordings]) >= _LONG_S:
            log.info("These recordings are long. With history_s=1200, each example would also see its own past.")
