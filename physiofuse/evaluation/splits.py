"""The protocols. Test rows are chosen without looking at any label."""

from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
import pandas as pd
from pydantic import Field

from physiofuse.signals.trial import trial_keys
from physiofuse.support.errors import PhysiofuseError, counted, listed
from physiofuse.support.ordering import natural_order
from physiofuse.support.settings import Settings, Share

ProtocolName = Literal[
    "subject_kfold",
    "leave_one_subject_out",
    "leave_one_dataset_out",
    "trial_kfold",
    "within_subject",
    "cross_session",
    "window_kfold",
    "none",
]

_UNITS = {"subject_kfold": "subject", "leave_one_subject_out": "subject", "window_kfold": "example"}
_UNITS |= {"cross_session": "session", "leave_one_dataset_out": "dataset", "none": "subject"}
_KEYS = {"subject": ["subject"], "session": ["subject", "session"], "trial": ["subject", "block", "session"]}
_KEYS |= {"example": ["subject", "trial", "session", "start"], "dataset": ["dataset"]}


@dataclass(frozen=True)
class Split:
    """Rows of the example table for one model. `subject` is set where each subject has their own models."""

    fold: int
    train: np.ndarray
    validation: np.ndarray
    test: np.ndarray
    subject: str | None = None

    @property
    def name(self) -> str:
        return f"fold {self.fold}" + ("" if self.subject is None else f" of {self.subject}")


