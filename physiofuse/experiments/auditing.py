"""One experiment under folds over windows, trials, sessions and subjects, beside controls with nothing to learn."""

import gc
import shutil
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from physiofuse.datasets.base import Dataset, Item, Skipped, name_of
from physiofuse.evaluation.leaks import drift_leaks
from physiofuse.evaluation.runs import Workspace
from physiofuse.evaluation.splits import Protocol, ProtocolName, Split, group_codes, labels_follow_sessions
from physiofuse.evaluation.verdict import DRIFT, NOISE, PERMUTED, REAL, history_note, verdict
from physiofuse.experiments import run as experiment
from physiofuse.experiments.config import Config, configure, holding, in_memory
from physiofuse.experiments.controls import confounds, drift_alone
from physiofuse.experiments.corpus import Corpus
from physiofuse.experiments.folds import Fitter
from physiofuse.experiments.overrides import Command
from physiofuse.experiments.parallel import Workers
from physiofuse.features.cache import FeatureCache
from physiofuse.io.guard import check_output
from physiofuse.io.output import read_csv, write_csv, write_json
from physiofuse.models.scaling import NOTES
from physiofuse.report.scores import plot_audit
from physiofuse.report.style import save
from physiofuse.signals.trial import Signal, Trial, trial_keys
from physiofuse.support.errors import PhysiofuseError, shown
from physiofuse.support.progress import log
from physiofuse.support.stopping import resumable

FORMAT_VERSION = 3
_MOST_FOLDS = 4


@dataclass(frozen=True)
class Audit:
    """`table` has a row per protocol and kind of data. `left_out` explains the protocols that it lacks."""

    folder: Path
    table: pd.DataFrame
    verdict: list[str]
    left_out: dict[str, str]
    title: str


def audit(
    *overrides: str,
    folder: str | PathLike[str] | None = None,
    config_dir: str | PathLike[str] | None = None,
    trials: Any = None,
) -> Audit:
    """Find how much of an experiment's score is leakage, as `physiofuse audit` does.

    It scores the experiment with folds over windows, trials, sessions and subjects. Each is also run on controls that
    should score at chance: permuted labels, and noise in place of the signals.

    Args:
        overrides: settings as on the command line, each a string such as `"experiment=aligned_fusion"` or `"seed=1"`.
        folder: receives the results. By default it is a new folder below `runs/`. Unfinished work there is resumed.
        config_dir: a folder with config groups of your own, such as `network/mine.yaml`.
        trials: takes the place of `data=`. It is a list of `Trial`, or a dict from each subject to an `mne.io.Raw`,
            `mne.Epochs` or `Trial`, or to a list of them.

    Returns:
        An `Audit`. `.table` is a `DataFrame` with a score for each kind of folds and of data, `.verdict` is a list of
        sentences, `.left_out` says why a kind of folds could not be run, and `.folder` holds the files.
    """
    command = Command.of(in_memory(overrides, trials), config_dir)
    out = Path(folder) if folder else command.folder
    config = holding(configure(command, Workspace(out).recorded("settings") if out else None), trials)
    config.check_scored("audit")
    out = out or experiment.new_folder(f"audits/{config.name}")
    if (out / "audit.json").exists():
        raise PhysiofuseError(f"{shown(out)} holds a finished audit. Choose another hydra.run.dir, or delete it.")
    check_output(out / "audit.csv")
    how_to_resume, workspace = f"To resume, repeat the command with hydra.run.dir={shown(out)}", Workspace(out)
    with resumable(how_to_resume), config.parallel.workers(config.trainer, out, how_to_resume) as workers:
        table, sentences, left_out = _examine(config, workspace, workers)

    write_csv(out / "audit.csv", table)
    title = f"{config.name} on {name_of(config.data)} data"
    save(plot_audit(table, title=title), out / "audit.png")
    summary = {"format_version": FORMAT_VERSION, "verdict": sentences, "left_out": left_out, "config": config.to_dict()}
    write_json(out / "audit.json", summary)
    gc.collect()  # Windows will not delete features that are still mapped
    shutil.rmtree(workspace.root, ignore_errors=True)
    return Audit(out, table, sentences, left_out, title)


