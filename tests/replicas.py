"""Generated files with the layouts of the licensed data sets. They hold no real signal or rating."""

import pickle
import struct

import numpy as np
import pandas as pd
from scipy.io import savemat

GENEVA = "Fp1 AF3 F3 F7 FC5 FC1 C3 T7 CP5 CP1 P3 P7 PO3 O1 Oz Pz Fp2 AF4 Fz F4 F8 FC6 FC2 Cz C4 T8 CP6 CP2 P4 P8 PO4 O2"
TWENTE = "Fp1 AF3 F7 F3 FC1 FC5 T7 C3 CP1 CP5 P7 P3 Pz PO3 O1 Oz O2 PO4 P4 P8 CP6 CP2 C4 T8 FC6 FC2 F4 F8 AF4 Fp2 Fz Cz"
EXTRA = [*(f"EXG{n}" for n in range(1, 9)), "GSR1", "GSR2", "Erg1", "Erg2", "Resp"]


def python2_pickle(arrays):
    """Dicts of arrays as Python 2 wrote it: byte strings under the string opcodes."""

    def text(content):
        return (
            b"U" + bytes([len(content)]) if len(content) < 256 else b"T" + struct.pack("<i", len(content))
        ) + content

    def array(values):
        if isinstance(values, dict):
            return b"}(" + b"".join(text(name.encode()) + array(part) for name, part in values.items()) + b"u"
        if isinstance(values, str):
            return text(values.encode())
        fortran = values.flags.f_contiguous and not values.flags.c_contiguous
        shape = b"(" + b"".join(b"J" + struct.pack("<i", n) for n in values.shape) + b"t"
        dtype = b"cnumpy\ndtype\n" + text(values.dtype.str[1:].encode()) + b"K\x00K\x01\x87R(K\x03" + text(b"<")
        dtype += b"NNNJ\xff\xff\xff\xffJ\xff\xff\xff\xffK\x00tb"
        empty = b"cnumpy.core.multiarray\n_reconstruct\ncnumpy\nndarray\nK\x00\x85" + text(b"b") + b"\x87R"
        return empty + b"(K\x01" + shape + dtype + (b"\x88" if fortran else b"\x89") + text(values.tobytes("A")) + b"tb"

    return b"\x80\x02" + array(arrays) + b"."


def deap_ratings(participant, trials=40):
    """`(videos, 4)` in video order. The first valence is exactly 5."""
    ratings = np.random.default_rng([1, participant]).uniform(1, 9, (trials, 4)).round(2)
    ratings[:2, :2] = [[5, 2], [8, 7]]
    return ratings


def deap_signals(participant, trials=40, seconds=60):
    """White noise, with EEG of rank 31 and every pre-trial mean at zero."""
    data = 10 * np.random.default_rng([2, participant]).standard_normal((trials, 40, 384 + 128 * seconds))
    data[:, :32] -= data[:, :32].mean(axis=1, keepdims=True)
    return data - data[..., :384].mean(axis=2, keepdims=True)


def write_deap(folder, participant, data, labels, style="python2"):
    folder.mkdir(parents=True, exist_ok=True)
    arrays, path = {"labels": labels, "data": data}, folder / f"s{participant:02d}.dat"
    if style == "matlab":
        savemat(path.with_suffix(".mat"), arrays)
    else:
        path.write_bytes(python2_pickle(arrays) if style == "python2" else pickle.dumps(arrays, protocol=style))
    return folder


def deap_set(folder, participants=2, trials=6, seconds=4):
    for number in range(1, participants + 1):
        write_deap(folder, number, deap_signals(number, trials, seconds), deap_ratings(number, trials))
    return folder


def presentation(participant, trials=40):
    """The video shown at each position."""
    return np.random.default_rng([3, participant]).permutation(trials) + 1


def write_sheet(path, participants, trials=40):
    lines = ["Participant_id,Trial,Experiment_id,Start_time,Valence,Arousal,Dominance,Liking,Familiarity"]
    for number in participants:
        for position, video in enumerate(presentation(number, trials), start=1):
            rated = ",".join(map(str, deap_ratings(number, trials)[video - 1]))
            lines.append(f"{number},{position},{video},{position * 10**6},{rated},{'' if number in (2, 15, 23) else 3}")
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("\n".join(lines) + "\n")


