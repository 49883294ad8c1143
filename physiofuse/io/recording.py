"""One recording file in, one `Trial` out."""

from collections.abc import Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from physiofuse.io.archives import Place, opened, visible
from physiofuse.io.delimited import read_delimited, recording_lines
from physiofuse.io.devices import empatica_e4, wfdb
from physiofuse.io.edf import edf_spans, edf_start, open_edf
from physiofuse.io.limits import check_samples
from physiofuse.signals.mne_raw import annotation_notes, mne_contents, mne_start
from physiofuse.signals.trial import Contents, Trial, assemble
from physiofuse.support.errors import PhysiofuseError, first_line, shown

TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".tab")
EDF_SUFFIXES = (".edf", ".bdf")


def read_recording(
    path: str | PathLike[str],
    *,
    sfreq: float | None = None,
    modality: str | None = None,
    channels: Mapping[str, str] | None = None,
    encoding: str | None = None,
) -> Trial:
    """Read a file, or a device's folder or zip, sorted into modalities in standard units.

    Args:
        sfreq: the rate in Hz, for text without a time column.
        modality: keep this modality alone. If no channel is recognised as such, the file's channels are it.
        channels: maps a channel name, or a pattern with `*`, to a modality, an electrode or `ignore`.
        encoding: the code page of text that is not Unicode, if it is not Windows-1252.

    `Trial.notes` names each channel that was left out, and why.
    """
    path = existing(path)
    name = path.absolute().name if path.is_dir() else path.stem
    return assemble(read_contents(opened(path), sfreq, encoding), name, modality=modality, overrides=channels)


def read_contents(path: Place, sfreq: float | None = None, encoding: str | None = None) -> Contents:
    """Every channel as the file or folder holds it."""
    if sfreq is not None and not 0 < sfreq < float("inf"):
        raise PhysiofuseError(f"sfreq={sfreq} for {shown(path)} is not a rate. Give a positive number of Hz.")
    if path.suffix.lower() in TEXT_SUFFIXES and path.is_file():
        lines, notes = recording_lines(path, encoding)
        if (found := empatica_e4.read_file(path, lines, notes)) is None:
            return read_delimited(path, lines, notes, sfreq)
    else:
        found = _read_other(path, encoding)
    if sfreq and all(abs(channel.sfreq / sfreq - 1) > 0.01 for channel in found.channels):
        return replace(found, notes=[*found.notes, f"the file states its own rate, so sfreq={sfreq:g} was not used"])
    return found


def _read_other(path: Place, encoding: str | None) -> Contents:
    if path.is_dir():
        folder = path
        while len(children := visible(folder)) == 1 and children[0].is_dir():  # as archives often wrap one
            folder = children[0]
        if empatica_e4.is_folder(folder):
            return empatica_e4.read_folder(folder, encoding)
        if len(headers := [child for child in children if child.suffix == ".hea"]) == 1:
            return wfdb.read_record(headers[0])
    if not isinstance(path, Path) or (path.is_dir() and not path.suffix):
        raise PhysiofuseError(
            f"{shown(path)} is a folder, and no Empatica E4's or WFDB record's. "
            "Give a recording in it, or a manifest that lists them."
        )
    if header := wfdb.header_of(path):
        return wfdb.read_record(header)
    if path.suffix.lower() in EDF_SUFFIXES:
        channels = [channel.load() for channel in open_edf(path)]
        return Contents(channels, annotation_notes(edf_spans(path)), edf_start(path))
    raw = read_raw(path)
    return Contents(*mne_contents(raw), mne_start(raw))


def existing(path: str | PathLike[str]) -> Path:
    path = Path(path).expanduser()
    if not path.exists():
        raise PhysiofuseError(f"{shown(path)} does not exist. Check the path.")
    return path


def read_raw(path: Path) -> Any:
    """The file as an `mne.io.Raw`, loaded."""
    import mne

    if path.suffix.lower() in (".eeg", ".vmrk") and path.with_suffix(".vhdr").exists():
        path = path.with_suffix(".vhdr")
    if path.suffix.lower() in (".xlsx", ".xls", ".ods"):
        raise PhysiofuseError(f"{shown(path)} is a workbook. Save it as CSV.")
    try:
        with mne.use_log_level("error"):
            raw = mne.io.read_raw(path)
            check_samples(path, int(raw.n_times) * len(raw.ch_names))
            return raw.load_data()
    except PhysiofuseError:
        raise
    except Exception as error:  # each of MNE's readers fails in its own way
        raise PhysiofuseError(
            f"{shown(path)} cannot be read: {first_line(error)}. Check that it is whole, with its companion "
            "files, or export it as EDF, BDF, BrainVision, EEGLAB, FIF, SNIRF or CSV."
        ) from None
