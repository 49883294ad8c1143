"""Files with a planted truth: a known rate, length and events, under stamps as devices really write them."""

import numpy as np
import pytest

from physiofuse import PhysiofuseError, read_recording
from physiofuse.io.clock import Counter, UnusableTimes, read_clock

# A column's title, its stamps per second, and the value of its first stamp.
UNITS = [
    ("time (s)", 1, 0),
    ("time (ms)", 1e3, 5_000),
    ("time (us)", 1e6, 2e9),
    ("timestamp", 1, 1.7e9),
    ("timestamp", 1e3, 1.7e12),
    ("timestamp", 1e6, 1.7e15),
    ("timestamp", 1e9, 1.7e18),
    ("timestamp", 1e7, 6.38e17),  # .NET's ticks
    ("timestamp", 1e7, 1.33e17),  # Windows' file time
    ("timestamp", 1e3, 123_456),  # an uptime, whose unit nothing tells
    ("timestamp", 1e6, 2e9),
    ("timestamp", 1e9, 2e12),
]


def planted(rng, path):
    """Writes a file, and returns its rate, seconds, EDA's rate, events' onsets, lost samples and timing error."""
    sfreq = rng.choice([32, 50, 64, 128, 250, 256, 500]) * rng.choice([1, 1, 0.996, 1.003])
    burst, hold = rng.choice([1, 1, 1, 4, 12, 30]), rng.choice([1, 1, 4, 8])
    count = int(rng.uniform(40, 90) * sfreq) // (burst * hold) * burst * hold
    rows = np.arange(count)
    jitter_s = rng.choice([0, 0, 0.1, 0.3, 1]) * max(1, burst / 4) / sfreq
    delays = (
        rng.exponential(jitter_s, count // burst) if rng.random() < 0.5 else rng.uniform(0, jitter_s, count // burst)
    )
    stamps = np.maximum.accumulate(rows // burst * burst / sfreq + delays.repeat(burst) + rows % burst * 1e-5)
    is_kept = np.ones(count, bool)
    for first in rng.choice(np.arange(2, 17, 2), rng.integers(0, 4), replace=False) * (count // burst // 20) * burst:
        is_kept[
            first : first + burst * int(np.ceil(rng.uniform(0.3, 2) * sfreq / burst + 12 * jitter_s * sfreq / burst))
        ] = False
    marked = np.sort(rng.choice(rows[is_kept][::7], 5, replace=False))
    title, per_second, origin = UNITS[rng.integers(len(UNITS))]
    written = [f"{origin + at:.6f}" if per_second == 1 else str(int(origin) + round(at * per_second)) for at in stamps]
    eeg, eda = rng.normal(0, 10, count), (2 + rng.random(count // hold)).repeat(hold)
    lines = [f"{written[n]},{eeg[n]:.3f},{eda[n]:.5f},{int(n in marked)}" for n in rows[is_kept]]
    path.write_text("\n".join([f"{title},Cz (uV),EDA (uS),marker", *lines]) + "\n")
    return sfreq, count / sfreq, sfreq / hold, marked / sfreq, (~is_kept).sum(), 1.5 / sfreq + 2 * jitter_s + 0.003


@pytest.mark.parametrize("seed", range(60))
def test_a_file_with_random_stamps_is_read_rightly_or_refused_with_its_cause(seed, tmp_path):
    sfreq, seconds, eda_sfreq, onsets, lost, error_s = planted(np.random.default_rng(seed), path := tmp_path / "a.csv")
    refusal = ""
    try:
        trial = read_recording(path)
    except PhysiofuseError as error:
        refusal = str(error)
        trial = read_recording(path, sfreq=sfreq)  # as the error advises
    assert not refusal or "timestamp may be in s or ms" in refusal
    eeg = trial.signals["eeg"]
    assert eeg.sfreq == pytest.approx(sfreq, rel=2e-3)
    assert eeg.duration == pytest.approx(seconds, abs=error_s)
    assert [event.onset for event in trial.events] == pytest.approx(onsets, abs=error_s)
    assert np.isnan(eeg.data).sum() == pytest.approx(lost, abs=error_s * sfreq if lost else 0)
    assert trial.signals["eda"].sfreq == pytest.approx(eda_sfreq, rel=2e-3)


def test_a_buffer_that_stalls_and_catches_up_loses_nothing():
    seconds = np.arange(20_000) / 250
    seconds[5000:5700] = np.maximum(seconds[5000:5700], seconds[5500] + np.arange(700) * 1e-3)
    clock = read_clock(seconds)
    assert (clock.sfreq, clock.length) == (250, 20_000)


def test_stamps_rounded_to_a_coarse_tick_give_the_true_rate_and_only_the_true_loss():
    seconds = np.delete(np.arange(8000) / 80, np.s_[3000:3400]).round(2)
    clock = read_clock(seconds)
    assert (clock.sfreq, clock.length) == (80, 8000)


def test_a_counter_finds_short_losses_and_the_stamps_find_whole_cycles():
    kept = np.delete(np.arange(12_000), [*range(1000, 1003), *range(6000, 6512)])
    seconds = kept // 120 * 0.48 + kept % 120 * 2e-5
    clock = read_clock(seconds, nominal=[250], within=0.02, bursts=True, counter=Counter.of(kept % 256))
    assert clock.sfreq == 250
    assert np.array_equal(clock.positions, kept)


def test_a_pause_that_the_counter_does_not_count_is_kept():
    kept = np.delete(np.arange(12_000), np.s_[5000:8000])
    clock = read_clock(kept / 250, nominal=[250], bursts=True, counter=Counter.of(np.arange(9000) // 8))
    assert (clock.sfreq, clock.positions.tolist()) == (250, kept.tolist())


def test_a_true_rate_replaces_the_nominal_one_once_they_drift_apart():
    rates = [read_clock(np.arange(n) / 24.9, nominal=[25], within=0.05).sfreq for n in (500, 50_000)]
    assert rates == pytest.approx([25, 24.9])


def test_stamps_that_change_their_pace_are_refused():
    steps = np.repeat([0.01, 0.007], 5000) * np.random.default_rng(0).uniform(0.95, 1.05, 10_000)
    with pytest.raises(UnusableTimes, match="changes its pace"):
        read_clock(steps.cumsum())