def write_bdf(path, channels, sfreq, records=None):
    """`channels` is a list of (label, unit, stored integers, physical units per integer)."""
    count, seconds = len(channels), len(channels[0][2]) // sfreq
    labels, units, samples, gains = zip(*channels, strict=True)

    def field(width, values):
        return b"".join(str(value).ljust(width).encode() for value in values)

    head = b"\xffBIOSEMI" + field(80, ["", ""]) + field(8, ["01.01.10", "00.00.00", 256 * (count + 1)])
    head += field(44, ["24BIT"]) + field(8, [records or seconds, 1]) + field(4, [count])
    head += field(16, labels) + field(80, [""] * count) + field(8, units)
    head += b"".join(field(8, [round(end * gain) for gain in gains]) for end in (-8_000_000, 8_000_000))
    head += field(8, [-8_000_000] * count + [8_000_000] * count) + field(80, [""] * count)
    head += field(8, [sfreq] * count) + field(32, [""] * count)
    body = np.stack(samples).astype("<i4").reshape(count, seconds, sfreq).swapaxes(0, 1).copy()
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(head + body[..., None].view(np.uint8)[..., :3].tobytes())


def write_deap_raw(folder, participant, trials=40, sfreq=16, lost=(), code=4):
    """During video v, EEG site k holds 100 v + k uV, and EXGn holds n squared uV. GSR is 5 uS."""
    period = 70
    starts = [10 + period * position + 300 * (position >= 20) for position in range(trials)]
    length = (starts[-1] + period) * sfreq
    video, status = np.zeros(length, int), np.zeros(length, int)
    for position, (start, shown) in enumerate(zip(starts, presentation(participant, trials), strict=True), start=1):
        if position not in lost:
            video[start * sfreq : (start + 60) * sfreq] = shown
            for offset, pulse in ((-5, 3), (0, code), (60, 5), (63, 1)):
                status[(start + offset) * sfreq : (start + offset) * sfreq + 2] = pulse
    sites = (TWENTE if participant <= 22 else GENEVA).split()
    ones = np.ones(length, int)
    gsr = ones * (5000 if participant <= 22 else 200_000)
    gsr[(starts[0] + 1) * sfreq] = -3
    values = {**{f"EXG{n}": ones * n * n for n in range(1, 9)}, "GSR1": gsr, "Resp": ones * 7}
    channels = [(site, "uV", 32 * (100 * video + GENEVA.split().index(site)), 1 / 32) for site in sites]
    channels += [(name, "uV" if "GSR" not in name else "", values.get(name, ones), 1) for name in EXTRA]
    channels += [("Plet", "uV", ones * 8, 1), ("Temp", "Celsius", ones * 33_000, 0.001)]
    if participant <= 23:
        channels.append(("Status", "Boolean", status, 1))
    else:
        channels += [("", "", 0 * ones, 1)] * (participant >= 29) + [("", "", status + 0x18FF00, 1)]
    write_bdf(folder / f"s{participant:02d}.bdf", channels, sfreq)


