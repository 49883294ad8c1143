"""What an `mne.io.Raw` holds, in this package's terms."""

import json
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from physiofuse.signals.channels import BAD, IGNORE, Channel
from physiofuse.signals.contents import Contents, Event, status_events, with_seams
from physiofuse.signals.haemoglobin import haemoglobin
from physiofuse.signals.units import UNKNOWN, UNSCALED, field_text, parse_unit
from physiofuse.support.errors import PhysiofuseError

_UNITS_LINE = re.compile(r"\n?Units: (\{.*\})\Z")
_MNE_KINDS = {"eog": "eog", "emg": "emg", "ecg": "ecg", "gsr": "eda", "resp": "resp", "temperature": "temp"}
_MNE_KINDS |= {"pupil": "pupil", "eyegaze": IGNORE}
_SEAM = re.compile(r"((bad|edge) )?boundary|new segment/?", re.I)  # as MNE, EEGLAB and BrainVision mark one
_MNE_KINDS |= dict.fromkeys(("hbo", "hbr", "fnirs_od", "fnirs_cw_amplitude"), "fnirs")
_MNE_KINDS |= dict.fromkeys(("stim", "mag", "grad"), IGNORE)


def mne_channels(raw: Any) -> list[Channel]:
    """The channels of an `mne.io.Raw`, in its order."""
    from mne.io.constants import FIFF

    si_units = {FIFF.FIFF_UNIT_V: "V", FIFF.FIFF_UNIT_S: "S", FIFF.FIFF_UNIT_CEL: "degC"}
    from_edf = Path(next(iter(raw.filenames), None) or "").suffix.lower() in (".edf", ".bdf", ".gdf")
    channels, recorded, to_volts = [], _recorded_units(raw), edf_voltages(raw)
    for info, kind, samples in zip(raw.info["chs"], raw.get_channel_types(), raw.get_data(), strict=True):
        unit = si_units.get(info["unit"], "")
        # MNE has no public record of the unit that a file declared, and labels most channels as volts.
        declared = (getattr(raw, "_orig_units", None) or {}).get(info["ch_name"])
        quantity = (parse_unit(declared) or (UNKNOWN, 1.0))[0] if declared else None
        if from_edf and quantity not in (None, "uV"):
            unit = str(declared)
        elif quantity in ("uV", "uS"):
            unit = str(quantity)[1]
        elif quantity in UNSCALED and kind == "misc":
            unit = "other"
        if info["ch_name"] in to_volts:
            samples, unit = samples * to_volts[info["ch_name"]], "V"
        unit = str(recorded.get(info["ch_name"], unit))
        if kind in ("hbo", "hbr"):
            samples, unit = samples * 1e6, "uM"
        elif kind == "pupil":
            samples = np.where(samples > 0, samples, np.nan)  # a blink
        # Readers call any channel EEG by default, so only a position makes that a statement.
        placed = kind == "eeg" and np.isfinite(info["loc"][:3]).all() and info["loc"][:3].any()
        modality = BAD if info["ch_name"] in raw.info["bads"] else "eeg" if placed else _MNE_KINDS.get(kind)
        channels.append(Channel(info["ch_name"], samples, raw.info["sfreq"], unit, modality))
    return channels


def edf_voltages(raw: Any) -> dict[str, float]:
    """The factor to volts of each channel whose EDF unit, such as `UV` or `nV`, MNE has taken for volts."""
    path = Path(next(iter(raw.filenames), None) or "")
    if path.suffix.lower() not in (".edf", ".bdf") or not path.is_file() or _recorded_units(raw):
        return {}
    with path.open("rb") as file:
        count = int(file.read(256)[252:].strip(b" \0"))
        units = np.frombuffer(file.read(104 * count)[96 * count :], "S8")
    extras, factors = raw._raw_extras[0], {}  # MNE has no public record of the factor that it applied
    for name, place in zip(raw.ch_names, raw._read_picks[0], strict=True):
        if place < len(extras["sel"]) and extras["units"][place] == 1:
            quantity, factor = parse_unit(field_text(units[extras["sel"][place]])) or (UNKNOWN, 1.0)
            if quantity == "uV":
                factors[name] = factor * 1e-6
    return factors


def record_units(raw: Any, channels: Sequence[Channel]) -> None:
    """FIF keeps only SI units, and calls most channels volts. So the true ones go into its description."""
    units = {name: channel.unit for name, channel in zip(raw.ch_names, channels, strict=True)}
    raw.info["description"] = (
        f"{_UNITS_LINE.sub('', raw.info['description'] or '')}\nUnits: {json.dumps(units)}".lstrip()
    )


def _recorded_units(raw: Any) -> dict[str, Any]:
    with suppress(ValueError):
        found = _UNITS_LINE.search(raw.info["description"] or "")
        if found:
            return dict(json.loads(found[1]))
    return {}


def mne_contents(source: Any) -> Contents:
    """The channels and events of an `mne.io.Raw`, or of `mne.Epochs` laid end to end."""
    if not hasattr(source, "n_times"):
        return _epoch_contents(source)
    raw, notes = haemoglobin(source)
    start = raw.info["meas_date"]
    contents = Contents(mne_channels(raw), notes, start and start.timestamp() + raw.first_time, mne_events(raw), "MNE")
    return with_seams(contents, (event.onset for event in contents.events if _SEAM.fullmatch(event.text)))


def mne_events(raw: Any) -> list[Event]:
    """Annotations, and the codes of trigger channels."""
    marks = raw.annotations
    onsets = (marks.onset - raw.first_time).tolist()
    events = list(map(Event, onsets, marks.duration.tolist(), map(str, marks.description)))
    triggers = [name for name, kind in zip(raw.ch_names, raw.get_channel_types(), strict=True) if kind == "stim"]
    for name in [name for name in triggers if name in ("STI101", "STI 014")][
        :1
    ] or triggers:  # those two sum up the rest
        events += status_events(raw.get_data([raw.ch_names.index(name)])[0], raw.info["sfreq"])
    return sorted(events)


def _epoch_contents(epochs: Any) -> Contents:
    import mne

    with mne.use_log_level("error"):
        epochs = epochs.copy().load_data()
        if not len(epochs):
            raise PhysiofuseError("it holds no epochs. Check what was dropped")
        found = mne_contents(mne.io.RawArray(np.concatenate(epochs.get_data(copy=False), axis=1), epochs.info))
    names = {code: name for name, code in epochs.event_id.items()}
    length, samples = len(epochs.times) / epochs.info["sfreq"], epochs.events[:, 0]
    events = [Event(n * length, length, str(names.get(code, code))) for n, code in enumerate(epochs.events[:, 2])]
    for n, marks in enumerate(epochs.get_annotations_per_epoch() if epochs.annotations else ()):
        for onset, duration, text in marks:
            first, stop = np.clip(np.array([onset, onset + duration]) - epochs.tmin, 0, length).tolist()
            mark = Event(n * length + first, stop - first, str(text))
            if mark.is_bad and text not in epochs.event_id:
                events.append(mark)
    is_counted = np.array_equal(np.diff(samples), np.ones(len(samples) - 1))  # as epochs made from an array are
    onsets = np.arange(len(samples)) * length if is_counted else samples / float(np.ravel(epochs._raw_sfreq)[0])
    return replace(found, start_time=None, events=events, epoch_onsets=tuple(onsets.tolist()))
