import numpy as np
import pytest
import wfdb

from physiofuse import PhysiofuseError, read_recording


@pytest.fixture
def samples(tmp_path):
    ecg, pulse = np.sin(np.arange(400) / 7), np.cos(np.arange(200) / 9)
    about = {"units": ["mV", "NU"], "sig_name": ["V", "PLETH"], "fmt": ["16", "16"], "write_dir": str(tmp_path)}
    wfdb.wrsamp("rec", 50, e_p_signal=[ecg, pulse], samps_per_frame=[2, 1], **about)
    wfdb.wrann("rec", "atr", np.array([50, 125]), ['"', "N"], aux_note=["task", ""], write_dir=str(tmp_path))
    return ecg, pulse


@pytest.mark.parametrize("name", ["rec.hea", "rec.dat"])
def test_each_signal_has_its_own_rate_and_annotations_are_events(samples, name):
    trial = read_recording(name)
    assert [(m, s.sfreq, s.unit) for m, s in trial.signals.items()] == [("ecg", 100, "uV"), ("bvp", 50, "a.u.")]
    assert trial.signals["ecg"].data[0] == pytest.approx(1000 * samples[0], abs=0.1)
    assert trial.events == ((1, 0, "task"), (2.5, 0, "N"))


@pytest.mark.usefixtures("samples")
@pytest.mark.parametrize(
    ("damage", "message"), [("absent", r"rec\.dat is missing"), ("cut", "cannot be read"), ("vast", "the limit")]
)
def test_a_damaged_record_is_named(tmp_path, damage, message):
    header, body = tmp_path / "rec.hea", tmp_path / "rec.dat"
    if damage == "vast":
        header.write_text(header.read_text().replace("50 200", "50 9000000000"))
    else:
        body.write_bytes(body.read_bytes()[:500]) if damage == "cut" else body.unlink()
    with pytest.raises(PhysiofuseError, match=rf"rec\.hea.*{message}"):
        read_recording(header)


def test_a_real_record_has_two_leads_and_a_pulse(real_data):
    signals = read_recording(real_data / "devices/wfdb/a103l.mat").signals
    assert {m: (s.channels, s.sfreq, s.duration) for m, s in signals.items()} == {
        "ecg": (("II", "V"), 250, 330),
        "bvp": (("PLETH",), 250, 330),
    }


def test_a_signal_without_a_gain_gets_a_note(tmp_path):
    (tmp_path / "raw.hea").write_text("raw 1 250 100\nraw.dat 16 0 12 0 0 0 0 EDA\n")
    np.arange(100, dtype="<i2").tofile(tmp_path / "raw.dat")
    assert "EDA: no gain is stated" in read_recording("raw.hea").notes[0]
