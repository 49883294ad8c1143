"""Comparing a table of today with one that an earlier release stored."""

import numpy as np
import pandas as pd
import pytest


def assert_same(found, path, tolerance=1e-3):
    """Later releases may add columns. Another processor rounds differently, so a near tie may change `predicted`."""
    expected = pd.read_csv(path, dtype=dict.fromkeys(("subject", "session", "trial"), str)).drop(
        columns="predicted", errors="ignore"
    )
    found = found.astype({name: str for name in ("subject", "session", "trial") if name in found})
    pd.testing.assert_frame_equal(found[list(expected)], expected, check_dtype=False, atol=tolerance, rtol=0)
    logs = [np.log(table.filter(like="p_").to_numpy() + 1e-12) for table in (found, expected)]  # near 0 and 1 too
    assert logs[0] == pytest.approx(logs[1], abs=3 * tolerance)
