"""What an `mne.io.Raw` holds, in this package's terms."""

import json
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from physiofuse.signals.channels import BAD, IGNORE, Channel
from physiofuse.signals.units import UNKNOWN, parse_unit

_UNITS_LINE = re.compile(r"\n?Units: (\{.*\})\Z")
_MNE_KINDS = {"eog": "eog", "emg": "emg", "ecg": "ecg", "gsr": "eda", "resp": "resp", "temperature": "temp"}
_MNE_KINDS |= dict.fromkeys(("hbo", "hbr", "fnirs_od", "fnirs_cw_amplitude"), "fnirs")
_MNE_KINDS |= dict.fromkeys(("stim", "mag", "grad"), IGNORE)


def mne_channels(raw: Any) -> list[Channel]:
    """The channels of an `mne.io.Raw`, in its order."""
    from mne.io.constants import FIFF

    si_units = {FIFF.FIFF_UNIT_V: "V", FIFF.FIFF_UNIT_S: "S", FIFF.FIFF_UNIT_CEL: "degC"}
    from_edf = Path(next(iter(raw.filenames), None) or "").suffix.lower() in (".edf", ".bdf", ".gdf")
    channels, recorded = [], _recorded_units(raw)
    for info, kind, samples in zip(raw.info["chs"], raw.get_channel_types(), raw.get_data(), strict=True):
        unit = si_units.get(info["unit"], "")
        # MNE has no public record of the unit that a file declared, and labels most channels as volts.
        declared = (getattr(raw, "_orig_units", None) or {}).get(info["ch_name"])
        quantity = (parse_unit(declared) or (UNKNOWN, 1.0))[0] if declared else None
        if from_edf and quantity not in (None, "uV"):
            unit = str(declared)
        elif quantity in ("uV", "uS"):
            unit = str(quantity)[1]
        elif quantity == UNKNOWN and kind == "misc":
            unit = "other"
        unit = str(recorded.get(info["ch_name"], unit))
        if kind in ("hbo", "hbr"):
            samples, unit = samples * 1e6, "uM"
        # Readers call any channel EEG by default, so only a position makes that a statement.
        placed = kind == "eeg" and np.isfinite(info["loc"][:3]).all() and info["loc"][:3].any()
        modality = BAD if info["ch_name"] in raw.info["bads"] else "eeg" if placed else _MNE_KINDS.get(kind)
        channels.append(Channel(info["ch_name"], samples, raw.info["sfreq"], unit, modality))
    return channels


def _haemoglobin(raw: Any) -> Any:
    """`raw` with any fNIRS intensity or optical density converted by the modified Beer-Lambert law."""
    if not {"fnirs_cw_amplitude", "fnirs_od"} & set(raw.get_channel_types()):
        return raw
    import mne
    from mne.preprocessing import nirs

    with mne.use_log_level("error"):
        if "fnirs_cw_amplitude" in raw.get_channel_types():
            raw = nirs.optical_density(raw)
        return nirs.beer_lambert_law(raw)


def record_units(raw: Any, channels: Sequence[Channel]) -> None:
    """FIF keeps only SI units, and calls most channels volts. So the true ones go into its description."""
    units = {name: channel.unit for name, channel in zip(raw.ch_names, channels, strict=True)}
    raw.info["description"] = (
        f"{_UNITS_LINE.sub('', raw.info['description'] or '')}\nUnits: {json.dumps(units)}".lstrip()
    )


def _recorded_units(raw: Any) -> dict[str, Any]:
    with suppress(ValueError):
        if found := _UNITS_LINE.search(raw.info["description"] or ""):
            return dict(json.loads(found[1]))
    return {}


def mne_contents(raw: Any) -> tuple[list[Channel], list[str]]:
    """The channels that a trial is made from, and notes."""
    spans = zip(raw.annotations.description, raw.annotations.duration, strict=True)
    return mne_channels(_haemoglobin(raw)), annotation_notes(spans)


def mne_start(raw: Any) -> float | None:
    """When the first sample was taken, in Unix seconds."""
    return None if raw.info["meas_date"] is None else raw.info["meas_date"].timestamp() + raw.first_time


def annotation_notes(spans: Iterable[tuple[str, float]]) -> list[str]:
    """A note on the spans, each a text and its seconds, that MNE would reject."""
    seconds = sum(duration for text, duration in spans if text.lower().startswith("bad"))
    return [f"{seconds:.3g} s are annotated as bad, and are used all the same"] if seconds else []
