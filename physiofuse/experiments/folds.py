"""Fitting and testing one model. This is the only place where rows meet a method."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import torch

from physiofuse.evaluation.metrics import resampling_unit
from physiofuse.evaluation.scoring import with_fold_facts
from physiofuse.evaluation.splits import Protocol, Split
from physiofuse.evaluation.tasks import Classification, Task
from physiofuse.experiments.corpus import Corpus
from physiofuse.features.examples import Examples
from physiofuse.features.history import input_shapes
from physiofuse.methods.base import Tables
from physiofuse.models.extraction import Extractor
from physiofuse.models.finetuning import Start
from physiofuse.models.importance import shuffled_statistics
from physiofuse.models.model import Model
from physiofuse.models.scaling import Scaling, fit_scaler, subject_scalers
from physiofuse.nn.parts import Loss
from physiofuse.signals.trial import trial_keys
from physiofuse.support.errors import PhysiofuseError
from physiofuse.training.hardware import Placement, Trainer
from physiofuse.training.loop import Loop, Optimizer, derive_seed


@dataclass(frozen=True)
class Outcome:
    """What one fold gave: facts for `metrics.json`, and tables that include its `predictions`."""

    facts: dict[str, Any]
    tables: Tables

    @property
    def to_score(self) -> pd.DataFrame:
        """The predictions, with what scoring needs to know of the training rows."""
        return with_fold_facts(self.tables["predictions"], self.facts)


@dataclass(frozen=True, eq=False)
class Fitter:
    """Fits fresh models on rows of one corpus."""

    corpus: Corpus
    scaling: Scaling
    optimizer: Optimizer
    trainer: Trainer
    seed: int
    start: Start | None = None
    loss: Loss | None = None
    calibrate: bool = False

    @property
    def extractor(self) -> Extractor:
        return self.corpus.extractor

    @cached_property
    def examples(self) -> Examples:
        examples = self.corpus.examples
        if self.scaling == "subject":
            return replace(examples, scalers=subject_scalers(examples, self.extractor.method))
        return examples

    @cached_property
    def placement(self) -> Placement:
        return self.trainer.place()

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "placement"}  # a worker has its own

    def loop(self, number: int, **options: Any) -> Loop:
        """The training settings of model `number`."""
        return Loop(
            self.optimizer,
            self.trainer.model_dump() | self.placement.arguments(),
            derive_seed(self.seed, number),
            loss=self.loss,
            **options,
        )

    def leaks(self, protocol: Protocol) -> list[str]:
        """Every way that we know of in which these models can see their test data."""
        leaks, findings = protocol.leaks(self.corpus.examples.table), self.corpus.findings
        if self.extractor.method.supervised:
            leaks += self.corpus.design_leaks(protocol.unit)
        shared = list(findings.shared_between_subjects)
        if protocol.splits_subjects:
            shared += findings.shared_samples
        if shared:
            more = f" So do {len(shared) - 1} more pairs." if len(shared) > 1 else ""
            leaks.append(f"{shared[0]}{more} They can fall on both sides of a split.")
        if self.start and self.start.marks & self.corpus.marks:
            leaks.append("The checkpoint that training started from was itself trained on some of these recordings.")
        return leaks

    def untrained(self, train: Examples, loop: Loop) -> Model:
        """A model with its first weights, and with the scaler and the task of the `train` rows."""
        method, shapes, task = self.extractor.method, input_shapes(train), self.corpus.task.fitted(train.targets)
        if self.calibrate and self.optimizer.balance_classes and isinstance(task, Classification) and task.classes:
            task = task.calibrated(train.targets)
        torch.manual_seed(loop.seed)
        network = method.build(self.extractor.layout, shapes, len(task.outputs)).to(self.placement.device)
        if self.loss and not list(network.parameters()):
            raise PhysiofuseError(f"{method.name} is fitted by scikit-learn, which takes no other loss. Leave it out.")
        if self.start:
            self.start.apply(network, self.extractor, shapes, task)
        scaler = fit_scaler(train, method) if self.scaling != "subject" else None
        return Model(self.extractor, shapes, task, network, scaler)

    def fit(self, train: Examples, validation: Examples, loop: Loop) -> tuple[Model, Mapping[str, float]]:
        """A trained model, and what it chose on `validation`."""
        model = self.untrained(train, loop)
        train, validation = model.to_learn(train, loop.seed), model.to_learn(validation, loop.seed)
        return model, self.extractor.method.fit(model.network, train, validation, replace(loop, task=model.task))

    def evaluate(self, split: Split, loop: Loop, *, weighs_measures: bool = False) -> Outcome:
        """Fit on the training and validation rows, and predict the test rows without their labels.

        `weighs_measures` adds the table `shuffled`, from which a run pools `importance.csv`.
        """
        train, validation, test = map(self.examples.subset, (split.train, split.validation, split.test))
        method, task = self.extractor.method, self.corpus.task
        notes, chosen, tables = [], {}, {}
        lacking, untested = (_lacking_classes(part) for part in (train, test))
        if lacking:
            notes.append(f"The training rows lack the class {', '.join(lacking)}.")
        if untested:
            notes.append(f"The test rows lack the class {', '.join(untested)}, so only the pooled score is given.")
        if lacking and len(lacking) == len(task.outputs) - 1:
            certain = np.tile(np.where(np.isin(task.outputs, lacking), -np.inf, 0), (len(test), 1))
            tables["predictions"] = test.table[[*trial_keys(test.table), "start", "duration"]].assign(
                **task.predictions(certain)
            )
        else:
            if not len(validation):
                notes.append("No validation rows could be set aside, so nothing was chosen on them.")
            model, found = self.fit(train, validation, loop)
            chosen, task = dict(found), model.task
            if weighs_measures:
                shuffled = shuffled_statistics(model, test, resampling_unit(self.examples.table), loop.seed)
                if shuffled is not None:
                    tables["shuffled"] = shuffled
            if method.supervised:
                tables["predictions"] = model.predict_examples(test)
            tables |= method.explain(model.network, self.extractor.layout, model.scaled(test.unlabelled()))
        if method.supervised:
            tables["predictions"].insert(
                list(tables["predictions"]).index("predicted"), "label", task.labels(test.targets)
            )
        if loop.curves:
            tables["curves"] = pd.DataFrame(loop.curves)
        for name, table in tables.items():
            if split.subject is not None and "subject" not in table:
                table.insert(0, "subject", split.subject)
            if name != "lags":
                table.insert(0, "fold", split.fold)
        facts = {
            "fold": split.fold,
            **({} if split.subject is None else {"subject": split.subject}),
            **({"datasets": sorted(set(test.table["dataset"]))} if "dataset" in test.table else {}),
            "examples": {"train": len(train), "validation": len(validation), "test": len(test)},
            **training_facts(task, np.concatenate([train.targets, validation.targets])),
            "chosen": dict(chosen),
            "notes": notes,
        }
        if method.supervised:
            score = task.scoring.score(task.scoring.statistics(tables["predictions"]).sum(axis=0))
            facts[task.scoring.headline] = None if untested else float(score)
        return Outcome(facts, tables)


def training_facts(task: Task, targets: np.ndarray) -> dict[str, Any]:
    """What a model's training `targets` say by themselves, which its predictions have to beat, and any prior."""
    if not isinstance(task, Classification):
        return {"training_mean": float(targets.mean())}
    if not task.classes:
        return {}
    shares = np.bincount(targets, minlength=len(task.classes)) / len(targets)
    facts = {"class_shares": dict(zip(task.classes, shares.tolist(), strict=True))}
    return facts | {"prior": dict(zip(task.classes, task.prior, strict=True))} if task.prior else facts


def _lacking_classes(examples: Examples) -> list[str]:
    present = set(examples.targets.tolist())
    return [name for number, name in enumerate(examples.classes) if number not in present]
