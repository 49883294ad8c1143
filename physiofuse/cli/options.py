"""Arguments that several commands share."""

import argparse
from collections.abc import Iterable, Sequence
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from physiofuse.io.guard import check_output
from physiofuse.support.errors import PhysiofuseError, first_line, shown
from physiofuse.support.process import paused_collector

if TYPE_CHECKING:
    from physiofuse.models.model import Model


def command(name: str, description: str | None) -> argparse.ArgumentParser:
    """The argument parser of `physiofuse NAME`."""
    return argparse.ArgumentParser(prog=f"physiofuse {name}", description=description)


def experiment_arguments(name: str, description: str | None, arguments: Sequence[str]) -> tuple[list[str], Path | None]:
    """For a command that takes the overrides of `train`: those, and any `--config-dir`."""
    parser = command(name, description)
    parser.add_argument(
        "overrides", nargs="*", metavar="KEY=VALUE", help="as for train; hydra.run.dir names the folder"
    )
    parser.add_argument("--config-dir", "-cd", type=Path, metavar="DIR", help="a folder of your own config groups")
    options = parser.parse_intermixed_args(arguments)
    return options.overrides, options.config_dir


def add_model(parser: argparse.ArgumentParser, name: str = "model") -> None:
    """The argument of a command that applies a saved model, and how to load it."""
    parser.add_argument(name, help="a pretrained name, a model.safetensors, or a run folder")
    parser.add_argument("--device", metavar="NAME", help="cpu, cuda or cuda:1; default: a GPU if one works")
    parser.add_argument(
        "--import",
        dest="modules",
        action="append",
        default=[],
        metavar="MODULE",
        help="one that defines your network, measure or method",
    )


def load_model(options: argparse.Namespace) -> "Model":
    """The model that `add_model` collected."""
    with paused_collector():
        from physiofuse.models.checkpoint import load

    for module in options.modules:
        try:
            import_module(module)
        except (ImportError, ValueError, TypeError) as error:
            raise PhysiofuseError(f"--import {module}: {first_line(error)}. Put its folder on PYTHONPATH.") from None
    return load(options.model, device=options.device)


def add_reading(parser: argparse.ArgumentParser) -> None:
    """How to read a recording that does not describe itself."""
    parser.add_argument("--sfreq", type=positive, metavar="HZ", help="the rate of a text file without a time column")
    parser.add_argument(
        "--channel",
        type=_assignment,
        action="append",
        default=[],
        metavar="NAME=KIND",
        help="say what a channel is: a modality, an electrode or ignore. NAME may hold *. Repeat as needed",
    )
    parser.add_argument("--encoding", metavar="NAME", help="the code page of a text file, such as cp1251")


def reading(options: argparse.Namespace) -> dict[str, Any]:
    """The keyword arguments that `add_reading` collected."""
    return {"sfreq": options.sfreq, "channels": dict(options.channel), "encoding": options.encoding}


def positive(text: str) -> float:
    """An argument as a number above 0."""
    if not 0 < float(text) < float("inf"):
        raise argparse.ArgumentTypeError(f"{text} is not a positive number")
    return float(text)


def check_picture(flag: str, picture: Path | None, out: Path | None = None) -> None:
    """Refuse a figure's name that has no known format, or that is also the name of the table `out`."""
    if picture and picture.suffix not in (".png", ".pdf", ".svg"):
        raise PhysiofuseError(f"{flag} {shown(picture)} must end in .png, .pdf or .svg.")
    if picture and out and picture.resolve() == out.resolve():
        raise PhysiofuseError(f"--out {shown(out)} is also the figure's name. End it in .csv.")


def check_outputs(outputs: Iterable[Path | None], inputs: Sequence[Path], overwrite: bool = True) -> None:
    """Refuse, before any work, to write over a file that would be lost."""
    for out in filter(None, outputs):
        check_output(out, inputs)
        if out.exists() and not overwrite:
            raise PhysiofuseError(f"{shown(out)} exists. Choose another name, or add --overwrite.")


def _assignment(text: str) -> tuple[str, str]:
    name, equals, kind = text.rpartition("=")
    if not (name and equals and kind):
        raise argparse.ArgumentTypeError(f"{text!r} is not NAME=KIND, such as EXG1=eog")
    return name, kind
