"""Which modality a channel belongs to, judged from its name and unit."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from typing import Annotated

import numpy as np
from pydantic import AfterValidator

from physiofuse.signals.montage import bare, electrode
from physiofuse.signals.units import UNSCALED, parse_unit
from physiofuse.support.errors import PhysiofuseError, suggestion

MODALITIES = ("eeg", "eog", "emg", "ecg", "eda", "bvp", "resp", "temp", "fnirs", "hr")
ON_REQUEST = ("acc", "spo2", "pupil")
"""Read like the others, as a user's own `aux_NAME` are, but used only where they are asked for."""
ELECTRICAL = ("eeg", "eog", "emg", "ecg")
IGNORE, BAD, REPEAT, UNNAMED, COUNTING, STATUS = "ignore", "bad", "repeat", "unnamed", "counting", "status"
NO_NUMBERS = "no numbers"
UNRECOGNISED = "not recognised"
_SETTLE = "; if it is a signal, name its modality with the channels setting"
_LEFT_OUT = {
    IGNORE: "not a body signal",
    BAD: "marked as bad in the file",
    REPEAT: "another form of a signal that is read already, or derived from one",
    UNNAMED: UNRECOGNISED,
    NO_NUMBERS: "most of its cells are not clearly numbers; write them like -1234.5",
    COUNTING: f"rises like a counter or a clock{_SETTLE}",
    STATUS: f"takes few values, like a status or a marker{_SETTLE}",
}
"""The kinds by which a reader sets a channel aside, and the reason that it gives."""

_SPELLINGS = {"gsr": "eda", "ppg": "bvp"}
# Each pattern must equal one word of the name. The order settles names such as `ECG HR` and `EEG EOG1`.
_WORDS = {
    "hr": r"hr|heart ?rate|pulse ?rate|bpm",
    "eog": r"[a-z]{0,2}eog[a-z]{0,5}|loc|roc|[hv]eo[lrud]?",
    "emg": r"[a-z]{0,2}emg[a-z]{0,5}|chin|zygo(maticus)?|corrugator|trapezius",
    "ecg": r"e[ck]g[a-z]{0,5}",
    "eda": r"eda|gsr|scl|scr|skin ?(conductance|resistance)|electrodermal|galvanic",
    "bvp": r"bvp|ppg|pleth?|plethysmogra(ph|m)|pulse",
    "resp": r"resp|rsp|respiration|respiratory|breath(ing)?|airflow|thor(ax)?|thoracic|abdo?|abdom(en|inal)",
    "temp": r"temp|temperature|skt|skin ?temp",
    "fnirs": r"hbo|hbr|hhb|f?nirs",
}
_WORDS_ON_REQUEST = {
    "acc": r"acc(el)?[xyz]?|accelerometer|acceleration|a[xyz]$",
    "spo2": r"s[pa]o|oxygen saturation",
    "pupil": r"pupil(size|diameter|left|right)?",
}
_AUX = re.compile(r"aux_[a-z0-9][a-z0-9_]{0,39}")
# The second kind could be anything, unless one of the first stands beside it.
_LEAD = re.compile(r"(lead[ _]?)?(i{2,3}|mli{1,3}|av[rlf]|mcl\d)|lead[ _]?i", re.I)
_LEAD_BESIDE = re.compile(r"I|V[\dXYZ]?", re.I)
_NOT_A_SIGNAL = (
    r"status|stim?|stimulus|trig(ger)?s?|markers?|events?|annotations?|labels?|index|counter|samples?|"
    r"time|timestamps?|gyro[xyz]?|battery|not used|digital|analog|unnamed|"
    r"impedance|quality|cq|interpolated?|hsi|rssi|packets?|seq(uence)?|ambient|cpu|"
    r"(board|chip|room) temp(erature)?|temp(erature)? (board|chip|room)"
)
_DERIVED = r"peaks?|troughs?|onsets?|offsets?|phase|rate|recovery|risetime|keys?|rt"
_TRIGGER = re.compile(
    r"(status|stim?|stimulus|trig(ger)?s?|markers?|events?|labels?|conditions?)([ _]?(channel|code|id|\d+))?", re.I
)
_OFF_SCALP = re.compile(r"[am][12]|ref|gnd|cms|drl", re.I)
_SLEEP_EOG = re.compile(r"E[12] ?[-:] ?([AM][12]|Fpz)", re.I)
_NUMBERED = re.compile(r"([A-I]) ?(\d{1,3})")