def write_session(root, participant, clip, seconds=6, valence=7, pulse=268, bdf=True, neutral=False):
    """During the clip, EEG site k is noise around 1000 + k uV, and the ECG lead beats 75 times a minute."""
    number = 130 * (participant - 1) + 2 * clip - neutral
    folder = root / "Sessions" / str(number)
    folder.mkdir(parents=True)
    rated = "" if neutral else f'feltVlnc="{valence}" feltArsl="{10 - valence}" feltCtrl="2" feltPred="9" feltEmo="4"'
    (folder / "session.xml").write_text(
        f'<?xml version="1.0"?>\n<session sessionId="{number}" cutNr="{clip}" cutLenSec="{seconds + 9}.5" '
        f'mediaFile="53.avi" vidRate="60.9708" isStim="{int(not neutral)}" {rated}>\n<subject id="{participant}"/>\n'
        '<track type="Video" filename="P1 cam 1.avi"/></session>'
    )
    if not bdf:
        return folder
    sfreq, rng = 256, np.random.default_rng(number)
    times = np.arange((60 + seconds) * sfreq) / sfreq
    during = (times >= 30) & (times < 30 + seconds)
    status = pulse * (((times >= 30) & (times < 30.2)) | ((times >= 30 + seconds) & (times < 30.2 + seconds)))

    def noisy(level):
        return np.round(level + rng.integers(-20, 21, len(times)))

    beats = 1000 * np.exp(-0.5 * ((times % 0.8 - 0.4) / 0.012) ** 2)
    values = {"EXG1": noisy(0), "EXG2": noisy(900 + beats), "EXG3": noisy(400), "GSR1": noisy(250_000)}
    values["Resp"] = np.where(during, noisy(300), 16)
    channels = [(site, "uV", noisy(during * 1000 + k), 1) for k, site in enumerate(GENEVA.split())]
    channels += [(name, "Ohm" if name == "GSR1" else "uV", values.get(name, 0 * times), 1) for name in EXTRA]
    channels += [("Temp", "Celsius", noisy(31_000), 0.001), ("Status", "Boolean", status, 0.06)]
    write_bdf(folder / f"Part_{participant}_{'N' if neutral else 'S'}_Trial{clip}_emotion.bdf", channels, sfreq)
    return folder


def mahnob_set(root, participants=(1, 4), clips=4):
    for participant in participants:
        for clip in range(1, clips + 1):
            write_session(root, participant, clip, seconds=4 + clip, valence=3 + 4 * (clip % 2))
    return root


def cells(values, shape):
    found = np.empty(len(values), object)
    for place, value in enumerate(values):
        found[place] = value
    return found.reshape(shape)


def beating(seconds, sfreq, seed):
    """A pulse of about 70 a minute, in noise."""
    rng, time = np.random.default_rng(seed), np.arange(round(seconds * sfreq)) / sfreq
    phase = (time * rng.uniform(1.1, 1.3) + 0.02 * np.sin(time)) % 1
    return np.exp(-(((phase - 0.5) / 0.02) ** 2)) + 0.01 * rng.standard_normal(len(time))


def amigos_samples(number, cell):
    """`(samples, 17)`. Each column has its number, times 100, as its level."""
    seconds, rng = 12 + cell % 3, np.random.default_rng([number, cell])
    samples = rng.standard_normal((128 * seconds, 17))
    samples[:, 14:16] += 50 * beating(seconds, 128, [number, cell])[:, None]
    return samples + 100 * np.arange(17)


def amigos_set(root, participants=4):
    """Odd participants lie in folders. Of 20 cells, 0 to 3 and 16 are whole, 4 lacks labels, and 5 its signal."""
    for number in range(1, participants + 1):
        name, empty = f"Data_Preprocessed_P{number:02d}", np.empty((0, 0))
        data = [amigos_samples(number, cell) if cell in (0, 1, 2, 3, 4, 16) else empty for cell in range(20)]
        data[1][100:400, :14] = np.nan
        rated = [np.array([[8 - 6 * (cell % 2), 2.5 + 5 * (cell % 2), 5, 5, 1, *[0] * 7]]) for cell in range(20)]
        rated[4] = empty
        variables = {"joined_data": data, "labels_selfassessment": rated, "VideoIDs": list(map(str, range(20)))}
        (folder := root / (name * (number % 2))).mkdir(parents=True, exist_ok=True)
        savemat(folder / f"{name}.mat", {key: cells(v, (1, 20)) for key, v in variables.items()}, do_compression=True)
    return root


def dreamer_samples(number, clip, part, name):
    seconds, seed = (12 + clip if part == "stimuli" else 5), [number, clip, len(part)]
    if name == "EEG":
        return 4000 + 10 * np.random.default_rng(seed).standard_normal((128 * seconds, 14)) + 100 * np.arange(14)
    return 2000 + 100 * beating(seconds, 256, seed)[:, None] * [1, 2]


