"""Values that no body gives in their stated unit, and channels that only repeat another."""

import re
from collections.abc import Sequence

import numpy as np

from physiofuse.signals.channels import Channel
from physiofuse.signals.units import COUNTS, UNKNOWN, parse_unit

# The spread within a second, in uV.
_LEAST_UV, _MOST_UV = 0.01, {"eeg": 2_000, "eog": 10_000, "emg": 20_000, "ecg": 20_000}
_CLEANED = re.compile(r"\b(clean(ed)?|[lhb]pf|bsf|decon)\b|(?<!un)filter|smooth")
_COMPUTED = re.compile(
    r"differenti|integr|rectif|phasic|tonic|expression|calculat|envelope|\b(rms|amplitude|height|rvt|symmetry)\b|"
    r"^emg activity"
)


def unit_notes(modality: str, data: np.ndarray, sfreq: float, unit: str) -> list[str]:
    """At most one note, judged from up to 200 seconds spread over `(channels, samples)`."""
    if unit == COUNTS:
        return [f"{modality} is in counts, as the file states no scale"]
    width = min(max(round(sfreq), 8), data.shape[1])
    if width < 2:
        return []
    windows = np.lib.stride_tricks.sliding_window_view(data, width, axis=1)
    seconds = (
        windows[:, :: max(width, data.shape[1] // 200)].reshape(-1, width)[:, :: 1 + width // 100].astype(np.float64)
    )
    seconds = seconds[np.isfinite(seconds).all(axis=1)]
    if not len(seconds):
        return []
    level, spread = float(np.median(seconds)), float(np.median(seconds.std(axis=1)))
    if modality in _MOST_UV and unit == "uV" and (spread > _MOST_UV[modality] or 0 < spread < _LEAST_UV):
        cause = "microvolts labelled as mV or V" if spread > 1 else "volts labelled as uV"
        return [
            f"{modality} varies by {spread:,.6g} uV, which no body gives: its unit is probably wrong, as with {cause}"
        ]
    if modality == "eeg" and unit == UNKNOWN and 0 < spread < 1e-3:
        return ["eeg has no unit and looks like volts; to have it converted, name it as in Fp1 (V)"]
    if modality == "eda" and unit == "uS" and level > 200:
        return [f"eda is about {level:,.0f} uS, which no skin gives: it is probably in nS, ohms or counts"]
    if modality == "temp" and unit == "degC" and level > 50:
        return [f"temp is about {level:,.0f} degC, which no body gives: it is probably in degF, K or counts"]
    if modality == "fnirs" and unit == "uM" and (size := float(np.quantile(np.abs(seconds), 0.9))) > 1000:
        return [f"fnirs reaches {size:,.0f} uM, which no tissue gives: check its unit, and the optodes' positions"]
    if modality == "hr" and level > 260:
        return [f"hr is about {level:,.0f}, which no heart gives: it is probably beat intervals in ms, or a raw pulse"]
    if modality == "hr" and (zeros := int((data == 0).sum())):
        return [f"hr is 0 in {zeros} of {data.size} samples, probably where the sensor had no contact"]
    if modality == "hr" and (highest := np.nanmax(data)) > 260:
        return [f"hr reaches {highest:,.0f}, which no heart gives: the sensor probably counted noise or movement"]
    return []


def derived(channels: Sequence[Channel]) -> set[int]:
    """The `id` of those channels of one modality that software computed from another, as `EDA_Tonic` from `EDA_Raw`.

    Without the recorded channel, a cleaned copy stands for it.
    """

    def rank(channel: Channel) -> int:
        words = re.sub(r"(?<=[a-z])(?=[A-Z])|[\W_]", " ", channel.name).lower()
        return 2 if _COMPUTED.search(words) else 1 if _CLEANED.search(words) else 0

    best = min(map(rank, channels), default=0)
    return {id(channel) for channel in channels if rank(channel) > best}


def repeats(channels: Sequence[Channel]) -> set[int]:
    """The `id` of those skin channels that are a better one's conductance again, as resistance or raw."""

    def rank(channel: Channel) -> int:
        unit, name = (parse_unit(channel.unit) or (UNKNOWN,))[0], channel.name.lower()
        if unit == "uS" or re.search("conduct|siemens", name):
            return 0
        return 2 if unit == "ohm" or re.search("resist|ohm", name) else 3 if re.search("raw|adc|count", name) else 1

    def follows(first: Channel, second: Channel) -> bool:
        step = 1 + len(first.samples) // 2000
        if len(first.samples) != len(second.samples):
            return False
        pairs = np.stack([first.samples[::step], second.samples[::step]]).astype(np.float64)
        pairs = pairs[:, np.isfinite(pairs).all(axis=0) & (pairs != 0).all(axis=0)]
        if pairs.shape[1] < 3 or not np.ptp(pairs, axis=1).all():
            return bool(pairs.size and not np.ptp(pairs, axis=1).any())
        return bool(np.abs(np.corrcoef([pairs[0], pairs[1], 1 / pairs[1]])[0, 1:]).max() > 0.99)

    return {id(b) for a in channels for b in channels if rank(a) < rank(b) > 1 and follows(a, b)}
