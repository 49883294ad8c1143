"""Whole recordings as MNE holds them, with their annotations: what `clean` rewrites and `changes` marks."""

import tempfile
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from physiofuse.io.edf import EdfFile
from physiofuse.io.mne_files import main_file, nirx_header, read_raw
from physiofuse.io.recording import EDF_SUFFIXES, read_contents
from physiofuse.signals.channels import ELECTRICAL, Channel, recognise
from physiofuse.signals.contents import Event
from physiofuse.signals.mne_raw import edf_voltages, mne_channels, record_units
from physiofuse.signals.units import parse_unit
from physiofuse.support.errors import PhysiofuseError, first_line, shown


def open_raw(
    path: Path, *, sfreq: float | None, encoding: str | None, channels: Mapping[str, str]
) -> tuple[Any, list[Channel]]:
    """The file as an `mne.io.Raw`, and its channels in the same order and scale."""
    import mne

    main = path if path.suffix.lower() in EDF_SUFFIXES else main_file(path) or (path.is_dir() and nirx_header(path))
    if isinstance(main, Path):
        # MNE would accept a truncated EDF file, and forgets units such as degF.
        declared = (
            {each.name: each.unit for each in EdfFile(main).channels} if main.suffix.lower() in EDF_SUFFIXES else {}
        )
        raw = read_raw(main)
        found = [c if c.unit == "V" else replace(c, unit=declared.get(c.name, c.unit)) for c in mne_channels(raw)]
        for row in map(raw.ch_names.index, edf_voltages(raw)):
            raw[row, :] = found[row].samples
        return raw, found
    contents, kinds = read_contents(path, sfreq, encoding), []
    judged = zip(contents.channels, recognise(contents.channels, overrides=channels), strict=True)
    kept = [
        (c, v) for c, v in judged if v.modality or (len(c.samples) and (c.kind is None or contents.device == "text"))
    ]
    if not kept:
        raise PhysiofuseError(f"{shown(path)} has no column of samples. Check that it is the right file.")
    fastest, found = max((channel for channel, _ in kept), key=lambda channel: channel.sfreq), []
    for channel, verdict in kept:
        kinds.append(verdict.modality if verdict.modality in ELECTRICAL else "misc")
        found.append(_held(channel, fastest))
        unit, factor = parse_unit(channel.unit) or ("", 1.0)
        # FIF holds volts. A body signal without a unit is taken as microvolts, as everywhere else.
        if unit == "uV" or verdict.modality in ELECTRICAL:
            found[-1] = replace(found[-1], samples=found[-1].samples * (factor * 1e-6), unit="V")
    with mne.use_log_level("error"):
        info = mne.create_info([channel.name for channel in found], fastest.sfreq, kinds)
        raw = mne.io.RawArray(np.stack([channel.samples for channel in found]), info)
        return raw.set_annotations(
            mne.Annotations(*zip(*contents.events, strict=True)) if contents.events else None
        ), found


def _held(channel: Channel, fastest: Channel) -> Channel:
    """At the fastest channel's rate, since FIF has only one."""
    rows = (np.arange(len(fastest.samples)) * (channel.sfreq / fastest.sfreq) + 1e-9).astype(np.int64)
    return replace(channel, samples=channel.samples.take(rows, mode="clip"), sfreq=fastest.sfreq)


def save_fif(raw: Any, channels: Sequence[Channel], path: Path) -> None:
    """Write `raw` whole or not at all. MNE splits a file over 2 GB into parts that name each other."""
    record_units(raw, channels)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=path.parent, prefix=".partial") as folder:
            raw.save(Path(folder, path.name), verbose="error")
            for part in Path(folder).iterdir():
                part.replace(path.with_name(part.name))
    except (OSError, ValueError) as error:
        raise PhysiofuseError(f"{shown(path)} cannot be written: {first_line(error)}. Choose another --out.") from None


def stimulus_marks(events: Iterable[Event]) -> np.ndarray:
    """The `(n, 2)` onsets and offsets of the events that are no mere bookkeeping. A trigger's code is a moment."""
    marks = [event for event in events if not event.text.lower().startswith(("bad", "edge", "new segment"))]
    periods = [(e.onset, e.onset + e.duration) for e in marks if not e.text.isdigit()]
    if not periods:
        periods = [(e.onset, e.onset + e.duration if e.duration >= 0.5 else e.onset) for e in marks]
    return np.reshape(periods, (-1, 2))
