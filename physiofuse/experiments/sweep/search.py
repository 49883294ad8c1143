"""The search: hold rows out, cross-validate each candidate on the rest, and score the winner once."""

import glob
import hashlib
import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
import optuna
import pandas as pd
from optuna.trial import TrialState

from physiofuse.evaluation.runs import Run, read_run
from physiofuse.evaluation.splits import Protocol, Split
from physiofuse.experiments import run as experiment
from physiofuse.experiments.config import Config, config_of, for_new_work, for_resuming
from physiofuse.experiments.corpus import Corpus
from physiofuse.experiments.overrides import Command, as_yaml
from physiofuse.experiments.parallel import Workers
from physiofuse.experiments.sweep.space import Sweep, overrides_of
from physiofuse.experiments.sweep.study import SharedStudy, stored_identity
from physiofuse.io.guard import check_output
from physiofuse.io.output import write_csv, write_text
from physiofuse.models.cache_keys import feature_key
from physiofuse.signals.trial import trial_keys
from physiofuse.support.errors import MachineFault, PhysiofuseError, counted, first_line, is_machine_fault, shown
from physiofuse.support.progress import log
from physiofuse.support.releases import changed_defaults
from physiofuse.support.stopping import resumable
from physiofuse.training.hardware import Trainer

_HOME = Path("runs", "sweeps")
_MODEL_KEYS = (
    "task",
    "scaling",
    "calibration_s",
    "history_s",
    "calibrate",
    "preprocess",
    "method",
    "network",
    "loss",
    "optimizer",
    "finetune",
)
_BEST = Path("experiment", "best.yaml")


@dataclass(frozen=True)
class Result:
    """`winner` is None while other workers are still busy; the last of them scores it."""

    folder: Path
    trials: pd.DataFrame
    winner: Run | None


def search(command: Command, folder: Path | None = None) -> Result:
    """Resume the study that `command` began, under whichever release's defaults, or else begin one."""
    fresh, folder = Search(for_new_work(command)), folder or command.folder
    for candidate in [folder] if folder else sorted(_HOME.glob(f"{glob.escape(fresh.base.name)}-*")):
        stored = stored_identity(candidate)
        if stored is None:
            continue
        begun = Search(for_resuming(command, stored)) if changed_defaults(stored) else fresh
        if folder or not begun.differences(stored):
            return begun.run(candidate)
    return fresh.run(folder)


