"""A run folder: claiming one, keeping progress in it, and reading a finished one."""

import json
import shutil
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from physiofuse.evaluation.scoring import Scoring, with_fold_facts
from physiofuse.evaluation.tasks import Task, task_of
from physiofuse.io.guard import RUN_FILES
from physiofuse.io.output import read_csv, write_csv, write_json
from physiofuse.support.errors import PhysiofuseError, cannot_write, first_line, listed, shown
from physiofuse.support.locks import take_if_free

FORMAT_VERSION = 3

Differences = Callable[[Mapping[str, Any]], list[str]]


@dataclass(frozen=True)
class Run:
    """A finished run: `metrics.json`, and each CSV file by its name without the ending."""

    folder: Path
    metrics: dict[str, Any]
    tables: dict[str, pd.DataFrame]

    @property
    def task(self) -> Task:
        return task_of(self.metrics)

    @property
    def scoring(self) -> Scoring:
        return self.task.scoring

    @property
    def predictions(self) -> pd.DataFrame:
        return self.table("predictions")

    @property
    def to_score(self) -> pd.DataFrame:
        """The predictions, with what scoring needs to know of each fold's training rows."""
        parts = []
        for facts in self.metrics["folds"]:
            is_own = self.predictions["fold"] == facts["fold"]
            if "subject" in facts:
                is_own &= self.predictions["subject"] == facts["subject"]
            parts.append(with_fold_facts(self.predictions[is_own], facts))
        return pd.concat(parts)

    def table(self, name: str) -> pd.DataFrame:
        if name not in self.tables:
            raise PhysiofuseError(f"{shown(self.folder)} has no {name}.csv, as its method writes none.")
        return self.tables[name]

    def save(self) -> None:
        """`metrics.json` comes last, as it marks the run as finished."""
        for name, table in self.tables.items():
            write_csv(self.folder / f"{name}.csv", table)
        metrics = {"format_version": FORMAT_VERSION, **self.metrics, "tables": list(self.tables)}
        write_json(self.folder / "metrics.json", metrics)


def read_run(folder: str | Path) -> Run:
    """Open a finished run folder."""
    folder = Path(folder)
    if not (folder / "metrics.json").is_file():
        raise PhysiofuseError(f"{shown(folder)} has no metrics.json. Give the folder of a finished run.")
    try:
        metrics = json.loads((folder / "metrics.json").read_text(encoding="utf-8-sig"))
        if metrics.get("format_version", 1) > FORMAT_VERSION:
            raise PhysiofuseError(
                f"{shown(folder)} has format version {metrics['format_version']}, and this physiofuse reads up "
                f"to {FORMAT_VERSION}. Upgrade physiofuse."
            )
        paths = {name: folder / f"{Path(name).name}.csv" for name in metrics.get("tables", ["predictions"])}
        tables = {name: read_csv(path) for name, path in paths.items() if name == "predictions" or path.exists()}
        if "predictions" in paths and (
            missing := {"subject", "trial", "label", "predicted"} - set(tables["predictions"])
        ):
            raise ValueError(f"predictions.csv lacks {listed(missing)}")
    except PhysiofuseError:
        raise
    except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
        raise PhysiofuseError(f"{shown(folder)} is damaged: {first_line(error)}. Restore it, or run again.") from None
    if "predictions" in tables:
        tables["predictions"] = task_of(metrics).scoring.typed(tables["predictions"])
    return Run(folder, metrics, tables)


class Workspace:
    """The hidden part of an unfinished run, from which it resumes."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.root = folder, folder / ".unfinished"

    @property
    def is_begun(self) -> bool:
        """Whether this is a run that can be resumed."""
        return (
            self.root.exists()
            and (self.folder / "config.yaml").exists()
            and not (self.folder / "metrics.json").exists()
        )

    def part(self, name: str) -> Path:
        return self.root / "parts" / name

    def recorded(self, kind: str) -> dict[str, Any] | None:
        """What `expect` was given, if work has been done here since."""
        path = self.root / f"{kind}.json"
        if not (path.exists() and (self.root / "parts").exists()):
            return None
        try:
            return dict(json.loads(path.read_text(encoding="utf-8")))
        except (ValueError, TypeError) as error:
            raise PhysiofuseError(f"{shown(path)} is damaged: {first_line(error)}. Start in another folder.") from None

    def expect(self, kind: str, values: Mapping[str, Any], differences: Differences) -> None:
        """Record `values`, or raise if work has been done here under others."""
        before = self.recorded(kind)
        if before is not None:
            changed = differences(before)
            if changed:
                remedy = "Give the folder alone" if self.is_begun else "Repeat its command"
                raise PhysiofuseError(
                    f"{shown(self.folder)} holds an unfinished run that differs in its {listed(changed)}. "
                    f"{remedy} to resume it, or choose another hydra.run.dir."
                )
        write_json(self.root / f"{kind}.json", values)


@contextmanager
def claim(folder: Path) -> Iterator[Workspace]:
    """Take `folder` for one run, which overwrites nothing but its own unfinished work."""
    workspace = Workspace(folder)
    if (folder / "metrics.json").exists():
        raise PhysiofuseError(f"{shown(folder)} holds a finished run. Choose another hydra.run.dir, or delete it.")
    if not workspace.root.exists() and (taken := [name for name in RUN_FILES if (folder / name).exists()]):
        raise PhysiofuseError(f"{shown(folder)} already holds {listed(taken)}. Choose another hydra.run.dir.")
    try:
        workspace.root.mkdir(parents=True, exist_ok=True)
        lock = take_if_free(workspace.root / "lease")
    except OSError as error:
        raise cannot_write(folder, error) from None
    if lock is None:
        raise PhysiofuseError(
            f"Another run is working in {shown(folder)}. Choose another hydra.run.dir. "
            "If that run was killed on another node, wait two minutes."
        )
    try:
        yield workspace
    finally:
        lock.release()
        if (folder / "metrics.json").exists() or not (folder / "config.yaml").exists():
            shutil.rmtree(workspace.root, ignore_errors=True)
