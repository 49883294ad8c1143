"""Replicas of devices' text files, written from their published layouts. Each holds simulated signals.

A writer returns the file's text, and by modality the rate, unit and samples that reading it must give.
"""

import json

import numpy as np
import pandas as pd

START, N = 1_700_000_000.0, 160


def wave(level, size, channels=1, seed=0, digits=3, count=N):
    return (level + size * np.random.default_rng(seed).normal(size=(channels, count))).round(digits)


def rows(*columns, delimiter=",", end=""):
    cells = [np.broadcast_to(np.asarray(column, object), max(map(np.size, columns))) for column in columns]
    return "".join(delimiter.join(map(str, row)) + end + "\n" for row in zip(*cells, strict=True))


def dates(sfreq, layout="%Y-%m-%d %H:%M:%S.%f", burst=1):
    seconds = START + np.arange(N) // burst * burst / sfreq
    return [text[:-3] for text in pd.to_datetime((seconds * 1e3).round(), unit="ms").strftime(layout)]


def shimmer():
    eda, pulse, ecg = wave(3, 0.1), wave(1500, 90, seed=1), wave(0, 0.4, seed=2)
    names = "PPG_A13_CAL GSR_Range_CAL GSR_Skin_Resistance_CAL GSR_Skin_Conductance_CAL GSR_UNCAL Timestamp_Unix_CAL"
    names += " Temperature_BMP280_CAL Int_Exp_A12_CAL ECG_EMG_Status1_CAL ECG_LL-RA_24BIT_CAL"
    head = '"sep=\t"\n' + "".join(f"my_unit_{name}\t" for name in names.split()) + "\n"
    head += "mV\tno_units\tkOhms\tuS\tno_units\tms\tDegrees Celsius\tmV\tno_units\tmV\t\n"
    times = [f"{1e3 * (START + n / 102.4):.15E}" for n in range(N)]
    columns = (
        pulse[0],
        2,
        (1e3 / eda[0]).round(3),
        eda[0],
        (eda[0] * 700).round(),
        times,
        31.5,
        pulse[0][::-1],
        128,
        ecg[0],
    )
    truth = {"ecg": (102.4, "uV", ecg * 1e3), "eda": (102.4, "uS", eda), "bvp": (102.4, "uV", pulse * 1e3)}
    return head + rows(*columns, delimiter="\t", end="\t"), truth


def opensignals():
    counts = wave(500, 60, 3, digits=0).astype(int)
    about = {"sampling rate": 100, "column": ["nSeq", "I1", "O1", "A1", "A3", "A6"], "label": ["A1", "A3", "A6"]}
    about |= {
        "sensor": ["EDABITREV", "EEG", "RAW"],
        "resolution": [4, 1, 1, 10, 10, 6],
        "date": "2023-11-14",
        "time": "22:13:20.0",
    }
    head = f"# OpenSignals Text File Format. Version 1\n# {json.dumps({'00:00:00:00:00:01': about})}\n# EndOfHeader\n"
    truth = {"eeg": (100, "counts", counts[1:2]), "eda": (100, "counts", counts[:1])}
    return head + rows(np.arange(N) % 16, 1, 0, *counts, delimiter="\t", end="\t"), truth


def imotions():
    eda, pulse = wave(3, 0.1), wave(1500, 90, seed=1)
    names = "Timestamp RAW (no units);Timestamp CAL (mSecs);GSR RAW (no units);GSR CAL (kOhms);GSR CAL (µSiemens)"
    names += ";Internal ADC A13 PPG RAW (no units);Internal ADC A13 PPG CAL (mVolts);GSR Quality"
    head = "#Study Name : test\n#Respondent Name : r1\n\nStimulusName\tEventSource\tTimestamp\tGazeX\t"
    head += "\t".join(f"{name} (Shimmer Sensor)" for name in names.split(";")) + "\n"
    stamps, shown = dates(128, "%Y%m%d_%H%M%S%f", 4), np.where(np.arange(N) < 64, "calm", "film")
    sensor = 256 * np.arange(N), 5000 + np.arange(N) / 0.128, (eda[0] * 700).round(), (1e3 / eda[0]).round(3), eda[0]
    own = rows(shown, "Shimmer", stamps, "", *sensor, pulse[0].round(), pulse[0], "VALID", delimiter="\t")
    gaze = rows(shown, "ET", stamps, 512, *[""] * 8, delimiter="\t")
    body = "".join(
        a + b * (n % 3 == 0) for n, (a, b) in enumerate(zip(own.splitlines(True), gaze.splitlines(True), strict=True))
    )
    return head + body, {"eda": (128, "uS", eda), "bvp": (128, "uV", pulse * 1e3)}


