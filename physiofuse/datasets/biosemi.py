"""What DEAP's and MAHNOB-HCI's BioSemi files have in common."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from physiofuse.io.edf import EdfFile
from physiofuse.signals.trial import Signal
from physiofuse.signals.units import conductance, normalise
from physiofuse.support.errors import PhysiofuseError, listed, shown

GENEVA_ORDER: tuple[str, ...] = ("Fp1", "AF3", "F3", "F7", "FC5", "FC1", "C3", "T7", "CP5", "CP1", "P3", "P7")
GENEVA_ORDER += ("PO3", "O1", "Oz", "Pz", "Fp2", "AF4", "Fz", "F4", "F8", "FC6", "FC2", "Cz", "C4", "T8")
GENEVA_ORDER += ("CP6", "CP2", "P4", "P8", "PO4", "O2")

Wiring = Mapping[str, tuple[str, Mapping[str, Sequence[str]]]]
"""Modality -> (unit, channel -> its label, or two labels to subtract)."""

EEG = ("uV", {site: (site,) for site in GENEVA_ORDER})


class Biosemi:
    """A BDF file whose channels are picked by label, a period at a time."""

    def __init__(self, path: Path, wiring: Wiring) -> None:
        self.wiring, self.channels = wiring, EdfFile(path).channels
        self.by_label = {channel.name.lower(): channel for channel in self.channels}
        needed = [label for _, channels in wiring.values() for labels in channels.values() for label in labels]
        missing = [label for label in needed if label.lower() not in self.by_label]
        if missing:
            raise PhysiofuseError(
                f"{shown(path)} lacks the channels {listed(missing)}. Check that it is the right file."
            )
        self.sfreq = self.channels[0].sfreq
        if any(channel.sfreq != self.sfreq for channel in self.channels):
            raise PhysiofuseError(f"{shown(path)} has channels at several rates. Use the file as it was published.")
        self.length = len(self.channels[0])

    def period(self, start: int, stop: int) -> dict[str, Signal]:
        """Samples `start` to `stop`. Voltages follow the header's unit; all others are in the wiring's."""
        signals = {}
        for modality, (unit, channels) in self.wiring.items():
            rows = []
            for labels in channels.values():
                parts = [self._read(label, unit, start, stop) for label in labels]
                rows.append(parts[0] if len(parts) == 1 else parts[0] - parts[1])
            data = np.stack(rows)
            if modality == "eda":
                data, unit = (conductance(data) if unit == "ohm" else data / 1e3), "uS"
            signals[modality] = Signal(data, self.sfreq, tuple(channels), unit)
        return signals

    def _read(self, label: str, unit: str, start: int, stop: int) -> np.ndarray:
        channel = self.by_label[label.lower()]
        samples = channel.physical(max(start, 0), min(stop, self.length))
        return normalise(samples, channel.unit)[0] if unit == "uV" else samples


def rising_edges(active: np.ndarray) -> np.ndarray:
    """The samples at which `active` becomes true. Works for a short pulse and for a held code."""
    return np.flatnonzero(active[1:] & ~active[:-1]) + 1
