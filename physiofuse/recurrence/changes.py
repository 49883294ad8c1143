"""Online change detection: an alarm when the body stops returning to the states of a calibration period."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist, pdist

from physiofuse.recurrence.states import CONTEXT_S, state
from physiofuse.signals.channels import modality_name
from physiofuse.signals.trial import Trial
from physiofuse.support.compiling import compiled
from physiofuse.support.errors import PhysiofuseError, listed

JOINT = "joint"
CALIBRATION_S = (20, 3600)
_APART_S = 5  # calibration states closer in time than this are alike for that reason alone
_BLOCK_S = 10
_SAME_CHANGE_S = 30


class _Tolerance(NamedTuple):
    near: float  # the share of calibration pairs within the radius
    allowance: float  # the share of the usual recurrence that may be lost without the statistic rising
    patience: float  # times log(seconds between false alarms): the fewest seconds away that raise an alarm


# States of few dimensions, such as heart rate, wander out of a small radius at rest. Those of many never
# leave a large one.
_TOLERANCES = {"many": _Tolerance(0.5, 0.5, 1.0), "few": _Tolerance(0.95, 0.65, 1.5), JOINT: _Tolerance(0.8, 0.65, 1.5)}


@dataclass(frozen=True)
class Change:
    """`time` is when the alarm was raised and `onset` the estimated start, in seconds. `modality` may be `joint`."""

    time: float
    onset: float
    modality: str


class ChangeDetector:
    """Raises an alarm when live signals depart from a calibration period. Pass later samples to `update`.

    Each second, each modality and all of them jointly get a recurrence: the share of calibration states near the
    present one. A CUSUM (Page, 1954) adds up its shortfall. The thresholds come from a block bootstrap of the
    calibration, but are never lower than a floor that allows for the drift that a short calibration cannot show.

    Args:
        calibration: a `Trial` of quiet rest, from 20 s to an hour long. It sets the modalities, channels and rates.
        false_alarms_per_hour: the rate of alarms to expect on data like the calibration.
        start_s: the time of the calibration's first sample, in seconds, from which the changes' times count.
    """

    def __init__(self, calibration: Trial, *, false_alarms_per_hour: float = 1.0, start_s: float = 0.0) -> None:
        if not CALIBRATION_S[0] <= calibration.duration <= CALIBRATION_S[1]:
            raise PhysiofuseError(
                f"The calibration lasts {calibration.duration:g} s. Give {CALIBRATION_S[0]} to {CALIBRATION_S[1]} s; "
                "a minute or more works best."
            )
        if not 0.01 <= false_alarms_per_hour <= 120:
            raise PhysiofuseError(f"{false_alarms_per_hour} false alarms an hour is not allowed. Give 0.01 to 120.")
        self.start_s = start_s
        self._streams = {
            m: _Stream(m, signal.sfreq, signal.channels) for m, signal in calibration.usual_signals().items()
        }
        self.states: list[np.ndarray] = []
        """The scaled state of each second so far, the calibration's included."""
        self.statistics: list[np.ndarray] = []
        """For each second since the calibration, each of `names` as a share of its threshold."""
        self._calibrate(self._take(calibration))
        least = (1 - self._allowance) * self._patience * np.log(3600 / false_alarms_per_hour)
        self._thresholds = np.maximum(_thresholds(self._shortfalls, false_alarms_per_hour), least)
        self._sums = np.zeros(len(self.names))
        self._calm_at = np.full(len(self.names), len(self.states))
        self._raised = np.zeros(len(self.names), bool)
        self._last_alarm = -np.inf
        self.blind_s = np.zeros(len(self.names), int)
        """For each of `names`, the seconds since the calibration in which it was flat or missing."""

    def update(self, chunk: Trial | Mapping[str, np.ndarray]) -> list[Change]:
        """Add the next samples, and return the changes that they reveal, which is mostly an empty list.

        `chunk` is a `Trial`, or `(channels, samples)` arrays by modality, of any length. Each change has the `time` of
        its alarm and its estimated `onset`, in seconds, and the `modality` that raised it, or `joint`.
        """
        changes = []
        for raw in self._take(chunk):
            scaled = self._scale(raw)
            self.states.append(scaled)
            now = len(self.states)
            recurrence = [np.mean(self._distances(n, scaled[None]) < radius) for n, radius in enumerate(self._radii)]
            self._recurrences.append(recurrence)
            known = np.array([np.isfinite(raw[columns]).any() for columns in self._columns])
            self.blind_s += ~known
            # Held at the threshold, so that a statistic calms down soon after the body does.
            self._sums = np.clip(self._sums + known * self._shortfall(np.array(recurrence)), 0, self._thresholds)
            self.statistics.append(self._sums / self._thresholds)
            self._calm_at[self._sums == 0] = now
            new = (self._sums >= self._thresholds) & ~self._raised
            self._raised = (self._raised | new) & (self._sums > 0)
            if new.any() and now - self._last_alarm > _SAME_CHANGE_S:
                first = int(np.argmax(new))
                if self._calm_at[first] > self._last_alarm:
                    onset = self._onset(first)
                    changes.append(Change(self.start_s + now, self.start_s + onset, self.names[first]))
                    self._last_alarm = now
        return changes

    def recurrence_plot(self, stride: int = 1, *, modality: str | None = None) -> np.ndarray:
        """A boolean square matrix of which seconds so far are alike, for every `stride`-th second.

        `modality` is one of `names`. By default, all modalities count together.
        """
        number = self.names.index(modality) if modality else -1
        states = np.array(self.states[::stride])[:, self._columns[number]]
        return cdist(states, states, "cityblock") < self._radii[number]

    def channel_recurrence_plot(self, modality: str, channel: str, stride: int = 1) -> np.ndarray:
        """Which seconds so far are near each other in one channel's values. Half of the calibration's pairs are."""
        stream, before = self._streams[modality], list(self._streams).index(modality)
        first, width = sum(self._widths[:before]), self._widths[before]
        own = np.array(self.states)[:, first : first + width]
        if width >= len(stream.channels):  # a heart rate is one value for all leads
            own = own[:, stream.channels.index(channel) :: len(stream.channels)]
        radius = np.median(pdist(own[: len(self._reference)], "cityblock"))
        return cdist(own[::stride], own[::stride], "cityblock") < radius

    def _onset(self, number: int) -> int:
        """The second that best splits the recurrence since the statistic was last calm into a high and a low part."""
        first = int(self._calm_at[number]) - _BLOCK_S
        recent = np.array(self._recurrences[first:])[:, number]
        before = np.arange(1, len(recent))
        drops = (recent - recent.mean()).cumsum()[:-1] / np.sqrt(before * (len(recent) - before))
        return first + int(before[drops.argmax()])

    def _take(self, chunk: Trial | Mapping[str, np.ndarray]) -> list[np.ndarray]:
        """The raw states of the seconds that every modality has now completed."""
        given = {m: signal.data for m, signal in chunk.signals.items()} if isinstance(chunk, Trial) else chunk
        given = {modality_name(modality): np.atleast_2d(data) for modality, data in given.items()}
        for modality, data in given.items():
            if modality not in self._streams or data.shape[:-1] != (len(self._streams[modality].channels),):
                have = listed(f"{name} ({len(stream.channels)})" for name, stream in self._streams.items())
                raise PhysiofuseError(
                    f"A chunk has {modality} of shape {data.shape}; the calibration's channels are {have}."
                )
        for modality, data in given.items():
            self._streams[modality].extend(data)
        ready = min(len(stream.pending) for stream in self._streams.values())
        seconds = [[stream.pending.pop(0) for stream in self._streams.values()] for _ in range(ready)]
        if seconds:
            self._widths = [len(part) for part in seconds[0]]
        return [np.concatenate(parts) for parts in seconds]

    def _calibrate(self, raw_states: list[np.ndarray]) -> None:
        raw = np.array(raw_states)
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # a dead channel is all NaN
            self._mean, spread = np.nanmean(raw, axis=0), np.nanstd(raw, axis=0)
        owners = np.repeat(list(self._streams), self._widths)
        live = (spread > 1e-9 * np.abs(self._mean)) & (np.isfinite(raw).mean(axis=0) > 0.5)
        self.names = [modality for modality in self._streams if live[owners == modality].any()]
        """The statistics: each modality that varies in the calibration, and `joint` if there are several."""
        if not self.names:
            raise PhysiofuseError("Every signal is flat or missing in the calibration. Choose another period.")
        self._columns = [live & (owners == modality) for modality in self.names]
        # Each modality weighs the same in the joint distance, however many channels it has.
        self._gain = sum(columns / columns.sum() for columns in self._columns) / np.where(live, spread, 1)
        if len(self.names) > 1:
            self.names, self._columns = [*self.names, JOINT], [*self._columns, live]
        self._reference = self._scale(raw)
        self.states += list(self._reference)

        kinds = [
            JOINT if name == JOINT else "many" if columns.sum() >= 10 else "few"
            for name, columns in zip(self.names, self._columns, strict=True)
        ]
        near, self._allowance, self._patience = np.transpose([_TOLERANCES[kind] for kind in kinds])
        apart = np.abs(np.subtract.outer(*[np.arange(len(raw))] * 2)) > _APART_S
        self._radii, recurrences = [], []
        for number in range(len(self.names)):
            distances = self._distances(number, self._reference)
            self._radii.append(np.quantile(distances[apart], near[number]) + 1e-9)
            recurrences.append(((distances < self._radii[-1]) & apart).sum(axis=1) / apart.sum(axis=1))
        self._usual = np.mean(recurrences, axis=1)
        self._recurrences = np.transpose(recurrences).tolist()
        self._shortfalls = self._shortfall(np.transpose(recurrences))

    def _scale(self, raw: np.ndarray) -> np.ndarray:
        return np.nan_to_num((raw - self._mean) * self._gain, posinf=0, neginf=0)

    def _distances(self, number: int, states: np.ndarray) -> np.ndarray:
        columns = self._columns[number]
        return cdist(states[:, columns], self._reference[:, columns], "cityblock")

    def _shortfall(self, recurrence: np.ndarray) -> np.ndarray:
        return 1 - self._allowance - recurrence / self._usual