class Protocol(Settings):
    """What is held out. `validation` is the share of the training side that chooses epochs and settings."""

    name: ProtocolName
    folds: Annotated[int, Field(ge=2)] | None
    validation: Share
    train_subjects: Annotated[int, Field(ge=1)] | None

    @property
    def unit(self) -> str:
        """What is never on both sides: `dataset`, `subject`, `session`, `trial` or `example`."""
        return _UNITS.get(self.name, "trial")

    @property
    def splits_subjects(self) -> bool:
        """Whether one subject's rows are on both sides by design."""
        return self.unit not in ("subject", "dataset")

    @property
    def per_subject(self) -> bool:
        return self.name in ("within_subject", "cross_session", "window_kfold")

    def splits(self, table: pd.DataFrame, seed: int) -> list[Split]:
        """Split a table with `subject, trial, start, target`. Every row is a test row exactly once.

        The exception is a subject who has a single session under `cross_session`, and is left out.
        """
        if self.name == "none":
            return []
        if self.unit == "dataset" and ("dataset" not in table or table["dataset"].nunique() < 2):
            raise PhysiofuseError(
                "protocol=leave_one_dataset_out needs two or more data sets",
                remedy="Add a dataset column to the manifest, or use data=pooled",
            )
        if self.unit == "session" and "session" not in table:
            raise PhysiofuseError(
                "protocol=cross_session needs sessions, and the data names none", remedy="Add a session column"
            )
        groups, splits, left_out = group_codes(table, self.unit), [], self._with_one_session(table)
        for number, (subject, rows) in enumerate(self._pools(table)):
            if subject in left_out:
                continue
            units = np.unique(groups[rows])
            folds = self._fold_count(len(units), subject, _overlaps(table.iloc[rows]))
            if not self.name.startswith("leave_one"):
                units = np.random.default_rng([seed, number]).permutation(units)
            for fold, held in enumerate(np.array_split(units, folds)):
                is_test = np.isin(groups[rows], held)
                parts = self._train_and_validation(table, groups, rows[~is_test], [seed, number, fold + 1])
                splits.append(Split(fold, *parts, rows[is_test], subject))
        return splits

    def holdout(self, table: pd.DataFrame, is_test: np.ndarray, seed: int) -> list[Split]:
        """One fold with the given test rows."""
        groups = group_codes(table, self.unit)
        return [
            Split(
                0,
                *self._train_and_validation(table, groups, rows[~is_test[rows]], [seed, number]),
                rows[is_test[rows]],
                subject,
            )
            for number, (subject, rows) in enumerate(self._pools(table))
        ]

    def _with_one_session(self, table: pd.DataFrame) -> list[str]:
        """The subjects whom `cross_session` cannot score, if it can score others."""
        if self.unit != "session" or "session" not in table:
            return []
        sessions = table.groupby("subject")["session"].nunique()
        return natural_order(sessions.index[sessions < 2]) if sessions.max() > 1 else []

    def _pools(self, table: pd.DataFrame) -> list[tuple[str | None, np.ndarray]]:
        if not self.per_subject:
            return [(None, np.arange(len(table)))]
        return [(subject, np.flatnonzero(table["subject"] == subject)) for subject in natural_order(table["subject"])]

    def _train_and_validation(
        self, table: pd.DataFrame, groups: np.ndarray, rows: np.ndarray, seed: list[int]
    ) -> tuple[np.ndarray, np.ndarray]:
        if self.train_subjects:
            rows = self._of_fewer_subjects(table, rows, seed)
        if self.unit == "dataset":  # there are too few data sets to spare one
            groups = group_codes(table, "subject")
        targets = table["target"].to_numpy()[rows] if _has_classes(table) else np.zeros(len(rows))
        is_validation = _cut_validation(groups[rows], targets, self.validation, np.random.default_rng(seed))
        return rows[~is_validation], rows[is_validation]

    def _of_fewer_subjects(self, table: pd.DataFrame, rows: np.ndarray, seed: list[int]) -> np.ndarray:
        """For a learning curve. Under one seed, the subjects of a smaller number are among those of a larger."""
        subjects = table["subject"].to_numpy()[rows]
        order = np.random.default_rng([*seed, 1]).permutation(natural_order(subjects))
        if self.splits_subjects or self.name == "none":
            raise PhysiofuseError("protocol.train_subjects needs folds over subjects or data sets. Set it to null.")
        if (self.train_subjects or 0) > len(order):
            raise PhysiofuseError(f"A fold has only {len(order)} subjects to train on. Lower protocol.train_subjects.")
        return rows[np.isin(subjects, order[: self.train_subjects])]

    def _fold_count(self, units: int, subject: str | None, overlaps: bool) -> int:
        folds = units if self.name.startswith("leave_one") or self.folds is None else self.folds
        if units >= max(folds, 2):
            return folds
        owner = "the data has" if subject is None else f"subject {subject} has"
        others = "trial_kfold" if self.unit == "subject" else "subject_kfold"
        counting = ", as trials that overlap count as one" if overlaps and self.unit == "trial" else ""
        remedy = f"Set protocol.folds={units}" if units >= 2 else f"Add data, or try protocol={others}"
        raise PhysiofuseError(
            f"protocol={self.name} needs at least {max(folds, 2)} {self.unit}s, and {owner} {units}{counting}",
            remedy=remedy,
        )

    def leaks(self, table: pd.DataFrame | None = None) -> list[str]:
        """Ways in which this protocol lets a model see its test data, in general and in `table`."""
        leaks = []
        if self.unit == "example":
            leaks.append(
                "Windows of one trial are in both the training and the test rows, so a model can score by "
                "recognising the trial. Use this score only to compare with papers that split the same way."
            )
        if self.unit in ("trial", "example") and table is not None and (subjects := _known_by_session(table)):
            are_few = 2 * len(subjects) <= table["subject"].nunique()
            whose = f" (subjects: {listed(subjects, 4)})" if are_few else ""
            leaks.append(
                f"The label is constant within sessions{whose}, and these folds split sessions, so a model can "
                "score by recognising the session, as from its electrodes' gains. "
                "Use protocol=cross_session or subject_kfold."
                if "session" in table
                else "The label is constant within subjects, and these folds split each one's session, so a model can "
                "score by recognising the person. Use protocol=subject_kfold."
            )
        if self.unit == "dataset" and table is not None and "dataset" in table:
            sets = table.groupby("subject")["dataset"].nunique()
            if sets.max() > 1:
                leaks.append(
                    f"Subjects {listed(sets.index[sets > 1], 4)} are in two data sets, and so on both sides of a fold. "
                    "If those are different people, give them different names."
                )
        return leaks

    def notes(self, table: pd.DataFrame, labelled: bool = True) -> list[str]:
        """What the score does and does not say."""
        if self.name == "none":
            return ["protocol=none: one model was fitted on all the data, so there is no score."]
        if self.train_subjects:
            return [f"Each fold's model was trained on only {counted(self.train_subjects, 'subject')}."]
        if not self.splits_subjects:
            return []
        notes = ["The test subjects were seen in training, so the score does not speak for new people."]
        left_out = self._with_one_session(table)
        if left_out:
            notes.append(f"Left out of the score, for having only one session: subject {listed(left_out)}.")
        if labelled and self.unit == "trial" and _labels_follow_recordings(table) and not labels_follow_sessions(table):
            notes.append(
                "Each recording has one label, and these folds split recordings, so a model may score by recognising "
                "the recording. If the sensors were put on anew for each, name them as sessions."
            )
        if not labelled or not _has_classes(table):
            return notes
        per_class = table.drop_duplicates(trial_keys(table)).groupby(["subject", "target"]).size()
        if self.unit == "trial" and (per_class == 1).all():
            notes.append("Each subject has one trial per class, so only a split by subject is meaningful.")
        if self.unit == "session" and labels_follow_sessions(table):
            notes.append(
                "Each session has one label, so a model trains on fewer sessions of the label that it is tested on. "
                "With few sessions that can pull a score below chance; protocol=subject_kfold does not."
            )
        classes = table.groupby("subject")["target"].nunique()
        if (classes == 1).any():
            notes.append(
                f"Subjects {listed(classes.index[classes == 1], 4)} have one class only: "
                "recognising the person gives the label."
            )
        return notes


