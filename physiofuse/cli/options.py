"""Arguments that several commands share."""

import argparse
from typing import Any


def command(name: str, description: str | None) -> argparse.ArgumentParser:
    return argparse.ArgumentParser(prog=f"physiofuse {name}", description=description)


def add_reading(parser: argparse.ArgumentParser) -> None:
    """How to read a recording that does not describe itself."""
    parser.add_argument("--sfreq", type=float, metavar="HZ", help="the rate of a text file without a time column")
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


def _assignment(text: str) -> tuple[str, str]:
    name, equals, kind = text.rpartition("=")
    if not (name and equals and kind):
        raise argparse.ArgumentTypeError(f"{text!r} is not NAME=KIND, such as EXG1=eog")
    return name, kind
