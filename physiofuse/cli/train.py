"""`physiofuse train`, through Hydra: single runs, grids and launchers."""

import os
import sys
from collections.abc import Sequence
from contextlib import suppress
from itertools import pairwise
from pathlib import Path
from unittest.mock import patch

import hydra
from hydra.conf import HydraConf
from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig

from physiofuse.cli import show_notes
from physiofuse.cli.printing import print_run
from physiofuse.experiments.overrides import Command, plain, quote_paths, short_errors
from physiofuse.support.errors import PhysiofuseError
from physiofuse.support.process import paused_collector
from physiofuse.support.progress import log
from physiofuse.support.resources import resource


def main(arguments: Sequence[str]) -> None:
    """Run `physiofuse train` with the arguments that follow that word."""
    arguments = quote_paths(arguments, multirun=bool({"-m", "--multirun"} & set(arguments)))
    # Hydra reads sys.argv, and without this variable prints a traceback where we want the exception.
    with (
        patch.object(sys, "argv", ["physiofuse train", *_overrides_first(arguments)]),
        patch.dict(os.environ, HYDRA_FULL_ERROR="1"),
        short_errors(arguments),
    ):
        try:
            hydra.main(str(resource("conf")), "train", version_base="1.3")(job)()
        except _Mistake as mistake:
            raise mistake.args[0] from None


def _overrides_first(arguments: Sequence[str]) -> list[str]:
    """Hydra's parser takes no overrides on both sides of a flag."""
    overrides, flags = [], []
    for before, argument in pairwise(["", *arguments]):
        is_path = before in ("--config-dir", "--config-path", "--config-name", "-cd", "-cp", "-cn")
        if not is_path and (argument.startswith("~") or ("=" in argument and not argument.startswith("-"))):
            overrides.append(argument)
        else:
            flags.append(argument)
    return overrides + flags


class _Mistake(BaseException):
    """Carries a user's error past Hydra, which would put every override in front of it."""


def job(values: DictConfig) -> None:
    """One run. A launcher may call this in another process."""
    show_notes()
    folder = Path(HydraConfig.get().runtime.output_dir)
    in_grid = HydraConfig.get().mode == hydra.types.RunMode.MULTIRUN
    if in_grid:
        log.info(f"job {HydraConfig.get().job.num}: {' '.join(HydraConfig.get().overrides.task)}")
    try:
        plain(values)  # a missing value is reported before torch is imported
        with paused_collector():
            from physiofuse.experiments.run import run_command

        print_run(run_command(_command(HydraConfig.get()), folder))
    except PhysiofuseError as error:
        if in_grid:  # the other jobs go on, and Hydra says which one failed
            raise
        raise _Mistake(error) from None
    finally:
        with suppress(OSError):
            folder.rmdir()  # only if the run failed before writing anything


def _command(job: HydraConf) -> Command:
    sources = [Path(source.path) for source in job.runtime.config_sources if source.schema == "file"]
    folders = tuple(folder for folder in sources if folder != resource("conf"))
    return Command(tuple(job.overrides.task), folders, job.job.config_name or "train")
