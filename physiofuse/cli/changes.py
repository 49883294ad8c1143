"""Find when a recording stops resembling a calibration period, as an online detector would."""

import argparse
from collections.abc import Mapping, Sequence
from dataclasses import astuple, replace
from pathlib import Path
from typing import Any

import pandas as pd

from physiofuse.cleaning.artefacts import TARGETS, NoReference, clean
from physiofuse.cli.options import add_reading, check_outputs, check_picture, command, positive, reading
from physiofuse.cli.printing import emit, nearby
from physiofuse.io.raw import stimulus_marks
from physiofuse.io.recording import existing, read_recording
from physiofuse.recurrence import ChangeDetector
from physiofuse.report.signals import plot_changes, plot_channel_recurrences
from physiofuse.report.style import save
from physiofuse.signals.channels import modality_name
from physiofuse.signals.trial import Signal, Trial
from physiofuse.support.errors import PhysiofuseError, counted, listed, shown
from physiofuse.support.progress import log

_MOST_PLOTS = 64


def main(arguments: Sequence[str]) -> None:
    """Run `physiofuse changes` with the arguments that follow that word."""
    parser = command("changes", __doc__)
    parser.add_argument("file")
    parser.add_argument("--calibration", type=_period, required=True, metavar="START:STOP", help="in seconds")
    parser.add_argument("--out", type=Path, metavar="FILE.csv", help="a figure goes beside it, as .png")
    parser.add_argument("--figure", type=Path, metavar="FILE.png", help="where to draw the figure")
    parser.add_argument("--false-alarms", type=positive, default=1.0, metavar="PER_HOUR", help="default: 1")
    parser.add_argument("--modalities", metavar="A,B", help="default: all that the file has")
    parser.add_argument(
        "--clean",
        nargs="?",
        const="default",
        choices=("default", "paper"),
        help="first remove artefacts, as clean does",
    )
    parser.add_argument("--plot-channels", metavar="C3,C4", help="also draw their recurrence plots, as FIGURE_channels")
    add_reading(parser)
    options = parser.parse_args(arguments)
    path, (start, stop) = existing(options.file), options.calibration
    figure = options.figure or (options.out and options.out.with_suffix(".png"))
    check_picture("--figure", figure, options.out)
    if options.plot_channels and not figure:
        raise PhysiofuseError("--plot-channels draws beside the figure. Add --out FILE.csv or --figure FILE.png.")
    by_channel = figure.with_stem(f"{figure.stem}_channels") if options.plot_channels else None
    check_outputs([options.out, figure, by_channel], [path])

    recording = read_recording(path, **reading(options))
    for note in recording.notes:
        log.warning(note)
    if options.clean:
        recording = _cleaned(recording, options.clean, path)
    wanted = (
        [modality_name(name) for name in options.modalities.split(",")]
        if options.modalities
        else recording.usual_signals()
    )
    if not wanted or not set(wanted) <= set(recording.signals):
        have = listed(recording.signals) or "no recognised channel"
        raise PhysiofuseError(f"{shown(path)} has {have}. Check --modalities, or use --channel NAME=KIND.")
    if stop > recording.duration - 1:
        raise PhysiofuseError(f"{shown(path)} lasts {recording.duration:g} s. End --calibration before that.")
    signals = {modality: recording.signals[modality].crop(start) for modality in wanted}
    plotted = _find_channels(options.plot_channels.split(","), signals) if by_channel else []
    calibration = Trial({modality: signal.crop(0, stop - start) for modality, signal in signals.items()})
    detector = ChangeDetector(calibration, false_alarms_per_hour=options.false_alarms, start_s=start)
    changes = detector.update({modality: signal.crop(stop - start).data for modality, signal in signals.items()})

    for name, seconds in zip(detector.names, detector.blind_s, strict=True):
        if seconds and name in signals:
            log.warning(
                f"{name} was flat or missing for {seconds} of {len(detector.statistics)} s, and not watched then"
            )
    unwatched = [name for name in signals if name not in detector.names]
    if unwatched:
        log.warning(f"{listed(unwatched)}: flat or missing in the calibration, so not watched")
    log.info(f"{counted(len(changes), 'change')} after {stop:g} s, watching {listed(detector.names)}")
    emit(pd.DataFrame(map(astuple, changes), columns=["time", "onset", "modality"]), options.out)
    if figure:
        save(plot_changes(detector, changes, stimulus_marks(recording.events)), figure)
        log.info(f"Figure: {nearby(figure)}")
    if by_channel:
        save(plot_channel_recurrences(detector, plotted), by_channel)
        log.info(f"Figure: {nearby(by_channel)}")


def _cleaned(recording: Trial, method: Any, path: Path) -> Trial:
    """`recording` with its EEG and fNIRS cleaned. Cleaning sees the whole file, so detection is no longer online."""
    targets = [modality for modality in TARGETS if modality in recording.signals]
    if not targets:
        raise PhysiofuseError(f"{shown(path)} has no EEG or fNIRS to clean. Leave out --clean.")
    try:
        cleaned = {name: clean(recording.signals[name], recording.signals, method=method).signal for name in targets}
    except NoReference as error:
        raise PhysiofuseError(error.cause, remedy="Name one with --channel NAME=eog", source=shown(path)) from None
    log.info(f"Cleaned {listed(targets)} over the whole file, so the alarms are not those of a live detector")
    return replace(recording, signals={**recording.signals, **cleaned})


def _find_channels(names: Sequence[str], signals: Mapping[str, Signal]) -> list[tuple[str, str]]:
    """The modality and the name of each channel in `names`, which may also be modalities."""
    known = [(modality, channel) for modality, signal in signals.items() for channel in signal.channels]
    found = []
    for name in (name.strip() for name in names):
        matches = [pair for pair in known if name.casefold() in (pair[0], pair[1].casefold())]
        if not matches:
            have = listed([channel for _, channel in known], 24)
            raise PhysiofuseError(f"--plot-channels {name} is not among the watched channels. Choose from: {have}.")
        found += matches
    if len(found) > _MOST_PLOTS:
        raise PhysiofuseError(f"--plot-channels names {len(found)} channels. Give at most {_MOST_PLOTS}.")
    return found


def _period(text: str) -> tuple[float, float]:
    try:
        start, stop = map(float, text.split(":"))
    except ValueError:
        start = stop = 0
    if not 0 <= start < stop < float("inf"):
        raise argparse.ArgumentTypeError(f"{text!r} is not START:STOP in seconds, such as 0:60")
    return start, stop
