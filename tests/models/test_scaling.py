"""`scaling=baseline`. People's resting rates differ far more than the task raises them."""

from dataclasses import replace

import numpy as np
import pytest

import physiofuse
from physiofuse import PhysiofuseError, Signal, Trial
from physiofuse.experiments.run import run
from tests.support import Given, configure


def rate(person, raised, seconds=20, seed=0):
    values = 55 + 9 * person + 3 * np.resize(raised, 4 * seconds)
    return {"hr": Signal(values + np.random.default_rng([person, seed]).normal(size=4 * seconds), 4, ["HR"], "bpm")}


def trials(**more):
    return [
        Trial(rate(s, t % 2, 40, t), f"s{s}", str(t), ("rest", "task")[t % 2], **{k: v(s) for k, v in more.items()})
        for s in range(6)
        for t in range(4)
    ]


def result(folder, data, *overrides, experiment="baseline/logreg"):
    common = ("protocol.folds=3", "scaling=baseline", "calibration_s=15", "trainer.max_epochs=6")
    return run(configure(f"experiment={experiment}", *common, *overrides, data=Given.of(data)), folder)


@pytest.mark.parametrize("experiment", ["baseline/logreg", "aligned_fusion"])
def test_the_start_of_the_first_trial_calibrates_and_is_not_scored_here_or_for_a_new_person(tmp_path, experiment):
    found = result(tmp_path / "run", trials(), experiment=experiment)
    assert (found.metrics["scaling"], found.metrics["example"]["accuracy"] > 0.95) == ("baseline", True)
    assert found.predictions.groupby("trial")["start"].min().tolist() == [20, 0, 0, 0]
    model = physiofuse.load(found.folder)
    people = [Trial(rate(person, np.repeat([0, 1, 0], [120, 80, 40]), 60), id=str(person)) for person in (0, 9)]
    table = model.predict(people)
    assert (model.scaling, table["start"].tolist()) == ("baseline", [20, 30, 40, 50] * 2)
    assert table["predicted"].tolist() == ["rest", "task", "task", "rest"] * 2
    with pytest.raises(PhysiofuseError, match=r"first 15 s.*leaves no example"):
        model.predict(Trial(rate(0, 0, 18)))


def test_without_it_the_same_data_cannot_be_told_apart(tmp_path):
    assert result(tmp_path, trials(), "scaling=train").metrics["example"]["accuracy"] < 0.7


def test_a_marked_baseline_serves_its_subjects_other_trials_too_and_costs_no_example(tmp_path):
    data = trials(baseline=lambda person: rate(person, 0, seed=9))
    found = result(tmp_path, [trial if trial.id == "1" else replace(trial, baseline={}) for trial in data]).metrics
    assert (found["example"]["n"], found["example"]["accuracy"] > 0.95) == (96, True)


def test_a_manifests_first_trial_is_in_the_file_that_it_lists_first(tmp_path):
    rows = ["path,subject,label,sfreq"]
    for person in range(4):
        for label in ("rest", "arithmetic"):
            values = rate(person, label != "rest", 40)["hr"].data[0]
            np.savetxt(f"{person}_{label}.csv", values, header="HR", comments="")
            rows.append(f"{person}_{label}.csv,s{person},{label},4")
    (tmp_path / "trials.csv").write_text("\n".join(rows))
    overrides = ("data=manifest", "data.root=trials.csv", "scaling=baseline", "calibration_s=20", "protocol.folds=2")
    found = physiofuse.train("experiment=baseline/logreg", *overrides)
    assert found.predictions["label"].value_counts().to_dict() == {"arithmetic": 16, "rest": 8}
    assert "4 first trials (labelled rest)" in " ".join(found.metrics["data"]["notes"])