def group_codes(table: pd.DataFrame, unit: str) -> np.ndarray:
    """One integer per subject, session, trial or example, the same whatever the order of the rows."""
    table = table if "block" in table else table.assign(block=table["trial"])
    keys = table[[name for name in _KEYS[unit] if name in table]].copy()
    for column in keys.columns.drop("start", errors="ignore"):
        keys[column] = pd.Categorical(keys[column], natural_order(keys[column])).codes
    return keys.groupby(list(keys)).ngroup().to_numpy()


def labels_follow_sessions(table: pd.DataFrame) -> bool:
    """Whether to know the session is to know the label. Where none is named, a subject has one."""
    return bool(_known_by_session(table))


def _known_by_session(table: pd.DataFrame) -> list[str]:
    """The subjects whose sessions have one label each: if most are so, or if they are too long to be so by chance."""
    if table["target"].nunique() < 2:
        return []
    counts = table.groupby(trial_keys(table)[:-1])[["trial", "target"]].nunique().query("trial > 1")
    is_constant = counts["target"] == 1
    if is_constant.mean() > (0.5 if "session" in table else 0.9):
        return natural_order(counts.index.get_level_values("subject")[is_constant])
    is_plain = (is_constant & (counts["trial"] >= 4)).groupby("subject").all()
    labels = table.groupby("subject")["target"].nunique()
    return natural_order(subject for subject in is_plain.index[is_plain] if labels[subject] > 1)


def _labels_follow_recordings(table: pd.DataFrame) -> bool:
    if "recording" not in table:
        return False
    counts = table.groupby([*trial_keys(table)[:-1], "recording"])[["block", "target"]].nunique().query("block > 1")
    return bool((counts["target"] == 1).mean() > 0.9)


def _has_classes(table: pd.DataFrame) -> bool:
    return not pd.api.types.is_float_dtype(table["target"])


def _overlaps(table: pd.DataFrame) -> bool:
    return "block" in table and bool((table["block"] != table["trial"]).any())


def _cut_validation(groups: np.ndarray, targets: np.ndarray, share: float, rng: np.random.Generator) -> np.ndarray:
    """Whole groups, such that both parts have every class. No rows if that cannot be done."""
    units = np.unique(groups)
    count = min(max(1, round(share * len(units))), len(units) - 1) if share else 0
    classes = len(np.unique(targets))
    for attempt in range(200 if count else 0):
        size = min(count + attempt // 50, len(units) // 2) if attempt >= 50 else count
        chosen = np.isin(groups, rng.choice(units, size, replace=False))
        if len(np.unique(targets[chosen])) == len(np.unique(targets[~chosen])) == classes:
            return chosen
    return np.zeros(len(groups), bool)
