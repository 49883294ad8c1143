"""Classify or rate new recordings with a trained model. Writes a row of CSV per example."""

import argparse
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path

from physiofuse.cli.options import add_reading, check_outputs, command, reading
from physiofuse.cli.printing import emit
from physiofuse.support.errors import PhysiofuseError, first_line


def parse(name: str, description: str | None, arguments: Sequence[str]) -> argparse.Namespace:
    """The arguments of a command that applies a model to files."""
    parser = command(name, description)
    parser.add_argument("model", help="a pretrained name, a model.safetensors, or a run folder")
    parser.add_argument("files", nargs="+", type=Path, metavar="file", help="recordings or manifests")
    parser.add_argument("--out", type=Path, metavar="FILE.csv", help="default: standard output")
    parser.add_argument("--device", metavar="NAME", help="cpu, cuda or cuda:1; default: a card if one works")
    parser.add_argument(
        "--import", dest="modules", action="append", default=[], metavar="MODULE", help="one that defines your network"
    )
    add_reading(parser)
    options = parser.parse_args(arguments)
    check_outputs([options.out], [*options.files, Path(options.model)])
    for module in options.modules:
        try:
            import_module(module)
        except (ImportError, ValueError, TypeError) as error:
            raise PhysiofuseError(f"--import {module}: {first_line(error)}. Put its folder on PYTHONPATH.") from None
    return options


def main(arguments: Sequence[str]) -> None:
    options = parse("predict", __doc__, arguments)
    from physiofuse.models.checkpoint import load

    emit(load(options.model, device=options.device).predict(options.files, **reading(options)), options.out)
