"""`make bench`: each fast kernel beside a peer that computes the same thing. Names pick some of them."""

import os
import sys
import time
import warnings
from collections.abc import Iterator
from functools import partial

import numpy as np
import torch
from torch import nn

import physiofuse
from benchmarks.timing import Result, in_turns
from benchmarks.vitals import default_measures
from physiofuse import Signal, Trial
from physiofuse.alignment import dtw_paths
from physiofuse.cli.printing import print_table, say
from physiofuse.experiments.config import Config
from physiofuse.experiments.overrides import compose
from physiofuse.features import Topomap, mutual_information
from physiofuse.features.body import body_frames, measures
from physiofuse.nn.encoders import FrameEncoder
from physiofuse.preprocessing import emd
from physiofuse.preprocessing.layout import Format
from physiofuse.recurrence import joint_recurrence


def topomap() -> Iterator[Result]:
    import mne
    from scipy.interpolate import griddata

    module = Topomap(mne.channels.make_standard_montage("biosemi32").ch_names)
    frames, grid = torch.randn(117, 3, 32), module.grid()

    def peer(calls: np.ndarray) -> np.ndarray:
        return np.stack([griddata(module.points, values, grid, "cubic", fill_value=0) for values in calls])

    images, stacked = frames.flatten(0, 1).numpy(), frames.mT.numpy()
    agreement = f"within {np.abs(peer(images) - module(frames).flatten(0, 1).numpy()).max():.0e}"
    task = "Topomap, 117 x 3 images of 32 x 32"
    times = in_turns(lambda: module(frames), lambda: peer(images))
    yield Result(task, "SciPy griddata, a call per image", *times, 200, agreement)
    times = in_turns(lambda: module(frames), lambda: peer(stacked))
    yield Result(task, "SciPy griddata, three bands a call", *times, None, agreement)


def dtw() -> Iterator[Result]:
    """The last shape is a batch of the default aligner. The peers have neither its open ends nor its step penalty."""
    from dtaidistance import dtw_ndim

    def peer(x: torch.Tensor, y: torch.Tensor, band: int | None) -> list[list[tuple[int, int]]]:
        pairs = zip(x.double().numpy(), y.double().numpy(), strict=True)
        return [dtw_ndim.warping_path(*pair, window=band and band + 1, use_c=True) for pair in pairs]

    for shape, band in (((16, 117, 64), None), ((4, 500, 32), None), ((16, 256, 8), 10)):
        x, y = torch.randn(2, *shape)
        ours, theirs = partial(dtw_paths, x, y, band_frames=band), partial(peer, x, y, band)
        same = sum(np.array_equal(*paths) for paths in zip(ours(), theirs(), strict=True))
        task = f"dtw_paths, {' x '.join(map(str, shape))}, band {band}"
        yield Result(task, "dtaidistance, in C", *in_turns(ours, theirs), 1, f"{same} of {len(x)} paths equal")
    times = in_turns(partial(ours, open_ends=True, step_penalty=2.0), theirs)
    yield Result("the same with open ends, as in training", "the same, with closed ends", *times, None, "")


def encoder() -> Iterator[Result]:
    ours, frames = FrameEncoder((3, 32, 32)), torch.randn(16 * 117, 3, 32, 32)
    blocks = [
        (nn.Conv2d(width, 16, 3, padding=1), nn.BatchNorm2d(16), nn.ReLU(), nn.MaxPool2d(2), nn.Dropout(0.1))
        for width in (3, 16, 16, 16)
    ]
    literal = nn.Sequential(*(layer for block in blocks for layer in block), nn.Flatten())
    with torch.no_grad():
        for ours_conv, (conv, *_) in zip(ours.blocks[::5], blocks, strict=True):
            conv.weight.copy_(ours_conv.get_parameter("weight"))
            conv.get_parameter("bias").zero_()
        error = (ours.eval()(frames[:64]) - literal.eval()(frames[:64])).abs().max()

    def step(module: nn.Module, optimizer: torch.optim.Optimizer) -> None:
        optimizer.zero_grad()
        module(frames).square().mean().backward()
        optimizer.step()

    first, second = ((module.train(), torch.optim.SGD(module.parameters(), 1e-3)) for module in (ours, literal))
    times = in_turns(lambda: step(*first), lambda: step(*second))
    yield Result("EEG encoder step, 16 x 117 frames", "Table I, layer by layer", *times, 1.4, f"within {error:.0e}")


