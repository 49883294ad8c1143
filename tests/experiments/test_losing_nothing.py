"""A full disk, and data that changes under unfinished work."""

import errno
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from physiofuse import PhysiofuseError
from physiofuse.experiments.jobs import Jobs
from physiofuse.experiments.run import run
from physiofuse.experiments.sweep.study import open_study
from tests.support import Given, configure, noise, noise_trials

SMALL = ("data.n_subjects=4", "data.n_trials=2", "data.duration_s=4", "data.modalities=[eeg]", "protocol.folds=2")


@pytest.mark.parametrize("name", ["classifier.ckpt", "predictions.csv", "model.safetensors"])
def test_a_full_disk_gives_a_short_error_and_the_run_resumes(cli, monkeypatch, name):
    def failing(write):
        def fail_on_that_file(path, *arguments, **options):
            if path.name.endswith(name) and "fold_0" not in path.parts:
                raise OSError(errno.ENOSPC, "No space left on device")
            return write(path, *arguments, **options)

        return fail_on_that_file

    with monkeypatch.context() as patch:
        for writer in ("write_bytes", "write_text"):
            patch.setattr(Path, writer, failing(getattr(Path, writer)))
        status, _, err = cli("train", "experiment=baseline/mlp", *SMALL, "trainer.max_epochs=1", "hydra.run.dir=run")
    assert status == 1
    assert all(text in err.splitlines()[-1] for text in (name, "free some space", "Resume with"))
    status, _, err = cli("train", "hydra.run.dir=run")
    assert (status, "fold_0: finished earlier" in err) == (0, True)


@pytest.mark.parametrize("appended_to", [False, True])
def test_a_study_whose_last_entry_was_torn_keeps_its_trials(tmp_path, appended_to):
    study = open_study(tmp_path)
    study.tell(study.ask(), 0.7)
    journal = tmp_path / "study.log"
    first, *_, last = journal.read_text().splitlines(keepends=True)
    journal.write_text(journal.read_text() + last[:25] + (first if appended_to else ""))
    study = open_study(tmp_path)
    study.tell(study.ask(), 0.8)
    assert [trial.value for trial in open_study(tmp_path).trials] == [0.7, 0.8]


CHANGES = {
    "session": lambda trial: replace(trial, session="2"),
    "onset": lambda trial: replace(trial, onset=5.0),
    "baseline": lambda trial: replace(trial, baseline={"emg": noise(9, ["EMG"])}),
    "rate": lambda trial: replace(trial, signals={m: replace(s, sfreq=130) for m, s in trial.signals.items()}),
    "samples": lambda trial: replace(trial, signals={m: replace(s, data=-s.data) for m, s in trial.signals.items()}),
}


@pytest.mark.parametrize("change", CHANGES)
def test_a_run_does_not_resume_on_other_data(tmp_path, monkeypatch, change):
    def stop(*_):
        raise KeyboardInterrupt

    def train(trials):
        return run(configure("experiment=baseline/logreg", "protocol.folds=2", data=Given.of(trials)), tmp_path)

    trials = noise_trials(4, 2, 3)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):  # noqa: PT012
        patch.setattr(Jobs, "refit", stop)
        train(trials)
    with pytest.raises(PhysiofuseError, match="differs in its recordings"):
        train([CHANGES[change](trials[0]), *trials[1:]])
    assert np.isfinite(train(trials).metrics["example"]["balanced_accuracy"])
