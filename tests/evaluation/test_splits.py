import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from physiofuse import PhysiofuseError
from physiofuse.evaluation.splits import Protocol
from tests.support import configure

HELD_OUT = {
    "subject_kfold": ["subject"],
    "leave_one_subject_out": ["subject"],
    "trial_kfold": ["subject", "trial"],
    "within_subject": ["subject", "trial"],
    "window_kfold": ["subject", "trial", "start"],
}


def table(subjects=6, trials=8, windows=3, seed=0):
    labels = np.random.default_rng(seed).integers(2, size=(subjects, trials))
    rows = [(f"s{s}", str(t), w, labels[s, t]) for s in range(subjects) for t in range(trials) for w in range(windows)]
    return pd.DataFrame(rows, columns=["subject", "trial", "start", "target"])


@pytest.mark.parametrize("name", HELD_OUT)
@given(seed=st.integers(0, 50), subjects=st.integers(3, 7))
def test_every_row_is_tested_once_and_no_unit_is_on_two_sides(name, seed, subjects):
    rows = table(subjects, seed=seed)
    splits = Protocol(name=name, folds=3, validation=0.2, train_subjects=None).splits(rows, seed)
    assert sorted(np.concatenate([split.test for split in splits])) == list(range(len(rows)))
    units = np.array(["/".join(map(str, key)) for key in rows[HELD_OUT[name]].to_numpy()])
    for split in splits:
        sides = [set(units[part]) for part in (split.train, split.validation, split.test)]
        assert len(set.union(*sides)) == sum(map(len, sides))
        if name in ("within_subject", "window_kfold"):
            assert set(rows["subject"][np.concatenate([split.train, split.test])]) == {split.subject}


@pytest.mark.parametrize("name", HELD_OUT)
def test_only_folds_over_windows_list_a_leak(name):
    assert bool(Protocol(name=name, folds=3, validation=0.2, train_subjects=None).leaks()) == (name == "window_kfold")


def test_folds_do_not_depend_on_the_order_of_rows():
    rows, protocol = table(), Protocol(name="trial_kfold", folds=4, validation=0.2, train_subjects=None)
    held = [
        [set(part.iloc[split.test].index) for split in protocol.splits(part, 0)]
        for part in (rows, rows.sample(frac=1, random_state=0))
    ]
    assert held[0] == held[1]


def test_too_few_subjects_say_what_to_set():
    with pytest.raises(PhysiofuseError, match=r"at least 5 subjects, and the data has 3\. Set protocol\.folds=3"):
        Protocol(name="subject_kfold", folds=5, validation=0.2, train_subjects=None).splits(table(3), 0)


def test_cross_session_leaves_out_a_subject_who_came_once_and_says_so():
    visits = [(subject, session) for subject in "abc" for session in "12" if (subject, session) != ("b", "2")]
    table = pd.DataFrame(visits * 4, columns=["subject", "session"]).assign(trial=list(map(str, range(20))), start=0.0)
    table["target"] = np.arange(20) // 5 % 2
    protocol = configure("protocol=cross_session").protocol
    assert [split.subject for split in protocol.splits(table, 0)] == ["a", "a", "c", "c"]
    assert "only one session: subject b." in " ".join(protocol.notes(table))