def information() -> Iterator[Result]:
    from sklearn.metrics import mutual_info_score

    windows = np.random.default_rng(0).normal(size=(1, 40, 128))
    pairs = np.triu_indices(40, 1)

    def peer() -> list[float]:
        tables = (np.histogram2d(windows[0, u], windows[0, v], bins=10)[0] for u, v in zip(*pairs, strict=True))
        return [mutual_info_score(None, None, contingency=table) for table in tables]

    error = np.abs(mutual_information(windows)[0][pairs] - peer()).max()
    times = in_turns(lambda: mutual_information(windows), peer)
    task = "mutual_information, 40 x 128"
    yield Result(task, "histogram2d and mutual_info_score", *times, 2000, f"within {error:.0e}")


def graph_step() -> Iterator[Result]:
    config = Config.from_dict(compose(["experiment=paper/hetemotionnet"]))
    sizes = {"eeg": 32, "eog": 2, "emg": 2, "eda": 1, "resp": 1, "bvp": 1, "temp": 1}
    layout = {m: Format(channels=tuple(map(str, range(n))), sfreq=128, unit="", source=m) for m, n in sizes.items()}
    shapes = {"signals": (40, 128), "entropy": (40, 4), "adjacency": (40, 40)}
    network = config.method.build(layout, shapes, 2)
    optimizer, targets = config.optimizer.build(network), torch.randint(2, (64,))
    batch = {name: torch.rand(64, *shape) for name, shape in shapes.items()}
    gru, steps = nn.GRU(40, 40, bidirectional=True), torch.randn(128, 64, 40, requires_grad=True)

    def step() -> None:
        optimizer.zero_grad()
        nn.functional.cross_entropy(network(batch), targets).backward()
        optimizer.step()

    times = in_turns(step, lambda: gru(steps)[0].sum().backward(), rounds=15)
    task = "HetEmotionNet training step, 64 x 40 nodes"
    yield Result(task, "its temporal GRU alone", *times, 1 / 1.7, f"costs {times[0] / times[1]:.2f} times as much")


def recurrence() -> Iterator[Result]:
    from pyunicorn.timeseries import JointRecurrencePlot

    window = np.random.default_rng(0).normal(size=(40, 640)).cumsum(axis=1).astype(np.float32)
    pairs, theirs = np.triu_indices(40, 1), []

    def ours() -> tuple[np.ndarray, np.ndarray]:
        return joint_recurrence(window, dim=3, delay=4, recurrence_rate=0.1)

    started = time.perf_counter()  # the peer takes most of a minute, so it runs once
    for u, v in zip(*pairs, strict=True):
        options = {"metric": ("manhattan",) * 2, "recurrence_rate": (0.1, 0.1), "dim": (3, 3), "tau": (4, 4)}
        plot = JointRecurrencePlot(window[u], window[v], silence_level=3, **options)
        theirs.append([plot.determinism(3), plot.laminarity(3)])
    peer_s = time.perf_counter() - started
    error = np.abs(np.stack(ours())[:, *pairs].T - theirs).max()
    ours_s = in_turns(ours, lambda: None, rounds=5)[0]
    yield Result("joint_recurrence, 40 x 640", "pyunicorn, 780 pairs", ours_s, peer_s, 300, f"within {error:.0e}")


def modes() -> Iterator[Result]:
    from PyEMD import EMD

    samples, peer = np.random.default_rng(0).normal(size=8064), EMD(spline_kind="linear", FIXE=10)
    first, theirs = emd(samples, tolerance=0)[0][0], peer.emd(samples, max_imf=10)[0]
    agreement = f"first modes correlate {np.corrcoef(first, theirs)[0, 1]:.3f}"
    times = in_turns(lambda: emd(samples, tolerance=0), lambda: peer.emd(samples, max_imf=10))
    yield Result("emd, 8,064 samples, 10 sifts a mode", "PyEMD, linear envelopes", *times, 10, agreement)


