import numpy as np
import pytest

import physiofuse
from physiofuse import PhysiofuseError
from tests.replicas import mahnob_set, write_session
from tests.support import QUICK, configure


def items(root, *overrides):
    return list(configure("data=mahnob", f"data.root={root}", *overrides).data.trials())


@pytest.mark.parametrize("pulse", [16, 268, 0])
def test_the_clip_its_channels_units_and_label_land_in_their_places(tmp_path, pulse):
    write_session(tmp_path, 30, 20, seconds=8, pulse=pulse)
    (trial,) = items(tmp_path)
    assert (trial.subject, trial.id, trial.duration, trial.label) == ("30", "3810", 8, "high")
    assert trial.ratings == {"valence": 7, "arousal": 3, "dominance": 2, "predictability": 9}
    eeg = trial.signals["eeg"]
    assert (eeg.sfreq, eeg.data.min() >= 980) == (256, True)
    assert eeg.data.mean(axis=1) == pytest.approx(1000 + np.arange(32), abs=0.9)
    levels = {name: (np.median(s.data), s.unit) for name, s in trial.signals.items() if name != "eeg"}
    assert levels == {
        "ecg": (pytest.approx(500, abs=5), "uV"),
        "eda": (pytest.approx(4, abs=0.01), "uS"),
        "resp": (pytest.approx(300, abs=2), "uV"),
        "temp": (pytest.approx(31, abs=0.01), "degC"),
    }
    assert (trial.baseline["eeg"].duration, trial.baseline["eeg"].data.max() < 60) == (30, True)
    assert "resp" not in trial.baseline
    assert any("cut from each end" in note for note in trial.notes) == (pulse == 0)


def test_paper_alignment_runs_on_unequal_trials_and_counts_what_was_skipped(tmp_path):
    root = mahnob_set(tmp_path / "hci")
    write_session(root, 1, 9, neutral=True)
    write_session(root, 4, 9, bdf=False)
    run = physiofuse.train("experiment=paper/alignment", "data=mahnob", f"data.root={root}", "refit=false", *QUICK)
    assert sorted(run.predictions["duration"]) == [5, 5, 6, 6, 7, 7, 8, 8]
    assert run.metrics["data"]["skipped"] == [
        {"source": "session 17", "reason": "it has no ratings, as for a neutral clip"},
        {"source": "session 408", "reason": "it is rated but has no BDF file"},
    ]


@pytest.mark.parametrize("pattern", ["*.bdf", "session.xml"])
def test_a_broken_file_is_named_and_can_be_skipped_on_record(tmp_path, pattern):
    root = mahnob_set(tmp_path / "hci", clips=3)
    victim = next((root / "Sessions" / "2").glob(pattern))
    victim.write_bytes(victim.read_bytes()[: victim.stat().st_size // 2])
    overrides = ("experiment=baseline/logreg", "data=mahnob", f"data.root={root / 'Sessions'}", *QUICK)
    with pytest.raises(PhysiofuseError, match=rf"{victim.name}.*data\.skip_bad=true"):
        physiofuse.train(*overrides)
    run = physiofuse.train(*overrides, "data.skip_bad=true")
    assert len(run.predictions) == 5
    assert victim.name in run.metrics["data"]["skipped"][0]["reason"]


def test_xml_entities_are_refused(tmp_path):
    xml = write_session(tmp_path, 1, 1, bdf=False) / "session.xml"
    xml.write_text('<!DOCTYPE s [<!ENTITY a "aaaa"><!ENTITY b "&a;&a;&a;">]><session feltVlnc="&b;"/>')
    with pytest.raises(PhysiofuseError, match=r"session\.xml was refused: it defines XML entities"):
        items(tmp_path)
