import hashlib
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest

from physiofuse import PhysiofuseError
from tests.support import configure, noise, write_edf


def trials(*overrides):
    return list(configure("data=eegmat", *overrides).data.trials())


@pytest.fixture
def published(tmp_path):
    """Two subjects laid out as PhysioNet does, with 10 s of signal and 2 s of padding."""
    folder, sums = tmp_path / "published" / "1.0.0", []
    for number, name in enumerate(f"Subject0{s}_{c}.edf" for s in (0, 1) for c in (1, 2)):
        data = np.pad(noise(number, "abcde").data, ((0, 0), (0, 256)))
        path = write_edf(
            folder / name, dict(zip(["EEG Fp1", "EEG T3", "EEG O2", "EEG A2-A1", "ECG ECG"], data, strict=True))
        )
        sums.append(f"{hashlib.sha256(path.read_bytes()).hexdigest()} {name}\n")
    (folder / "SHA256SUMS.txt").write_text("".join(sums))
    return folder


@pytest.fixture
def server(published, monkeypatch):
    requests = []

    class Handler(SimpleHTTPRequestHandler):
        def log_request(self, *_):
            requests.append(self.path)

    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=published)) as http:
        threading.Thread(target=http.serve_forever, args=(0.01,), daemon=True).start()
        yield (f"data.url=http://127.0.0.1:{http.server_port}", "data.download_dir=downloads"), requests
        http.shutdown()


def test_files_are_labelled_and_their_padding_is_cut(published):
    (published / "._Subject00_1.edf").write_text("junk")
    found = trials(f"data.root={published.parent}")
    assert [(trial.subject, trial.label, trial.duration) for trial in found[:2]] == [
        ("Subject00", "rest", 10),
        ("Subject00", "arithmetic", 10),
    ]
    assert found[0].signals["eeg"].channels == ("Fp1", "T7", "O2")


def test_files_are_downloaded_once(server):
    overrides, requests = server
    assert len(trials(*overrides)) == len(trials(*overrides)) == 4
    assert len(requests) == 5


def test_a_download_that_fails_its_checksum_is_not_kept(server, published, tmp_path):
    (published / "Subject01_1.edf").write_bytes(b"tampered")
    with pytest.raises(PhysiofuseError, match=r"Subject01_1\.edf.*SHA256.*data\.root"):
        trials(*server[0])
    assert sorted(path.name for path in (tmp_path / "downloads").glob("*.edf")) == [
        "Subject00_1.edf",
        "Subject00_2.edf",
    ]


def test_real_files_give_a_minute_of_19_electrodes_and_ecg(real_data):
    for trial in trials(f"data.root={real_data / 'eegmat'}", "data.subjects=[3]", "data.duration_s=null")[1:]:
        assert {name: signal.data.shape for name, signal in trial.signals.items()} == {
            "eeg": (19, 30000),
            "ecg": (1, 30000),
        }


def test_real_files_lose_their_padding_at_full_length(real_data):
    data = configure(
        "data=eegmat", f"data.root={real_data / 'eegmat'}", "data.duration_s=null", "data.subjects=[0]"
    ).data
    assert [trial.duration for trial in data.trials()] == [180, 60]
