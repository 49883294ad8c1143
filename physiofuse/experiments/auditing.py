"""One experiment under folds over windows, trials and subjects, beside controls that hold nothing to learn."""

import gc
import shutil
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd

from physiofuse.datasets.base import Dataset, Item, Skipped, name_of
from physiofuse.evaluation.metrics import scores
from physiofuse.evaluation.runs import Workspace
from physiofuse.evaluation.splits import Protocol, ProtocolName, Split
from physiofuse.evaluation.verdict import NOISE, PERMUTED, REAL, verdict
from physiofuse.experiments import run as experiment
from physiofuse.experiments.config import Config, configure
from physiofuse.experiments.controls import confounds
from physiofuse.experiments.corpus import Corpus
from physiofuse.experiments.folds import Fitter
from physiofuse.experiments.overrides import Command
from physiofuse.experiments.parallel import Workers
from physiofuse.features.cache import FeatureCache
from physiofuse.io.output import read_csv, write_csv, write_json
from physiofuse.models.scaling import NOTES
from physiofuse.report.scores import plot_audit
from physiofuse.report.style import save
from physiofuse.signals.trial import Signal, Trial
from physiofuse.support.errors import PhysiofuseError, shown
from physiofuse.support.progress import log
from physiofuse.support.stopping import resumable

FORMAT_VERSION = 1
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
    *overrides: str, folder: str | PathLike[str] | None = None, config_dir: str | PathLike[str] | None = None
) -> Audit:
    """Audit an experiment as `physiofuse audit` would. The arguments are those of `train`."""
    command = Command.of(overrides, config_dir)
    config = configure(command)
    config.check_scored("audit")
    out = Path(folder) if folder else command.folder or experiment.new_folder(f"audits/{config.name}")
    if (out / "audit.json").exists():
        raise PhysiofuseError(f"{shown(out)} holds a finished audit. Choose another hydra.run.dir, or delete it.")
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
    protocols, left_out = _supported(real.examples.table, config.protocol)
    if not protocols:
        raise PhysiofuseError(f"This data supports no protocol. {' '.join(left_out.values())}")
    workspace.expect("settings", config.identity(), config.differences)
    workspace.expect("data", {"recordings": real.digest})
    log.info(f"Working in {shown(workspace.folder)}, on {workers.where}")

    noise = _Noise(source=config.data, modalities=config.data.modalities)
    noisy = config.replace(data=noise, cache_dir=workspace.root / "noise")  # which does not belong in the user's cache
    corpora = {REAL: real, PERMUTED: _permuted(real, config.seed), NOISE: experiment.read_corpus(noisy, quiet=True)}
    fitters = {data: experiment.new_fitter(config, corpus, workers.trainer) for data, corpus in corpora.items()}
    cells = [(unit, data) for unit in protocols for data in corpora]
    for data, corpus in confounds(real, config.data, config.preprocess, FeatureCache(config.cache_dir)).items():
        fitters[data] = replace(fitters[REAL], corpus=corpus, scaling="train", start=None)
        cells += [(unit, data) for unit in protocols if unit != "windows"]
    cells.sort(key=lambda cell: list(protocols).index(cell[0]))

    tasks, files = {}, defaultdict(list)
    for unit, data in cells:
        for number, split in enumerate(protocols[unit].splits(fitters[data].examples.table, config.seed)):
            files[unit, data].append(path := workspace.part(f"{unit} {data}") / f"{number}.csv")
            if not path.exists():
                tasks[f"{split.name} over {unit} ({data})"] = partial(_predict, fitters[data], number, split, path)
    list(workers.run(tasks, "Audit"))
    table = pd.DataFrame([_row(fitters[data], protocols[unit], unit, data, files[unit, data]) for unit, data in cells])
    other_leaks = fitters[REAL].leaks(list(protocols.values())[-1])
    sentences = [*verdict(table), *(f"Beyond the folds: {leak}" for leak in other_leaks if len(protocols) > 1)]
    return table, sentences + ([NOTES[config.scaling]] if config.scaling in NOTES else []), left_out


def _supported(table: pd.DataFrame, chosen: Protocol) -> tuple[dict[str, Protocol], dict[str, str]]:
    """The protocols that mean something on these examples, loosest first, and why the others do not."""
    trials = table.groupby(["subject", "trial"]).agg(target=("target", "first"), examples=("target", "size"))
    by_class = trials.reset_index().groupby(["subject", "target"]).size()
    mixed = (by_class.groupby("subject").size() > 1).mean() > 0.5
    per_subject = trials.groupby("subject")["examples"].agg(["size", "sum"])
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
    elif by_class.max() < 2:
        left_out["trials"] = "Each subject has one trial per class, so holding a trial out takes its class away."
    elif per_subject["size"].min() >= 8:
        add("trials", "within_subject", per_subject["size"].min())
    else:
        add("trials", "trial_kfold", len(trials))
    if len(per_subject) < 2:
        left_out["subjects"] = "There is only one subject."
    else:
        add("subjects", "subject_kfold", len(per_subject))
    return protocols, left_out


def _predict(fitter: Fitter, number: int, split: Split, path: Path) -> None:
    write_csv(path, fitter.evaluate(split, fitter.loop(number)).tables["predictions"])


def _row(fitter: Fitter, protocol: Protocol, unit: str, data: str, files: list[Path]) -> dict[str, object]:
    found = scores(pd.concat(map(read_csv, files)), fitter.examples.classes)
    low, high = found["ci95"] or (np.nan, np.nan)
    about = {"folds_over": unit, "protocol": protocol.name, "folds": protocol.folds, "data": data}
    return {
        **about,
        "balanced_accuracy": found["balanced_accuracy"],
        "ci95_low": low,
        "ci95_high": high,
        "chance": found["chance"],
    }


def _permuted(corpus: Corpus, seed: int) -> Corpus:
    """Each trial takes the label of another of its subject's, or of anyone's where subjects have one class."""
    table, rng = corpus.examples.table, np.random.default_rng(seed)
    trials = table.groupby("entry")[["subject", "target"]].first()
    within = (trials.groupby("subject")["target"].nunique() > 1).mean() > 0.5
    pools = trials.groupby(trials["subject"] if within else np.zeros(len(trials)))["target"]
    # A permutation that happens to keep most labels, or to invert them, would be no control.
    draws = [pools.transform(lambda targets: rng.permutation(targets.to_numpy())) for _ in range(20)]
    kept = np.array([(draw == trials["target"]).mean() for draw in draws])
    targets = draws[int(np.argmin(np.abs(kept - kept.mean())))]
    return replace(corpus, examples=replace(corpus.examples, table=table.assign(target=table["entry"].map(targets))))


class _Noise(Dataset):
    """Another data set's trials and labels, with white noise for every signal and baseline."""

    source: Dataset

    def class_order(self) -> tuple[str, ...]:
        return self.source.class_order()

    def skip(self, source: object, error: PhysiofuseError) -> Skipped:
        return self.source.skip(source, error)

    def trials(self) -> Iterator[Item]:
        rng = np.random.default_rng(0)

        def noise(signals: Mapping[str, Signal]) -> dict[str, Signal]:
            # A rate or a saturation about 0 would be masked as impossible, and leave nothing to test.
            levels = {"hr": 70, "spo2": 95}
            return {
                m: replace(s, data=rng.standard_normal(s.data.shape, np.float32) + levels.get(m, 0))
                for m, s in signals.items()
            }

        for item in self.source.trials():
            yield (
                replace(item, signals=noise(item.signals), baseline=noise(item.baseline))
                if isinstance(item, Trial)
                else item
            )