def body() -> Iterator[Result]:
    import neurokit2 as nk

    seconds, times = 1800, np.arange(1800) + 0.5
    centres, chosen = np.arange(1, seconds - 1, 0.5), default_measures()
    pulse = Signal(nk.ppg_simulate(seconds, 64, random_state=0)[: 64 * seconds], 64, ["BVP"])
    rates = np.exp(measures(pulse, "bvp", times)["log_rate@1"])
    agreement = f"mean rates {np.nanmean(rates):.1f} and {nk.ppg_process(pulse.data[0], 64)[0]['PPG_Rate'].mean():.1f}"
    found = in_turns(lambda: body_frames(pulse, "bvp", centres, chosen), lambda: nk.ppg_process(pulse.data[0], 64), 3)
    yield Result("pulse frames, 30 minutes at 64 Hz", "NeuroKit2 ppg_process", *found, 20, agreement)
    for sfreq in (4, 128):
        samples = nk.eda_simulate(seconds, sampling_rate=sfreq, scr_number=150, drift=0, noise=0.001, random_state=0)
        skin = Signal(samples, sfreq, ["EDA"], "uS")
        with warnings.catch_warnings(action="ignore"):
            level = 0.05 * np.sinh(measures(skin, "eda", times)["log_scl@1"]).mean()
            agreement = f"mean tonic levels {level:.2f} and {nk.eda_process(samples, sfreq)[0]['EDA_Tonic'].mean():.2f}"
            found = in_turns(
                partial(body_frames, skin, "eda", centres, chosen), partial(nk.eda_process, samples, sfreq), 3
            )
        yield Result(f"EDA frames, 30 minutes at {sfreq} Hz", "NeuroKit2 eda_process", *found, 20, agreement)


def table() -> Iterator[Result]:
    """Heart rate, its variability and skin conductance for each 30 s, from ten minutes of simulated signals."""
    import neurokit2 as nk

    seconds, sfreq = 600, 250
    ecg = nk.ecg_simulate(seconds, sampling_rate=sfreq, heart_rate_std=3, random_state=0)
    eda = 5 + nk.eda_simulate(seconds, sampling_rate=sfreq, scr_number=40, drift=0, random_state=0)
    trial = Trial({"ecg": Signal(ecg, sfreq, ["ECG"], "uV"), "eda": Signal(eda, sfreq, ["EDA"], "uS")})

    def peer() -> list[float]:
        signals, _ = nk.bio_process(ecg=ecg, eda=eda, sampling_rate=sfreq)
        segments = [signals[first : first + 30 * sfreq] for first in range(0, len(signals), 30 * sfreq)]
        for segment in segments:
            nk.eda_intervalrelated(segment, sfreq)
        return [nk.hrv_time(np.flatnonzero(each["ECG_R_Peaks"]), sfreq)["HRV_RMSSD"].item() for each in segments]

    with warnings.catch_warnings(action="ignore"):
        agreement = f"mean RMSSD {physiofuse.measures(trial)['rmssd_ms'].mean():.1f} and {np.mean(peer()):.1f} ms"
        times = in_turns(partial(physiofuse.measures, trial), peer, 3)
    yield Result(
        "measures, 10 minutes of ECG and EDA at 250 Hz", "NeuroKit2 bio_process and hrv_time", *times, 20, agreement
    )


def stream() -> Iterator[Result]:
    """The peer is the clock: ten minutes of a simulated wristband, in chunks of 5 s, once the history is full."""
    import neurokit2 as nk

    seconds, rng, default = 600, np.random.default_rng(0), torch.get_num_threads()
    signals = {
        "bvp": Signal(nk.ppg_simulate(seconds, 64, random_state=0)[: 64 * seconds], 64, ["BVP"]),
        "eda": Signal(
            5 + nk.eda_simulate(seconds, sampling_rate=4, scr_number=40, drift=0, random_state=0), 4, ["EDA"], "uS"
        ),
        "temp": Signal(rng.normal(33, 0.02, 4 * seconds), 4, ["TEMP"], "degC"),
        "acc": Signal(rng.normal([[0], [0], [1]], 0.02, (3, 32 * seconds)), 32, "xyz", "g"),
    }
    chunks = [{m: signal.crop(start, 5).data for m, signal in signals.items()} for start in range(0, seconds, 5)]
    live, times = physiofuse.load("wrist-state", device="cpu").stream(Trial(signals)), []
    torch.set_num_threads(1)
    for _ in range(5):
        started = time.perf_counter()
        rows = sum(len(live.update(chunk)) for chunk in chunks)
        times.append(time.perf_counter() - started)
    torch.set_num_threads(default)
    task = "wrist-state streaming 10 minutes, one thread"
    yield Result(task, "real time", float(np.median(times[2:])), seconds, 200, f"{rows} rows")


BENCHMARKS = {
    each.__name__: each
    for each in (topomap, dtw, encoder, information, graph_step, recurrence, modes, body, table, stream)
}


def main(names: list[str]) -> None:
    torch.manual_seed(0)
    results = [result for name in names or BENCHMARKS for result in BENCHMARKS[name]()]
    say(f"{os.cpu_count()} cores, torch {torch.__version__}, {torch.get_num_threads()} threads")
    header = ["task", "peer", "ours (ms)", "peer (ms)", "peer / ours", "target", "agreement"]
    print_table(header, [result.row() for result in results])


if __name__ == "__main__":
    main(sys.argv[1:])