def modality_name(text: str) -> str:
    """The standard name of a modality, accepting `gsr` and `ppg`."""
    name = text.strip().lower()
    name = _SPELLINGS.get(name, name)
    if name not in (*MODALITIES, *ON_REQUEST) and not _AUX.fullmatch(name):
        raise PhysiofuseError(
            f"{text!r} is not a modality. Choose from: {', '.join([*MODALITIES, *ON_REQUEST])}, aux_NAME."
        )
    return name


def in_order(modalities: Iterable[str]) -> list[str]:
    """Distinct modalities in the standard order."""
    rank = {name: number for number, name in enumerate((*MODALITIES, *ON_REQUEST))}
    return sorted(set(modalities), key=lambda name: (rank.get(name, len(rank)), name))


Modality = Annotated[str, AfterValidator(modality_name)]


@dataclass(frozen=True)
class Channel:
    """One channel as a file holds it. `kind` is the modality that the file itself declares, if any.

    `beats` are as for `Signal`.
    """

    name: str
    samples: np.ndarray
    sfreq: float
    unit: str = ""
    kind: str | None = None
    beats: np.ndarray | None = None


@dataclass(frozen=True)
class Verdict:
    """A channel's modality and standard name, or no modality and the reason. With both, the reason is a doubt."""

    modality: str | None
    name: str
    reason: str = ""


def recognise(
    channels: Sequence[Channel], *, modality: str | None = None, overrides: Mapping[str, str] | None = None
) -> list[Verdict]:
    """Judge every channel of one file.

    `overrides` maps a name or a `*` pattern to a modality, an electrode or `ignore`. `modality` keeps one
    modality: the channels recognised as such, or else those not recognised, or else all signals.
    """
    banks = [found for channel in channels if (found := _NUMBERED.fullmatch(channel.name.strip()))]
    numbered_cap = sum(found[1] in "ABE" for found in banks) >= 24
    if any(_LEAD.fullmatch(channel.name.strip()) for channel in channels):
        channels = [replace(c, kind=c.kind or "ecg") if is_lead(c.name.strip()) else c for c in channels]
    verdicts = [_override(channel, overrides or {}) or _judge(channel, numbered_cap) for channel in channels]
    if modality is None:
        return verdicts
    modality = modality_name(modality)
    chosen = (
        [row for row, verdict in enumerate(verdicts) if verdict.modality == modality]
        or [
            row
            for row, verdict in enumerate(verdicts)
            if verdict.reason == UNRECOGNISED or _AUX.match(verdict.modality or "")
        ]
        or [row for row, verdict in enumerate(verdicts) if verdict.modality in MODALITIES]
        or [row for row, verdict in enumerate(verdicts) if verdict.modality]
    )
    doubts = [f"named like {v.modality}" if v.modality not in (None, modality) else "" for v in verdicts]
    return [
        Verdict(modality, verdict.name, doubts[row]) if row in chosen else Verdict(None, verdict.name, verdict.reason)
        for row, verdict in enumerate(verdicts)
    ]


def by_default(channel: Channel, kind: str | None) -> Channel:
    """`channel` as `kind`, unless its name says what it is."""
    return replace(channel, kind=kind) if _judge(channel, False).reason == UNRECOGNISED else channel


def modality_of(name: str, unit: str = "") -> str | None:
    """The modality of a channel with this name and unit, or None if it is not recognised."""
    return _judge(Channel(name, np.empty(0), 1.0, unit), False).modality


def is_trigger(name: str) -> bool:
    """Whether a channel of this name holds the codes of events."""
    return bool(_TRIGGER.fullmatch(name.strip()))