def mind_monitor():
    eeg = wave(800, 20, 4)
    head = "TimeStamp,Alpha_TP9,RAW_TP9,RAW_AF7,RAW_AF8,RAW_TP10,AUX_RIGHT,HeadBandOn,HSI_TP9,Battery,Elements\n"
    lines = rows(dates(256, burst=4), 0.5, *eeg, eeg[0][::-1], 1, 1.0, 90.0).splitlines(True)
    lines.insert(64, dates(256)[70] + "," * 10 + "/muse/elements/blink\n")
    return head + "".join(lines), {"eeg": (256, "uV", eeg)}


def emotibit_raw():
    eda, pulse, temp, lines = (
        wave(1, 0.1, count=60),
        wave(9000, 50, 3, digits=0, count=100),
        wave(31, 0.1, count=30),
        [],
    )
    for packet in range(10):
        for tag, values, rate in [
            ("EA", eda[0], 15),
            *zip(("PI", "PR", "PG"), pulse, [25] * 3, strict=True),
            ("TH", temp[0], 7.5),
            ("EL", -eda[0], 15),
        ]:
            some = np.split(values, 10)[packet]
            stamp = round(5000 + 1e3 * ((packet + 1) * len(some) - 1) / rate)
            lines.append(f"{stamp},{len(lines)},{len(some)},{tag},1,100,{','.join(map(str, some))}\n")
    lines.insert(30, "7000,99,2,UN,1,100,2023-11-14_22-13-22-000000,film\n")
    truth = {"eda": (15, "uS", eda), "bvp": (25, "counts", pulse), "temp": (7.5, "degC", temp)}
    return "5000,0,1,RB,1,100,2023-11-14_22-13-20-000000\n" + "".join(lines), truth