def _examine(config: Config, workspace: Workspace, workers: Workers) -> tuple[pd.DataFrame, list[str], dict[str, str]]:
    real = experiment.read_corpus(config)
    protocols, left_out = _supported(real.examples.table, config.protocol, bool(real.task.classes))
    if not protocols:
        raise PhysiofuseError(f"This data supports no protocol. {' '.join(left_out.values())}")
    workspace.expect("settings", config.identity(), config.differences)
    workspace.expect("data", real.identity, real.differences)
    log.info(f"Working in {shown(workspace.folder)}, on {workers.where}")

    noise = _Noise(source=config.data, modalities=config.data.modalities)
    noisy = config.replace(data=noise, cache_dir=workspace.root / "noise")  # which does not belong in the user's cache
    corpora = {REAL: real, PERMUTED: _permuted(real, config.seed), NOISE: experiment.read_corpus(noisy, quiet=True)}
    fitters = {data: experiment.new_fitter(config, corpus, workers.trainer) for data, corpus in corpora.items()}
    cells = [(unit, data) for unit in protocols for data in corpora]
    for data, corpus in confounds(real, config.data, FeatureCache(config.cache_dir)).items():
        fitters[data] = replace(fitters[REAL], corpus=corpus, scaling="train", start=None, loss=None)
        cells += [(unit, data) for unit in protocols if unit != "windows"]
    drifting = drift_alone(real, config.seed)
    if drifting:
        fitters[DRIFT] = replace(fitters[REAL], corpus=drifting)
        cells += [(unit, DRIFT) for unit in protocols if unit != "windows"]
    cells.sort(key=lambda cell: list(protocols).index(cell[0]))

    tasks, files = {}, defaultdict(list)
    for unit, data in cells:
        for number, split in enumerate(protocols[unit].splits(fitters[data].examples.table, config.seed)):
            path = workspace.part(f"{unit} {data}") / f"{number}.csv"
            files[unit, data].append(path)
            if not path.exists():
                tasks[f"{split.name} over {unit} ({data})"] = partial(_predict, fitters[data], number, split, path)
    for count, (name, _) in enumerate(workers.run(tasks, "Audit"), start=1):
        log.info(f"{count} of {len(tasks)}: {name}")
    table = pd.DataFrame([_row(fitters[data], protocols[unit], unit, data, files[unit, data]) for unit, data in cells])
    other_leaks = fitters[REAL].leaks(list(protocols.values())[-1])
    in_blocks = drift_leaks(real.examples.table) if "trials" in protocols else []
    sentences = [
        *(f"LEAKAGE: {leak}" for leak in in_blocks),
        *verdict(table, labels_follow_sessions(real.examples.table)),
        *(f"Beyond the folds: {leak}" for leak in other_leaks if len(protocols) > 1 and leak not in in_blocks),
    ]
    if config.history_s and not drifting:
        sentences.append("The drift control was left out: it needs recordings that each hold several trials.")
    return table, [*sentences, *filter(None, (NOTES.get(config.scaling), history_note(config.history_s)))], left_out


def _supported(
    table: pd.DataFrame, chosen: Protocol, has_classes: bool = True
) -> tuple[dict[str, Protocol], dict[str, str]]:
    """The protocols that mean something on these examples, loosest first, and why the others do not."""
    trials = table.groupby(trial_keys(table)).agg(target=("target", "first"), examples=("target", "size"))
    by_class = trials.reset_index().groupby(["subject", "target"]).size()
    mixed = (by_class.groupby("subject").size() > 1).mean() > 0.5
    per_subject = trials.groupby("subject")["examples"].agg(["size", "sum"])
    blocks = pd.Series(group_codes(table, "trial")).groupby(table["subject"].to_numpy()).nunique()
    protocols, left_out = {}, {}

    def add(unit: str, name: ProtocolName, available: int) -> None:
        protocols[unit] = chosen.replace(name=name, folds=int(min(chosen.folds or _MOST_FOLDS, _MOST_FOLDS, available)))

    if trials["examples"].max() < 2 or per_subject["sum"].min() < 2:
        left_out["windows"] = "Each trial is one example, so there are no windows to split."
    elif not mixed:
        left_out["windows"] = "Most subjects have one class, so a model for each has nothing to tell apart."
    else:
        add("windows", "window_kfold", per_subject["sum"].min())
    if not mixed:
        left_out["trials"] = "Most subjects have one class, so recognising the person would give the label."
    elif by_class.max() < 2 and has_classes:
        left_out["trials"] = "Each subject has one trial per class, so holding a trial out takes its class away."
    elif blocks.min() >= 8:
        add("trials", "within_subject", blocks.min())
    elif blocks.sum() > 1:
        add("trials", "trial_kfold", blocks.sum())
    if "session" in table and (sessions := table.groupby("subject")["session"].nunique().min()) > 1:
        add("sessions", "cross_session", sessions)
    elif "session" in table:
        left_out["sessions"] = "Some subjects have only one session."
    if len(per_subject) < 2:
        left_out["subjects"] = "There is only one subject."
    else:
        add("subjects", "subject_kfold", len(per_subject))
    return protocols, left_out


