"""The `physiofuse` command: argument parsing and printing, nothing else."""

import argparse
import io
import logging
import os
import sys
from collections.abc import Sequence
from importlib import import_module

from physiofuse import __version__
from physiofuse.support.errors import PhysiofuseError, cannot_write, first_line, is_disk_full, is_out_of_memory, shown
from physiofuse.support.process import paused_collector, tune_process
from physiofuse.support.stopping import Terminated, sigterm_unwinds

__all__ = ["main"]

# Each is a module here with a `main(arguments)`, imported only when it is run.
_COMMANDS = {
    "train": "run an experiment: cross-validate, and save a model",
    "sweep": "search hyperparameters, away from the test subjects",
    "audit": "find how much of a score is leakage",
    "compare": "test whether runs differ, or tabulate a grid",
    "report": "write a run's figures as files, and its methods paragraph",
    "measures": "tabulate heart rate variability, skin conductance and more",
    "video": "show a recording as Physio2Video frames, before and after alignment",
    "inspect": "show what is understood of a recording or a manifest",
    "predict": "classify or rate new recordings with a trained model",
    "evaluate": "score a trained model on labelled recordings",
    "align": "measure the lags in new recordings with a trained model",
    "sync": "match the clocks of devices that recorded one person",
    "clean": "remove eye and pulse artefacts from EEG and fNIRS",
    "changes": "find when a recording departs from a calibration period",
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run the `physiofuse` command in this process.

    `argv` is the arguments after the program's name, such as `["inspect", "a.edf"]`, and by default those of the
    process. Returns the exit status: 0 for success, and 1 after an error, which is printed to standard error.
    """
    arguments = list(sys.argv[1:] if argv is None else argv)
    parser = argparse.ArgumentParser(
        prog="physiofuse",
        usage="physiofuse COMMAND [ARGUMENTS]",
        description="Align and fuse body signals to recognise emotion and other states.\n\ncommands:\n"
        + "\n".join(f"  {name:<9}{purpose}" for name, purpose in _COMMANDS.items()),
        epilog="physiofuse COMMAND --help describes each.",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"physiofuse {__version__}")
    parser.add_argument("command", choices=_COMMANDS, metavar="COMMAND", help=argparse.SUPPRESS)
    command = parser.parse_args(arguments[:1] or ["--help"]).command
    show_notes()
    tune_process()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a label's accent must not fail an ASCII terminal
    try:
        with sigterm_unwinds():
            with paused_collector():
                module = import_module(f"physiofuse.cli.{command}")
            module.main(arguments[1:])
    except PhysiofuseError as error:
        print(f"error: {error}", *getattr(error, "__notes__", ()), file=sys.stderr)
        return 1
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except OSError as error:
        if is_disk_full(error):
            print(f"error: {cannot_write(error.filename, error)}", file=sys.stderr)
            return 1
        if error.filename is None:
            raise
        print(f"error: {shown(error.filename)}: {error.strerror}. Check the path and its permissions.", file=sys.stderr)
        return 1
    except (MemoryError, RuntimeError) as error:
        if not is_out_of_memory(error):
            raise
        remedy = "Lower optimizer.batch_size or the model's size, or use shorter recordings."
        print(f"error: Out of memory: {first_line(error)}. {remedy}", file=sys.stderr)
        return 1
    except KeyboardInterrupt as stop:
        word, status = ("Terminated.", 143) if isinstance(stop, Terminated) else ("Interrupted.", 130)
        print(word, *getattr(stop, "__notes__", ()), file=sys.stderr)
        return status
    return 0


class _Notes(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        from physiofuse.support.progress import console

        if record.levelno >= logging.WARNING:
            console.print(f"note: {record.getMessage()}", style="yellow")
        else:
            console.print(record.getMessage())


def show_notes() -> None:
    """Send the package's log to standard error, above any progress bar."""
    log = logging.getLogger("physiofuse")
    log.handlers, log.propagate = [_Notes()], False
    log.setLevel(logging.INFO)