def emotibit_parsed(tag="EA", sfreq=15, late=0.0):
    eda, seconds = wave(1, 0.1), np.arange(N) / sfreq + late
    head = f"LocalTimestamp,EmotiBitTimestamp,PacketNumber,DataLength,TypeTag,ProtocolVersion,DataReliability,{tag}\n"
    body = rows((START + seconds).round(6), (5000 + 1e3 * seconds).round(3), np.arange(N) // 2, 2, tag, 1, 100, eda[0])
    return head + body, {"eda": (15, "uS", eda)}


def labchart():
    emg, eda, text = wave(0, 0.2), wave(4, 0.1, seed=1), ""
    for block, (scale, factor) in enumerate([("10.000 mV", 1), ("2.000 V", 1e-3)]):
        text += (
            "Interval=\t0.005 s\nExcelDateTime=\t4.5244925925925926e+04\t11/14/23 22:13:20\nTimeFormat=\tStartOfBlock\n"
        )
        text += f"ChannelTitle=\tForce\tGSR\tEMG\nRange=\t10.000 V\t10.000 V\t{scale}\nUnitName=\tN\tµS\t*\n"
        own = slice(80 * block, 80 * block + 80)
        lines = rows(
            np.arange(80) / 200, 1.5, eda[0, own], (emg[0, own] * factor).round(9), delimiter="\t"
        ).splitlines()
        lines[20] += "\t#* film "
        text += "\n".join(lines) + "\n"
    return text, {"emg": (200, "uV", emg * 1e3), "eda": (200, "uS", eda)}


def biopac_text():
    ecg, eda, resp = wave(0, 0.4), wave(4, 0.1, seed=1), wave(0, 1, seed=2, count=N // 4)
    head = "test.acq\nRecording on: 2023-11-14 22:13:20.000\n4 msec/sample\n4 channels\n"
    head += "EDA filtered, differentiated\nmicrosiemens\n"
    head += "ECG - ECG100C\nmV\nEDA - GSR100C\nmicrosiemens\nRSP100C\nVolts\nmin\tCH1\tCH2\tCH5\tCH6\t\n"
    head += f"\t{N}\t{N}\t{N}\t{N // 4}\t\n"
    body = rows(
        (np.arange(N) / 15000).round(7), ecg[0][::-1], ecg[0], eda[0], resp[0].repeat(4), delimiter="\t", end="\t"
    )
    return head + body, {"ecg": (250, "uV", ecg * 1e3), "eda": (250, "uS", eda), "resp": (62.5, "uV", resp * 1e6)}


def emotiv(described=True):
    eeg = wave(4200, 20, 3)
    head = "title:test, start timestamp:1700000000.0, headset type:INSIGHT, sampling rate:eeg_128;mot_64\n" * described
    head += "Timestamp,EEG.Counter,EEG.Interpolated,EEG.AF3,EEG.T7,EEG.Pz,EEG.RawCq,"
    head += "EEG.BatteryPercent,MarkerValueInt,CQ.AF3,POW.AF3.Theta\n"
    marks = np.where(np.arange(N) == 64, "7", "")
    return head + rows(
        (START + np.arange(N) / 128).round(6), np.arange(N) % 128, 0, *eeg, eeg[0].round(), 90, marks, 4, 1.5
    ), {"eeg": (128, "uV", eeg)}


def openbci_old():
    eeg = wave(-20000, 30, 4, digits=2)
    head = "%OpenBCI Raw EEG Data\n%Number of channels = 4\n%Sample Rate = 200.0 Hz\n%First Column = SampleIndex\n"
    head += "%Other Columns = EEG data in microvolts followed by Accel Data (in G)\n"
    head += "0, 0.00, 0.00, 0.00, 0.00, 0.000, 0.000, 0.000, 22:13:19.990\n"
    return head + rows(1 + np.arange(N), *eeg, 0.0, 0.1, 0.9, dates(200, "%H:%M:%S.%f", 2), delimiter=", "), {
        "eeg": (200, "uV", eeg)
    }


def biosppy():
    ecg = wave(2000, 90, digits=0)
    return "# Simple Text Format\n# Sampling Rate (Hz):= 500.00\n# Resolution:= 12\n# Labels:= ECG\n" + rows(ecg[0]), {
        "ecg": (500, "counts", ecg)
    }


def polar():
    ecg = wave(0, 300, digits=0)
    body = rows(
        dates(130, "%Y-%m-%dT%H:%M:%S.%f"),
        6 * 10**17 + np.arange(N) * 7692308,
        (np.arange(N) / 0.13).round(6),
        ecg[0].astype(int),
        delimiter=";",
    )
    return "Phone timestamp;sensor timestamp [ns];timestamp [ms];ecg [uV]\n" + body, {"ecg": (130, "uV", ecg)}


def empatica_e4():
    pulse = wave(0, 40, digits=2)
    return f"{START:.6f}\n64.000000\n" + rows(pulse[0]), {"bvp": (64, "a.u.", pulse)}


def plain():
    emg = wave(0, 20, 2)
    return "time,EMG1 (uV),EMG2 (uV),marker\n" + rows(
        (START + np.arange(N) / 100).round(2), *emg, 3 * (np.arange(N) // 50 == 1)
    ), {"emg": (100, "uV", emg)}


WRITERS = [shimmer, opensignals, imotions, mind_monitor, emotibit_raw, emotibit_parsed, labchart, biopac_text, emotiv]
WRITERS += [openbci_old, biosppy, polar, empatica_e4, plain]
