"""When a wristband is not worn. Its thermometer and accelerometer then go on giving plausible values."""

from collections.abc import Mapping

import numpy as np

from physiofuse.signals import periods, quality
from physiofuse.signals.trial import Signal

WRIST = ("eda", "bvp", "temp", "acc", "hr")

_DRY_US, _ROOM_C, _SHORTEST_S = 0.02, 28.0, 5.0


def off_body(signals: Mapping[str, Signal]) -> np.ndarray:
    """The `(n, 2)` periods with next to no conductance, a room's temperature and no clear pulse.

    Each of those can also happen on a body. So every one of the three sensors that is there must agree, and two
    must be there.
    """
    signs = []
    if "eda" in signals and signals["eda"].unit == "uS":
        signs.append(periods.runs(np.abs(signals["eda"].data).max(axis=0) < _DRY_US, signals["eda"].sfreq))
    if "temp" in signals and signals["temp"].unit == "degC":
        signs.append(periods.runs(signals["temp"].data.max(axis=0) < _ROOM_C, signals["temp"].sfreq))
    if signs and "bvp" in signals and len(periods.shared(signs)):  # the search for beats is the costly part
        signs.append(quality.poor_periods(signals["bvp"], "bvp"))
    if len(signs) < 2:
        return periods.NONE
    found = periods.merged(periods.shared(signs))
    return found[np.diff(found)[:, 0] >= _SHORTEST_S]