class _Stream:
    """One modality's recent samples, and the states of its finished seconds that wait for the others."""

    def __init__(self, modality: str, sfreq: float, channels: tuple[str, ...]) -> None:
        self.modality, self.sfreq, self.channels = modality, sfreq, channels
        self.samples = np.empty((len(channels), 0), np.float32)
        self.dropped = self.seconds = 0
        self.pending: list[np.ndarray] = []

    def extend(self, data: np.ndarray) -> None:
        self.samples = np.concatenate([self.samples, data], axis=1, dtype=np.float32)
        while (stop := max(1, round((self.seconds + 1) * self.sfreq)) - self.dropped) <= self.samples.shape[1]:
            first = max(0, stop - max(2, round(CONTEXT_S * self.sfreq)))
            self.pending.append(state(self.modality, self.samples[:, first:stop], self.sfreq))
            self.samples, self.dropped, self.seconds = self.samples[:, first:], self.dropped + first, self.seconds + 1


def _thresholds(shortfalls: np.ndarray, per_hour: float) -> np.ndarray:
    """For each statistic, the level that resampled calibration reaches at its share of the false-alarm rate."""
    seconds, count = shortfalls.shape
    expected = 30  # alarms per statistic in the resampled hours, if those are not too many
    hours = min(expected * count / per_hour, 1000)
    starts = np.random.default_rng(0).integers(seconds, size=round(hours * 3600 / _BLOCK_S))
    rows = (starts[:, None] + np.arange(_BLOCK_S)).ravel() % seconds
    allowed = int(per_hour * hours / count)
    levels = [np.sort(np.append(_peaks(column[rows]), np.zeros(allowed + 1)))[-allowed - 1] for column in shortfalls.T]
    return np.array(levels) + 1e-6


@compiled()
def _peaks(shortfalls: np.ndarray) -> np.ndarray:
    """The height of each excursion of the CUSUM from zero."""
    peaks, count, total = np.zeros(len(shortfalls) + 1), 0, 0.0
    for shortfall in shortfalls:
        total = max(total + shortfall, 0.0)
        peaks[count] = max(peaks[count], total)
        count += total == 0 and peaks[count] > 0
    return peaks[: count + 1]
