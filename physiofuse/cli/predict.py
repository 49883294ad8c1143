"""Classify or rate new recordings with a trained model. Writes a row of CSV per example."""

import argparse
from collections.abc import Sequence
from pathlib import Path

from physiofuse.cli.options import add_model, add_reading, check_outputs, command, load_model, reading
from physiofuse.cli.printing import emit


def parse(name: str, description: str | None, arguments: Sequence[str]) -> argparse.Namespace:
    """The arguments of a command that applies a model to files."""
    parser = command(name, description)
    add_model(parser)
    parser.add_argument("files", nargs="+", type=Path, metavar="file", help="recordings or manifests")
    parser.add_argument("--out", type=Path, metavar="FILE.csv", help="default: standard output")
    add_reading(parser)
    options = parser.parse_args(arguments)
    check_outputs([options.out], [*options.files, Path(options.model)])
    return options


def main(arguments: Sequence[str]) -> None:
    """Run `physiofuse predict` with the arguments that follow that word."""
    options = parse("predict", __doc__, arguments)
    emit(load_model(options).predict(options.files, **reading(options)), options.out)
