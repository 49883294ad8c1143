"""PhysioNet's WFDB records, through the wfdb package: a text header beside files of samples and annotations."""

import re
from datetime import UTC
from pathlib import Path
from typing import Any

from physiofuse.io.archives import Place, on_disk, visible
from physiofuse.io.limits import check_samples, check_size
from physiofuse.io.text import read_lines
from physiofuse.signals.channels import Channel, is_lead
from physiofuse.signals.contents import Contents, Event
from physiofuse.support.errors import PhysiofuseError, first_line, listed, shown

_ANNOTATORS = ("atr", "ann", "apn", "st", "evt", "qrs")


def header_of(path: Place) -> Place | None:
    """The header of the record that `path` is part of, if it is."""
    if path.suffix.lower() == ".hea":
        return path
    header = path.parent / f"{path.stem}.hea"
    return header if path.suffix.lower() in (".dat", ".mat") and header.is_file() else None


def read_record(header: Place) -> Contents:
    """Each signal at its own rate."""
    check_size(header, 1_000_000, "a WFDB header")
    lines = [line.split() for line in read_lines(header)[0] if line.strip() and not line.lstrip().startswith("#")]
    declared = lines[0][1] if lines and len(lines[0]) > 1 else ""
    if declared.isdigit() and "/" not in lines[0][0] and int(declared) >= len(lines):
        raise PhysiofuseError(
            f"{shown(header)} declares {int(declared):,} signals, and describes {len(lines) - 1}. Download it again."
        )
    stems = {header.stem, *(Path(fields[0]).stem for fields in lines[1:])}  # of its signal files, or its segments
    parts = (file.name for file in visible(header.parent) if file.stem in stems)
    with on_disk(header.parent, parts) as folder:
        try:
            return _read(header, folder.absolute() / header.stem, lines)
        except (PhysiofuseError, MemoryError):
            raise
        except Exception as error:  # wfdb fails in many ways on a damaged record
            cause = f"{Path(error.filename).name} is missing" if isinstance(error, FileNotFoundError) else None
            raise PhysiofuseError(
                f"{shown(header)} cannot be read: {cause or first_line(error)}. "
                "Check that it is whole, with the files that it names beside it."
            ) from None


def _read(header: Place, record_path: Path, lines: list[list[str]]) -> Contents:
    import wfdb

    declared = wfdb.rdheader(str(record_path))
    check_samples(header, (declared.sig_len or 0) * sum(getattr(declared, "samps_per_frame", None) or [declared.n_sig]))
    record = wfdb.rdrecord(str(record_path), smooth_frames=False)
    signals = zip(record.sig_name, record.e_p_signal, record.samps_per_frame, record.units, strict=True)
    channels = [
        Channel(
            name or f"ch{number}", samples, record.fs * per_frame, unit or "", "ecg" if is_lead(name or "") else None
        )
        for number, (name, samples, per_frame, unit) in enumerate(signals, start=1)
    ]
    found = (name for name in _ANNOTATORS if record_path.with_name(f"{record_path.name}.{name}").is_file())
    events = [event for name in found for event in _events(wfdb.rdann(str(record_path), name), record.fs)]
    start = record.base_datetime and record.base_datetime.replace(tzinfo=UTC).timestamp()
    gains = zip(channels, (fields[2:3] or ["0"] for fields in lines[1:] if "." in fields[0]), strict=False)
    bare = [channel.name for channel, (gain,) in gains if re.match(r"0(\.0*)?($|[(/])", gain)]
    notes = []
    if bare:
        notes.append(f"{listed(bare)}: no gain is stated, so the scale is only WFDB's default of 200 counts a mV")
    return Contents(channels, notes, start, sorted(events), "WFDB")


def _events(annotations: Any, sfreq: float) -> list[Event]:
    marks = zip(annotations.sample.tolist(), annotations.aux_note, annotations.symbol, strict=True)
    return [
        Event(sample / (annotations.fs or sfreq), 0.0, note.strip("\0 ") or symbol) for sample, note, symbol in marks
    ]
