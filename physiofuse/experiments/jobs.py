"""The models of one run, each kept in the run's workspace, logged, and able to resume."""

import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from physiofuse.datasets.base import ClockRule
from physiofuse.evaluation.runs import Run, Workspace, read_run
from physiofuse.evaluation.splits import Protocol, Split
from physiofuse.evaluation.tasks import described
from physiofuse.experiments.folds import Fitter, Outcome, training_facts
from physiofuse.experiments.parallel import Workers
from physiofuse.models import checkpoint
from physiofuse.support.progress import log
from physiofuse.training.loggers import Logger, Session
from physiofuse.training.loop import Loop

_PROVENANCE = ("name", "example", "trial", "alignment", "protocol", "history_s", "history_note", "seed", "versions")
_NO_SCORE = "The run scored a model for each subject. This model was fitted on all subjects together, and has no score."


@dataclass(frozen=True)
class Jobs:
    """`settings` are only handed to the logger, to be shown beside the curves."""

    fitter: Fitter
    workspace: Workspace
    logger: Logger
    settings: Mapping[str, Any]

    def folds(self, splits: Sequence[Split], workers: Workers) -> list[Outcome]:
        """Fit those that are not finished yet."""
        parts = [f"fold_{split.fold}" if split.subject is None else f"model_{n}" for n, split in enumerate(splits)]
        tasks = {}
        for number, (name, split) in enumerate(zip(parts, splits, strict=True)):
            if (self.workspace.part(name) / "metrics.json").exists():
                log.info(f"{name}: finished earlier")
            else:
                tasks[split.name] = partial(self._fold, number, name, split)
        for name, result in workers.run(tasks, "Folds"):
            log.info(f"{name}: {result}")
        saved = (read_run(self.workspace.part(name)) for name in parts)
        return [Outcome(run.metrics["facts"], run.tables) for run in saved]

    def _fold(self, number: int, name: str, split: Split) -> str:
        started = time.perf_counter()
        with self._kept_loop(number, name) as (loop, session):
            outcome = self.fitter.evaluate(split, loop, weighs_measures=True)
            task = self.fitter.corpus.task
            scores = {key: value for key, value in outcome.facts.items() if key == task.scoring.headline}
            session.record({**scores, **outcome.facts["chosen"]})
        facts = {**outcome.facts, "device": str(self.fitter.placement)}
        Run(self.workspace.part(name), {"facts": facts, **described(task)}, outcome.tables).save()
        score = facts.get(task.scoring.headline)
        result = "done" if score is None else f"{task.scoring.title} {score:.3f}"
        return f"{result} ({time.perf_counter() - started:.0f} s)"

    def refit(self, metrics: Mapping[str, Any], protocol: Protocol, sync: ClockRule | None) -> None:
        """Train on every row, with the median of what the folds chose on their validation rows, and save that.

        Without folds, the aligner still needs validation rows to find what is coupled. Those are set aside only under
        the cosine schedule, where the network trains on them too.
        """
        fitter, folds = self.fitter, metrics["folds"]
        chosen = pd.DataFrame([fold["chosen"] for fold in folds]).median().to_dict()
        train, validation = fitter.examples, fitter.examples.subset(np.empty(0, int))
        if not folds and fitter.optimizer.schedule == "cosine":
            (split,) = protocol.holdout(train.table, np.zeros(len(train), bool), fitter.seed)
            train, validation = train.subset(split.train), train.subset(split.validation)
        with self._kept_loop(len(folds), "refit", chosen=chosen) as (loop, _):
            model = fitter.fit(train, validation, loop)[0]
        provenance = {key: metrics[key] for key in _PROVENANCE if key in metrics}
        if folds and "subject" in folds[0]:
            provenance = {key: value for key, value in provenance.items() if key not in ("example", "trial")}
            provenance["score_note"] = _NO_SCORE
        data = {key: metrics["data"][key] for key in ("name", "credit", "subjects", "trials")}
        provenance |= {"data": data, "chosen": chosen, "scaling_note": metrics["scaling_note"]}
        provenance["training"] = training_facts(model.task, fitter.examples.targets)
        provenance["recordings"] = sorted(fitter.corpus.marks | (fitter.start.marks if fitter.start else set()))
        checkpoint.save(replace(model, provenance=provenance, sync=sync), self.workspace.folder / "model.safetensors")

    @contextmanager
    def _kept_loop(self, number: int, name: str, **options: Any) -> Iterator[tuple[Loop, Session]]:
        with self.logger.session(self.workspace.folder, name, self.settings) as session:
            options |= {"title": name.replace("_", " "), "folder": self.workspace.part(name)}
            yield self.fitter.loop(number, logger=session.for_stage, **options), session