def is_lead(name: str) -> bool:
    """Whether an ECG lead may have this name."""
    return bool(_LEAD.fullmatch(name) or _LEAD_BESIDE.fullmatch(name))


def unused_overrides(channels: Sequence[Channel], overrides: Iterable[str] | None) -> list[str]:
    """A note on each name or pattern that fits no channel."""
    return [
        f"no channel is named {pattern}, so that channels setting had no effect"
        for pattern in overrides or ()
        if not any(_matches(channel.name.strip(), pattern) for channel in channels)
    ]


def _matches(name: str, pattern: str) -> bool:
    return name.lower() == pattern.lower() or fnmatchcase(name.lower(), pattern.lower())


def _override(channel: Channel, overrides: Mapping[str, str]) -> Verdict | None:
    name = channel.name.strip()
    for pattern, target in overrides.items():
        if not _matches(name, pattern) or not len(channel.samples):  # a column of text has none
            continue
        if target.lower() == IGNORE:
            return Verdict(None, name, "ignored on request")
        site = electrode(target)
        if site:
            return Verdict("eeg", site)
        if target.lower() not in (*MODALITIES, *ON_REQUEST, *_SPELLINGS) and not _AUX.fullmatch(target.lower()):
            hint = suggestion(target.lower(), [*MODALITIES, *ON_REQUEST, "aux_NAME", IGNORE])
            raise PhysiofuseError(f"Channel {name}: {target!r} is no modality and no electrode. {hint}")
        modality = modality_name(target)
        return Verdict(modality, (modality == "eeg" and electrode(name)) or name)
    return None


def _judge(channel: Channel, numbered_cap: bool) -> Verdict:
    name = channel.name.strip()
    words = " ".join(re.findall(r"[a-z]+", name.lower()))
    if channel.kind in _LEFT_OUT or not name:
        return Verdict(None, name, _LEFT_OUT.get(channel.kind or "", _LEFT_OUT[IGNORE]))
    apart = " ".join(re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower()))
    patterns = (_WORDS | _WORDS_ON_REQUEST).items()
    named = next((m for m, pattern in patterns if re.search(rf"\b({pattern})\b", words)), None)
    if channel.kind not in (None, "eeg"):
        verdict = Verdict(channel.kind, name)
    elif numbered_cap and _NUMBERED.fullmatch(name):
        verdict = Verdict("eeg", name)
    elif site := electrode(name):
        verdict = Verdict("eeg", site)
    elif re.search(rf"\b({_NOT_A_SIGNAL})\b", f"{words} {apart}"):
        return Verdict(None, name, "not a body signal")
    elif named not in (None, "hr") and re.search(rf"\b({_DERIVED})\b", words):
        return Verdict(None, name, "named like a measure or a response, not a recorded signal")
    elif named:
        verdict = Verdict(named, re.sub(r"^(\w+) \1$", r"\1", name))
    elif _SLEEP_EOG.fullmatch(name):
        verdict = Verdict("eog", name)
    elif bare(name).upper() in ("CB1", "CB2"):  # Neuroscan's, over the cerebellum
        verdict = Verdict("eeg", bare(name).upper())
    elif _OFF_SCALP.fullmatch(bare(name)):
        return Verdict(None, name, "a reference electrode off the scalp")
    elif len(pair := [electrode(part) for part in bare(name).split("-")]) == 2 and all(pair):
        verdict = Verdict("eeg", f"{pair[0]}-{pair[1]}")
    elif channel.kind == "eeg" or "eeg" in words.split():
        verdict = Verdict("eeg", name)
    elif _AUX.fullmatch(name.lower()):
        verdict = Verdict(name.lower(), name)
    else:
        return Verdict(None, name, UNRECOGNISED)
    unit, _ = parse_unit(channel.unit) or (channel.unit, 1.0)
    expected = "uV" if verdict.modality in ELECTRICAL else "bpm" if verdict.modality == "hr" else unit
    if unit not in (expected, *UNSCALED):
        return Verdict(None, name, f"named like {verdict.modality}, but not in its unit")
    return verdict
