from pathlib import Path

import numpy as np

from tests.devices import rows, wave


def test_a_large_study_fits_one_screen_with_its_odd_files_named(cli):
    for number in range(120):
        (folder := Path("study", f"p{number}")).mkdir(parents=True)
        sfreq, title = 8 if number == 17 else 4, "TEMP (degC)" if number == 45 else "EDA (uS)"
        times = np.delete(np.arange(200 + number), np.s_[50 : 50 + number]) / sfreq  # each has a note of its own
        (folder / "a.csv").write_text(f"time (s),{title}\n" + rows(times, wave(30, 0.1, count=200, seed=number)[0]))
    Path("study/p99/a.csv").write_text("nothing")
    status, out, _ = cli("inspect", "study")
    assert (status, len(out.splitlines()) < 40, "119 recordings" in out) == (1, True, True)
    assert all(f"p{number}/a.csv" in out for number in (17, 45, 99))


def test_no_recording_is_a_problem(cli):
    Path("a.csv").write_text("time (s),battery\n" + rows(np.arange(50), 90))
    Path("empty").mkdir()
    for source in ("a.csv", "empty"):
        status, out, _ = cli("inspect", source)
        assert (status, "No problems" in out) == (1, False)


def test_files_with_one_fault_share_a_line_that_names_them_if_they_are_few(cli):
    Path("study").mkdir()
    for number in range(12):
        level = wave(3, 0.1, seed=number)[0] * (number not in (3, 7, 8))
        Path(f"study/p{number}.csv").write_text("time (s),EDA (uS)\n" + rows(np.arange(len(level)) / 4, level))
    for number in range(30):
        Path(f"study/notes{number}.txt").write_text("nothing")
    out = cli("inspect", "study")[1]
    assert ("Skipped 30" in out, all(f"p{number}.csv" in out for number in (3, 7, 8))) == (True, True)
    assert cli("inspect", "study", "--all")[1].count("notes") >= 30
