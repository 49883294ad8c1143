"""Replicas of EyeLink's .asc. A pupil's size is the number of its sample, from 1."""

from pathlib import Path

import numpy as np
import pytest

from physiofuse import PhysiofuseError, read_recording

HEAD = ["** CONVERTED FROM a.edf", "**", "MSG\t10 !CAL gains", "   227.35 -1.5", "MSG\t-5000 set-up"]


def block(start_ms, sfreq=500, eyes=("LEFT",), more=""):
    """One second, between the lines that open and close it."""
    lines = [f"MSG\t{start_ms - 8} TRIALID {start_ms}", f"MSG\t{start_ms} RECCFG CR", f"INPUT\t{start_ms}\t0"]
    lines.append("\t".join(["SAMPLES", "GAZE", *eyes, more, "RATE", f"{sfreq}.00"]))
    for n in range(sfreq):
        lines.append(f"{start_ms + n * 1000 // sfreq}" + f"\t  9.0\t  9.0\t{n + 1}.0" * len(eyes) + "\t...")
    return [*lines, f"END\t{start_ms + 1000} \tSAMPLES"]


def read(*lines):
    Path("a.asc").write_text("\n".join([*HEAD, *lines]))
    return read_recording("a.asc")


@pytest.mark.parametrize("sfreq", [500, 2000])
def test_blocks_keep_every_sample_at_its_time_and_the_pause_marks_no_other_device_as_bad(sfreq):
    trial = read(*block(1000, sfreq), *block(4000, sfreq, ("LEFT", "RIGHT"), "HTARGET"))
    second, lost = np.arange(1, sfreq + 1), np.full(sfreq, np.nan)
    expected = [np.concatenate([second, lost, lost, second]), np.concatenate([lost, lost, lost, second])]
    assert np.array_equal(trial.signals["pupil"].data, expected, equal_nan=True)
    assert [(event.onset, event.text) for event in trial.events] == [(0, "TRIALID 1000"), (2.992, "TRIALID 4000")]


def test_messages_triggers_buttons_and_blinks_are_events():
    marks = [
        "MSG\t1100 film; sad",
        "MSG\t1150 -4 !V CLEAR",
        "MSG\t1200 31",
        "INPUT\t1300\t7",
        "BUTTON\t1400\t2\t1",
        "EBLINK L 1500\t1598\t100",
    ]
    events = read(*block(1000), *marks).events[1:]
    assert events == ((0.1, 0, "film; sad"), (0.2, 0, "31"), (0.3, 0, "7"), (0.4, 0, "button 2"), (0.5, 0.1, "blink"))


def test_an_offset_that_opens_a_message_is_subtracted_from_its_time():
    events = read(*block(1000), "MSG\t1950 750 picture", "MSG\t1396 -4 sound 2").events[1:]
    assert events == ((0.2, 0, "picture"), (0.4, 0, "sound 2"))


def test_a_recording_that_was_cut_off_keeps_its_last_block():
    trial = read(*block(1000), *block(2000)[:-2], "2998\t  9.")
    assert (trial.signals["pupil"].data.shape, "cut short" in str(trial.notes)) == ((1, 999), True)


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        ([], "holds no samples"),
        ([*block(1000), *block(3000, 250)], "differ in their rates"),
        ([*block(3000), *block(1000)], "does not advance at 1000 ms"),
        ([*block(1000)[:9], "1010\t9.0", *block(1000)[10:]], "line 15"),
    ],
)
def test_a_file_that_gives_no_clock_is_refused_with_its_cause(lines, cause):
    with pytest.raises(PhysiofuseError, match=cause):
        read(*lines)


def test_the_trackers_binary_file_is_not_taken_for_a_damaged_edf():
    Path("a.edf").write_bytes(b"SR_RESEARCH_1000FILE\n" + bytes(500))
    with pytest.raises(PhysiofuseError, match="edf2asc"):
        read_recording("a.edf")