def dreamer_set(root, participants=4, clips=4):
    def person(number):
        signals = {
            name: {
                part: cells([dreamer_samples(number, clip, part, name) for clip in range(clips)], (clips, 1))
                for part in ("baseline", "stimuli")
            }
            for name in ("EEG", "ECG")
        }
        scores = {"Valence": [3, 4, 1, 5], "Arousal": [5, 1, 4, 2], "Dominance": [1, 1, 2, 2]}
        scores = {f"Score{scale}": np.resize(np.uint8(values), (clips, 1)) for scale, values in scores.items()}
        return {"Age": "25", "Gender": "female", **signals, **scores}

    root.mkdir(parents=True, exist_ok=True)
    data = cells([person(number) for number in range(1, participants + 1)], (1, participants))
    savemat(root / "DREAMER.mat", {"DREAMER": {"Data": data, "EEG_SamplingRate": 128}}, do_compression=True)
    return root


def wesad_subject(number, scale=1):
    """Conditions of 20 s and more, between pauses and codes to ignore. Stress raises the skin conductance."""
    stretches = [(0, 3), (1, 24), (0, 2), (5, 2), (2, 22), (6, 2), (4, 20), (0, 1), (3, 20), (7, 2), (4, 20), (0, 2)]
    label = np.repeat(*np.array([(code, 700 * seconds * scale) for code, seconds in stretches], np.int32).T)
    rng, seconds = np.random.default_rng(number), len(label) // 700

    def level(sfreq, mean, width=1):
        return mean + 0.01 * rng.standard_normal((seconds * sfreq, width))

    chest = {"ACC": level(700, 0.9, 3), "ECG": beating(seconds, 700, number)[:, None], "EMG": level(700, 0)}
    chest |= {"EDA": level(700, 2) + (label == 2)[:, None], "Temp": level(700, 33).astype("f4"), "Resp": level(700, 0)}
    chest["Temp"][3500:3507] = -273.15
    wrist = {"ACC": level(32, 64, 3), "BVP": 50 * beating(seconds, 64, number)[:, None]}
    wrist |= {"EDA": level(4, 0.5), "TEMP": level(4, 31)}
    return {"signal": {"chest": chest, "wrist": wrist}, "label": label, "subject": f"S{number}"}


def wesad_set(root, subjects=(2, 3, 10, 11), scale=1):
    for number in subjects:
        (root / f"S{number}").mkdir(parents=True, exist_ok=True)
        (root / f"S{number}/S{number}.pkl").write_bytes(python2_pickle(wesad_subject(number, scale)))
    return root


def case_set(root, subjects=(1, 2, 10)):
    """Videos 3 and 1 of 20 s, between pauses of 4 s. Valence rises by 0.2 a second, and arousal is 9.5 less that."""
    video = np.repeat([10, 11, 3, 11, 1, 11, 12], [1000, 4000, 20000, 4000, 20000, 500, 500])
    for number in subjects:
        rng, count = np.random.default_rng(number), len(video)
        levels = {"bvp": 36, "gsr": 5 + video / 10, "rsp": 30, "skt": 32, "emg_zygo": 4, "emg_coru": 5, "emg_trap": 6}
        signals = {name: level + 0.1 * rng.standard_normal(count) for name, level in levels.items()}
        physiology = {"daqtime": np.arange(count), "ecg": beating(count / 1000, 1000, number), **signals}
        time = np.arange(0, count, 50)
        ratings = {"jstime": time, "valence": (time / 5000).clip(0.5, 9.5), "arousal": (9.5 - time / 5000).clip(0.5)}
        for name, columns, step in (("physiological", physiology, 1), ("annotations", ratings, 50)):
            (folder := root / "data/interpolated" / name).mkdir(parents=True, exist_ok=True)
            pd.DataFrame(columns | {"video": video[::step]}).round(3).to_csv(folder / f"sub_{number}.csv", index=False)
    for kind in ("raw", "non-interpolated"):
        (root / "data" / kind / "physiological").mkdir(parents=True, exist_ok=True)
        (root / "data" / kind / "physiological/sub_1.csv").write_text("daqtime\n0.5\n")
    return root