class Search:
    """The data is read only once the settings are known to be those wanted."""

    def __init__(self, command: Command) -> None:
        self.command = command
        values = command.compose().get("sweep")
        if not values:
            raise PhysiofuseError("No search space is chosen. Add sweep=NAME, such as sweep=aligned_fusion.")
        self.sweep, self.base = Sweep.parse(values, "sweep"), self.configure([])
        self.base.check_scored("sweep")
        if self.base.protocol.name in ("none", "leave_one_dataset_out"):
            raise PhysiofuseError(f"A search cannot use protocol={self.base.protocol.name}. Use subject_kfold.")
        if self.base.protocol.leaks():
            raise PhysiofuseError("A search under protocol=window_kfold would tune the leak. Choose another protocol.")

    @cached_property
    def corpus(self) -> Corpus:
        return experiment.read_corpus(self.base)

    @cached_property
    def held_out(self) -> list[tuple[str, ...]]:
        """The subject, any session, and trial of each trial that the search never sees."""
        table = self.corpus.examples.table
        outer = self._checked_splits(table, round(1 / self.sweep.holdout), "Raise sweep.holdout")
        held = table.iloc[np.concatenate([split.test for split in outer if split.fold == 0])]
        return sorted(set(pd.MultiIndex.from_frame(held[trial_keys(held)])))

    def differences(self, stored: Mapping[str, Any]) -> list[str]:
        """The keys in which a study's identity is another than this search's."""
        changed = self.base.differences(stored)
        if stored.get("sweep") != self._space():
            changed.append("sweep")
        return changed or self.corpus.differences(stored)

    def _space(self) -> dict[str, Any]:
        return self.sweep.model_dump(mode="json", exclude={"trials"})

    def _checked_splits(self, table: pd.DataFrame, folds: int, remedy: str) -> list[Split]:
        try:
            return self._protocol(folds).splits(table, self.base.seed)
        except PhysiofuseError as error:
            raise PhysiofuseError(f"Too little data to search: {error.cause}", remedy=remedy) from None

    def configure(self, more: Sequence[str]) -> Config:
        return config_of(self.command.compose(*more))

    def run(self, folder: Path | None) -> Result:
        # A key that this experiment lacks fails now, not in every trial.
        self.command.compose(*(f"{key}=null" for key in self.sweep.dimensions()))
        leaks = self.base.protocol.leaks(self.corpus.examples.table)
        if leaks:
            raise PhysiofuseError(f"This search would tune a leak. {leaks[0]}")
        searched = self.corpus.examples.table[~self._is_held(self.corpus)]
        self._checked_splits(searched, self.sweep.folds, "Lower sweep.folds")
        identity = {**self.base.identity(), "sweep": self._space(), **self.corpus.identity}
        digest = hashlib.sha256(json.dumps(identity).encode()).hexdigest()[:8]
        folder = folder or _HOME / f"{self.base.name}-{digest}"
        check_output(folder / "trials.csv")
        if not (folder / "study.log").exists() and (folder / _BEST).exists():
            raise PhysiofuseError(
                f"{shown(folder / _BEST)} exists, and is never overwritten. Set another hydra.run.dir."
            )
        share = partial(SharedStudy, folder, identity, self.differences, self.base.seed, self.sweep.prune)
        how_to_resume = "Repeat the command to resume."
        with resumable(how_to_resume), self.base.parallel.workers(self.base.trainer, folder, how_to_resume) as workers:
            shared = share()
            subjects = counted(len({subject for subject, *_ in self.held_out}), "subject")
            log.info(f"Working in {shown(folder)}, on {workers.where}")
            log.info(f"{len(self.held_out)} trials of {subjects} are held out")
            while "winner" not in shared.study.user_attrs:
                with shared.turn:
                    others_are_running = shared.others_are_running()
                    left = self.sweep.trials - shared.started()
                    if left <= 0:
                        if others_are_running:
                            return Result(folder, trials_of(shared.study), None)
                        self._choose(shared.study)
                tasks = {
                    f"a trial ({n + 1} of {left})": partial(self._try_next, share, workers.trainer) for n in range(left)
                }
                for _, line in workers.run(tasks, "Trials"):
                    if line:
                        log.info(line)
            with shared.turn:
                trials = trials_of(shared.study)
                write_csv(folder / "trials.csv", trials)
                return Result(folder, trials, self._score_winner(shared.study, folder, workers))

    def _try_next(self, share: Callable[[], SharedStudy], trainer: Trainer) -> str | None:
        """Run a trial, unless other workers have used up the budget. Returns what came of it."""
        trainer.place()  # a GPU that cannot be used costs no trial
        shared = share()
        with shared.next_trial(self.sweep.trials) as trial:
            return None if trial is None else self._try(shared.study, trial, trainer)

    def _try(self, study: optuna.Study, trial: optuna.Trial, trainer: Trainer) -> str:
        overrides = self.sweep.suggest(trial)
        try:
            score = self._cross_validate(self.configure(overrides), trial, trainer)
            if not np.isfinite(score):
                raise ValueError("its score is not a number")
        except optuna.TrialPruned:
            outcome = study.tell(trial, state=TrialState.PRUNED).state.name.lower()
        except Exception as error:  # one bad setting must not end the search
            trial.set_user_attr("error", first_line(error))
            if is_machine_fault(error):
                trial.set_user_attr("interrupted", True)
            study.tell(trial, state=TrialState.FAIL)
            if is_machine_fault(error):
                raise MachineFault(
                    f"Trial {trial.number} with {' '.join(overrides)} ended: {first_line(error)}. It does not count, "
                    "and the study stays open. Free some memory or disk space, or lower parallel.jobs."
                ) from None
            outcome = f"failed ({first_line(error)})"
        else:
            study.tell(trial, score)
            outcome = f"{score:.3f}"
        return f"trial {trial.number}: {outcome} with {' '.join(overrides)}"

    def _cross_validate(self, config: Config, trial: optuna.Trial, trainer: Trainer) -> float:
        corpus = self._corpus(config)
        corpus = replace(corpus, examples=corpus.examples.subset(np.flatnonzero(~self._is_held(corpus))))
        fitter, totals = experiment.new_fitter(config, corpus, trainer), np.zeros(1)
        splits = self._protocol(self.sweep.folds).splits(corpus.examples.table, config.seed)
        for fold in range(self.sweep.folds):
            for number, split in enumerate(splits):
                if split.fold == fold:
                    predictions = fitter.evaluate(split, fitter.loop(number)).tables["predictions"]
                    if predictions.isna().any(axis=None):
                        return np.nan
                    totals = totals + corpus.task.scoring.statistics(predictions).sum(axis=0)
            trial.report(float(corpus.task.scoring.score(totals)), fold)
            if fold < self.sweep.folds - 1 and trial.should_prune():
                raise optuna.TrialPruned
        return float(corpus.task.scoring.score(totals))

    def _choose(self, study: optuna.Study) -> None:
        """From here on the study is closed: more trials would be chosen with the held-out score in mind."""
        if not study.get_trials(states=[TrialState.COMPLETE]):
            reason = next((t.user_attrs["error"] for t in study.trials if "error" in t.user_attrs), "unknown")
            raise PhysiofuseError(f"Every trial failed; the first because: {reason}. Correct sweep.space.")
        study.set_user_attr("winner", study.best_trial.number)

    def _score_winner(self, study: optuna.Study, folder: Path, workers: Workers) -> Run:
        if (folder / "winner" / "metrics.json").exists():
            log.info("This sweep has finished, and its held-out rows are used up. Its result stands as it was.")
            return read_run(folder / "winner")
        config = self.configure(overrides_of(study.trials[study.user_attrs["winner"]].params))
        write_text(folder / _BEST, _experiment_file(config))
        corpus = self._corpus(config)
        note = "Settings were searched without the test rows, which were scored once."
        splits = config.protocol.holdout(corpus.examples.table, self._is_held(corpus), config.seed)
        return experiment.run(config, folder / "winner", corpus, splits, [note], workers)

    def _corpus(self, config: Config) -> Corpus:
        def inputs(each: Config) -> tuple[object, ...]:
            return (
                each.data,
                each.preprocess,
                each.calibration,
                each.history_s,
                each.method.segment_s,
                feature_key(each.method),
            )

        if inputs(config) != inputs(self.base):
            return experiment.read_corpus(config, quiet=True)
        return replace(self.corpus, extractor=replace(self.corpus.extractor, method=config.method))

    def _protocol(self, folds: int) -> Protocol:
        protocol = self.base.protocol
        return protocol.replace(name="subject_kfold" if protocol.unit == "subject" else protocol.name, folds=folds)

    def _is_held(self, corpus: Corpus) -> np.ndarray:
        table = corpus.examples.table
        if self.base.protocol.unit == "subject":
            return table["subject"].isin([subject for subject, *_ in self.held_out]).to_numpy()
        return pd.MultiIndex.from_frame(table[trial_keys(table)]).isin(self.held_out)


def trials_of(study: optuna.Study) -> pd.DataFrame:
    """A row per trial, best first. `search_score` is optimistic for the best, having chosen it."""
    rows = [
        {
            "number": trial.number,
            "state": "interrupted" if "interrupted" in trial.user_attrs else trial.state.name.lower(),
            "search_score": trial.value if trial.state == TrialState.COMPLETE else np.nan,
            **trial.params,
            "error": trial.user_attrs.get("error", ""),
        }
        for trial in study.trials
    ]
    return pd.DataFrame(rows).sort_values("search_score", ascending=False, kind="stable")


def _experiment_file(config: Config) -> str:
    """The settings of the model alone, so that the file works with any data and protocol."""
    values = config.to_dict()
    content = {
        "defaults": [{"override /method": None}],
        "format_version": values["format_version"],
        "name": f"{config.name}_best",
        "data": {"modalities": values["data"]["modalities"]},
        **{key: values[key] for key in _MODEL_KEYS if key in values},
        "trainer": {"max_epochs": config.trainer.max_epochs},
    }
    return "# @package _global_\n" + as_yaml(content)
