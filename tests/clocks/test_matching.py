import io
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.bidmc import CLEAR
from benchmarks.clocks import errors
from physiofuse import PhysiofuseError, Signal, Trial, report, sync
from physiofuse.clocks.search import chunks
from physiofuse.signals.filters import smooth
from tests.bodies import beat_times, wave
from tests.support import named, noise, write_edf

BEATS = beat_times(900)
ECG = Trial({"ecg": wave("ecg", BEATS, 400, 250)})


def pulse(offset, drift_ppm, seconds=300, beats=BEATS, kind="bvp"):
    return Trial({kind: wave(kind, (beats - offset) / (1 + drift_ppm / 1e6), seconds, 64 if kind == "bvp" else 128, 1)})


@settings(max_examples=12)
@given(st.floats(-220, 320), st.floats(-900, 900))
def test_a_planted_clock_is_found_from_any_overlap_of_beats(offset, drift_ppm):
    beats = np.concatenate([beat_times(300, seed=5) - 300.5, BEATS])
    match, unmoved = sync(ECG, pulse(offset, drift_ppm, beats=beats)), sync(ECG, pulse(0, 0))
    overlap = np.clip([-offset, 400 - offset], 0, 300)
    assert np.abs(match.offset - unmoved.offset - offset + overlap * (match.drift_ppm - drift_ppm) / 1e6).max() < 0.005
    assert (match.overlap_s, abs(unmoved.offset) < 0.03) == (pytest.approx(np.ptp(overlap), abs=1), True)
    assert (match.matched, "travel time" in match.notes[0]) == ("heart beats (ecg and bvp)", True)


def test_like_is_matched_with_like_and_gaps_do_no_harm():
    signals = {**pulse(40, 200).signals, **pulse(40, 200, kind="ecg").signals}
    signals["ecg"].data[:, 5000:15000] = np.nan
    match = sync(ECG, Trial(signals))
    assert (match.offset, match.drift_ppm, match.notes) == (
        pytest.approx(40, abs=0.002),
        pytest.approx(200, abs=10),
        (),
    )


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (pulse(0, 0, beats=beat_times(400, seed=1)), "two people"),
        (pulse(500, 0), "no overlap"),
        (pulse(0, 0, beats=np.where(BEATS > 190, BEATS - 0.3, BEATS)), "lost samples"),
        (pulse(0, 0, 400, beats=np.where(BEATS > 88, BEATS - 10, BEATS)[(BEATS < 88) | (BEATS > 98)]), "lost samples"),
        (
            pulse(0, 0, 400, beats=np.delete(np.where(BEATS[130] < BEATS, BEATS - np.diff(BEATS)[130], BEATS), 131)),
            "lost samples",
        ),
        (Trial({"bvp": noise(0, ["BVP"], 100)}), "fewer than 25 clear beats"),
        (Trial({"eeg": noise(0)}), "has ecg, and .* has eeg: nothing to match"),
    ],
    ids=["stranger", "later", "a step", "an early loss", "one beat lost", "noise", "nothing shared"],
)
def test_it_refuses_and_says_why(other, message):
    with pytest.raises(PhysiofuseError, match=message):
        sync(ECG, other)


@pytest.mark.parametrize("sway", [0, 0.03], ids=["paced", "breathing like a metronome"])
def test_a_rhythm_that_repeats_is_refused(sway):
    beats = np.cumsum(0.8 + sway * np.sin(2 * np.pi * np.arange(600) / 5))
    with pytest.raises(PhysiofuseError, match="too steady"):
        sync(Trial({"ecg": wave("ecg", beats, 400, 250)}), pulse(33, 0, beats=beats))


def device(modality, seed, offset, drift_ppm, sfreq, own_seed):
    """Bursts of movement in any direction, or a slow course, under the device's own noise."""
    rng, own = np.random.default_rng(seed), np.random.default_rng(own_seed)
    course = smooth(rng.normal(size=50 * 900), 50, 0.4)
    times = offset + np.arange(400 * sfreq) / sfreq * (1 + drift_ppm / 1e6)
    values = np.interp(times, np.arange(len(course)) / 50, course / course.std())
    if modality == "acc":
        data = own.normal(size=(3, 1)) + (0.01 + 0.3 * values.clip(min=0.3) - 0.09) * own.normal(size=(3, len(times)))
        return Trial({"acc": Signal(data, sfreq, "xyz", "g")})
    return Trial({modality: Signal(5 + values + 0.1 * own.normal(size=len(times)), sfreq, [f"{modality}{own_seed}"])})


@pytest.mark.parametrize("modality", ["acc", "eda", "resp"])
def test_movement_or_a_shared_modality_serves_where_there_is_no_heart(modality):
    reference = device(modality, 0, 0, 0, 50, 1)
    match = sync(reference, device(modality, 0, 77.7, 400, 32, 2))
    assert (match.offset, match.drift_ppm) == (pytest.approx(77.7, abs=0.04), pytest.approx(400, abs=200))
    assert (modality in match.matched, report.plot_sync(match).axes[0].has_data()) == (True, True)
    for stranger in range(1, 9):
        with pytest.raises(PhysiofuseError, match="two people"):
            sync(reference, device(modality, stranger, 77.7, 400, 32, 2))


def test_a_signal_that_is_flat_or_only_repeats_is_refused():
    wavy = Signal(np.sin(np.arange(4000) / 5), 10, ["RESP"])
    for signal in (wavy, replace(wavy, data=0 * wavy.data + 3)):
        with pytest.raises(PhysiofuseError, match="is certain"):
            sync(Trial({"resp": signal}), Trial({"resp": signal.crop(33, 300)}))


def test_the_command_gives_a_row_for_each_match_and_fails_for_the_rest(cli, tmp_path):
    write_edf(tmp_path / "chest.edf", named(ECG.signals["ecg"]))
    for name, trial in {"wrist": pulse(12.5, -300), "stranger": pulse(0, 0, beats=beat_times(400, seed=1))}.items():
        write_edf(tmp_path / f"{name}.edf", named(trial.signals["bvp"]))
    status, out, err = cli("sync", "chest.edf", "wrist.edf", "stranger.edf", "--plot", "match.png")
    (row,) = pd.read_csv(io.StringIO(out)).itertuples()
    assert (row.file, row.offset, row.drift_ppm) == (
        "wrist.edf",
        pytest.approx(12.5, abs=0.03),
        pytest.approx(-300, abs=10),
    )
    assert (status, "travel time" in err, "No match of stranger.edf" in err) == (1, True, True)
    assert (tmp_path / "match.png").stat().st_size > 10_000


def test_real_pulses_are_placed_and_strangers_refused(real_data):
    table = errors(real_data / "bidmc.zip")
    assert (table.loc[list(CLEAR), "worst"] <= 0.05).sum() >= 8
    assert ((table["raw"] > 2).sum(), table["stranger"].sum() <= 1) == (0, True)


def test_long_recordings_are_searched_in_a_bounded_number_of_parts_and_a_short_reference_in_all():
    hour = 36_000
    assert len(chunks(20 * hour, 20 * hour, 10)) == len(chunks(200 * hour, 200 * hour, 10)) == 16
    assert len(chunks(20 * hour, hour // 6, 10)) == 150
