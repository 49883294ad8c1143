"""Whole recordings as MNE holds them, with their annotations: what `clean` rewrites and `changes` marks."""

import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from physiofuse.io.edf import open_edf
from physiofuse.io.recording import EDF_SUFFIXES, TEXT_SUFFIXES, read_contents, read_raw
from physiofuse.signals.channels import ELECTRICAL, IGNORE, Channel, recognise
from physiofuse.signals.mne_raw import mne_channels, record_units
from physiofuse.signals.units import parse_unit
from physiofuse.support.errors import PhysiofuseError, first_line, shown


def open_raw(
    path: Path, *, sfreq: float | None, encoding: str | None, channels: Mapping[str, str]
) -> tuple[Any, list[Channel]]:
    """The file as an `mne.io.Raw`, and its channels in the same order and scale."""
    import mne

    if path.suffix.lower() not in TEXT_SUFFIXES:
        # MNE would accept a truncated EDF file, and forgets units such as degF.
        declared = {each.name: each.unit for each in open_edf(path)} if path.suffix.lower() in EDF_SUFFIXES else {}
        raw = read_raw(path)
        return raw, [c if c.unit == "V" else replace(c, unit=declared.get(c.name, c.unit)) for c in mne_channels(raw)]
    contents, kinds = read_contents(path, sfreq, encoding), []
    found = [channel for channel in contents.channels if channel.kind != IGNORE]
    if not found:
        raise PhysiofuseError(f"{shown(path)} has no column of samples. Check that it is the right file.")
    fastest = max(found, key=lambda channel: channel.sfreq)
    for row, verdict in enumerate(recognise(found, overrides=channels)):
        kinds.append(verdict.modality if verdict.modality in ELECTRICAL else "misc")
        found[row] = _held(found[row], fastest)
        unit, factor = parse_unit(found[row].unit) or ("", 1.0)
        # FIF holds volts. A body signal without a unit is taken as microvolts, as everywhere else.
        if unit == "uV" or verdict.modality in ELECTRICAL:
            found[row] = replace(found[row], samples=found[row].samples * (factor * 1e-6), unit="V")
    with mne.use_log_level("error"):
        info = mne.create_info([channel.name for channel in found], found[0].sfreq, kinds)
        return mne.io.RawArray(np.stack([channel.samples for channel in found]), info), found


def _held(channel: Channel, fastest: Channel) -> Channel:
    """At the fastest channel's rate, since FIF has only one."""
    rows = np.arange(len(fastest.samples)) // round(fastest.sfreq / channel.sfreq)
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


def stimulus_marks(raw: Any) -> np.ndarray:
    """The `(n, 2)` onsets and offsets, in seconds from the first sample, of annotations or else of triggers."""
    notes = raw.annotations
    kept = np.array([not text.lower().startswith(("bad", "edge", "new segment")) for text in notes.description], bool)
    onsets, durations = notes.onset[kept] - raw.first_time, notes.duration[kept]
    if not len(onsets) and "stim" in raw.get_channel_types():
        codes = raw.get_data("stim")[0].astype(np.int64) & 0xFFFF
        onsets = (np.flatnonzero(np.diff(codes) > 0) + 1) / raw.info["sfreq"]
        durations = np.zeros(len(onsets))
    return np.stack([onsets, onsets + durations], axis=1)
