"""One recording file in, one `Trial` out."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from physiofuse.io.delimited import read_delimited
from physiofuse.io.edf import edf_spans, open_edf
from physiofuse.io.limits import check_samples
from physiofuse.signals.channels import Channel
from physiofuse.signals.mne_raw import annotation_notes, mne_contents
from physiofuse.signals.trial import Trial, assemble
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
    """Read EDF, BDF, delimited text or anything that MNE reads, sorted into modalities in standard units.

    Args:
        sfreq: the rate in Hz, for text without a time column.
        modality: keep this modality alone. If no channel is recognised as such, the file's channels are it.
        channels: maps a channel name, or a pattern with `*`, to a modality, an electrode or `ignore`.
        encoding: the code page of text that is not Unicode, if it is not Windows-1252.

    `Trial.notes` names each channel that was left out, and why.
    """
    path = existing(path)
    found, notes = _read_channels(path, sfreq, encoding)
    return assemble(found, path.stem, notes, modality=modality, overrides=channels)


def _read_channels(path: Path, sfreq: float | None, encoding: str | None) -> tuple[list[Channel], list[str]]:
    """Every channel as the file holds it, and notes."""
    if sfreq is not None and not 0 < sfreq < float("inf"):
        raise PhysiofuseError(f"sfreq={sfreq} for {shown(path)} is not a rate. Give a positive number of Hz.")
    if path.suffix.lower() in TEXT_SUFFIXES:
        return read_delimited(path, sfreq, encoding)
    if path.suffix.lower() in EDF_SUFFIXES:
        found, notes = [channel.load() for channel in open_edf(path)], annotation_notes(edf_spans(path))
    else:
        found, notes = mne_contents(read_raw(path))
    if sfreq and all(abs(channel.sfreq / sfreq - 1) > 0.01 for channel in found):
        notes.append(f"the file states its own rate, so sfreq={sfreq:g} was not used")
    return found, notes


def existing(path: str | PathLike[str]) -> Path:
    path = Path(path).expanduser()
    if not path.exists():
        raise PhysiofuseError(f"{shown(path)} does not exist. Check the path.")
    if path.is_dir() and not path.suffix:
        raise PhysiofuseError(f"{shown(path)} is a folder. Give a recording in it, or a manifest that lists them.")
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
