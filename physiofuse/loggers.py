"""Where training curves go while a run is under way."""

from pathlib import Path
from typing import Any, Literal

from physiofuse.settings import Settings


class Logger(Settings):
    """The `logger` keys."""

    name: Literal["csv"]

    def for_stage(self, folder: Path, stage: str) -> Any:
        from pytorch_lightning.loggers import CSVLogger

        return CSVLogger(folder, name=stage)