def _predict(fitter: Fitter, number: int, split: Split, path: Path) -> None:
    write_csv(path, fitter.evaluate(split, fitter.loop(number, folder=path.with_suffix(""))).to_score)


def _row(fitter: Fitter, protocol: Protocol, unit: str, data: str, files: list[Path]) -> dict[str, object]:
    scoring, parts = fitter.corpus.task.scoring, list(map(read_csv, files))
    shared = [name for name in parts[0] if all(name in part for part in parts)]  # release 0.2 kept no facts of folds
    found = scoring.scores(scoring.typed(pd.concat(parts)[shared]))
    low, high = found["ci95"] or (np.nan, np.nan)
    about = {"folds_over": unit, "protocol": protocol.name, "folds": protocol.folds, "data": data}
    return {
        **about,
        scoring.headline: found[scoring.headline],
        "ci95_low": low,
        "ci95_high": high,
        "chance": found["chance"],
    }


def _permuted(corpus: Corpus, seed: int) -> Corpus:
    """Each trial takes the label of another of its subject's, or of anyone's where subjects have one class.

    Where the label is constant within sessions, whole sessions do.
    """
    table, rng = corpus.examples.table, np.random.default_rng(seed)
    owners = group_codes(table, "session") if labels_follow_sessions(table) else table["entry"].to_numpy()
    units = table.groupby(owners)[["subject", "target"]].first()
    within = (units.groupby("subject")["target"].nunique() > 1).mean() > 0.5
    pools = units.index.to_series().groupby(units["subject"] if within else np.zeros(len(units)))
    # A permutation that happens to keep most labels, or to invert them, would be no control.
    draws = [pools.transform(lambda own: rng.permutation(own.to_numpy())) for _ in range(20)]
    kept = np.array([(units["target"][draw].to_numpy() == units["target"]).mean() for draw in draws])
    donors, rows = draws[int(np.argmin(np.abs(kept - kept.mean())))], table.groupby(owners).indices
    targets = corpus.examples.targets.copy()
    for owner, donor in donors.items():
        targets[rows[owner]] = np.resize(corpus.examples.targets[rows[donor]], len(rows[owner]))
    return replace(corpus, examples=corpus.examples.with_targets(targets))


class _Noise(Dataset):
    """Another data set's trials and labels, with white noise for every signal and baseline."""

    source: Dataset

    @property
    def target(self) -> str | None:
        return getattr(self.source, "target", None)

    def class_order(self) -> tuple[str, ...]:
        return self.source.class_order()

    def skip(self, source: object, error: PhysiofuseError) -> Skipped:
        return self.source.skip(source, error)

    def trials(self) -> Iterator[Item]:
        rng = np.random.default_rng(0)

        def noise(modality: str, signal: Signal) -> Signal:
            # A rate or a saturation about 0 would be masked as impossible, and leave nothing to test.
            level = {"hr": 70, "spo2": 95}.get(modality, 0)
            return replace(signal, data=rng.standard_normal(signal.data.shape, np.float32) + level)

        noisy_recording = lru_cache(maxsize=16)(noise)

        def replaced(signals: Mapping[str, Signal]) -> dict[str, Signal]:
            """Trials that are cut from one recording are cut from one noise."""
            found = {}
            for modality, signal in signals.items():
                origin = signal.origin
                if origin:
                    whole = noisy_recording(modality, origin.whole)
                    found[modality] = whole.cut(origin.start, signal.duration, origin.bad)
                else:
                    found[modality] = noise(modality, signal)
            return found

        for item in self.source.trials():
            yield (
                replace(item, signals=replaced(item.signals), baseline=replaced(item.baseline))
                if isinstance(item, Trial)
                else item
            )
