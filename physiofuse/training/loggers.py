"""Where curves and results go while a run is under way, besides the run folder."""

import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from physiofuse.io.output import write_text
from physiofuse.support.errors import PhysiofuseError, first_line, require
from physiofuse.support.settings import Settings


@dataclass(frozen=True)
class Session:
    """The logging of one model. `run` is its Weights & Biases run, if any."""

    folder: Path
    run: Any = None

    def for_stage(self, stage: str) -> Any:
        """A Lightning logger."""
        from pytorch_lightning.loggers import CSVLogger, WandbLogger

        return WandbLogger(experiment=self.run, prefix=stage) if self.run else CSVLogger(self.folder, name=stage)

    def record(self, results: Mapping[str, Any]) -> None:
        if self.run:
            self.run.summary.update(dict(results))


class Logger(Settings):
    """The `logger` keys. All but `name` are for wandb, and `conf/logger/wandb.yaml` explains them."""

    name: Literal["csv", "wandb"]
    project: str | None = None
    entity: str | None = None
    group: str | None = None
    offline: bool = False

    def check(self) -> None:
        if self.name == "wandb":
            require("wandb", "wandb")

    @contextmanager
    def session(self, folder: Path, name: str, config: Mapping[str, Any]) -> Iterator[Session]:
        """Log one part of the run in `folder`. With wandb, each part is a run, and all share a group."""
        if self.name == "csv":
            yield Session(folder / "logs" / name)
            return
        import wandb

        try:
            run = wandb.init(
                project=self.project,
                entity=self.entity,
                group=self.group or "/".join([config["name"], *folder.absolute().parts[-1 - folder.name.isdigit() :]]),
                name=name,
                id=_run_id(folder / "logs" / name / "wandb_id.txt"),
                resume=None if self.offline else "allow",
                job_type=name.partition("_")[0],
                config=dict(config),
                dir=folder,
                mode="offline" if self.offline else None,
                settings=wandb.Settings(silent=True, console="off"),
            )
        except wandb.Error as error:
            raise PhysiofuseError(
                f"wandb did not start: {first_line(error)}. Run `wandb login`, or set logger.offline=true."
            ) from None
        with run:
            yield Session(folder, run)


def _run_id(path: Path) -> str:
    """Kept in the run folder, so that a resumed model goes on in the wandb run that it began."""
    if not path.exists():
        write_text(path, uuid.uuid4().hex[:12])
    return path.read_text(encoding="utf-8").strip()
