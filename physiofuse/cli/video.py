"""Write a recording's Physio2Video frames as a GIF or as arrays. With --model, also show them after alignment."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from physiofuse.cli.options import add_model, add_reading, check_outputs, command, load_model, positive, reading
from physiofuse.cli.printing import nearby, say
from physiofuse.experiments.overrides import compose
from physiofuse.features.physio2video import WINDOW_S, videos_of
from physiofuse.io.output import atomic
from physiofuse.io.recording import existing, read_recording
from physiofuse.preprocessing.pipeline import Preprocess, formats_of
from physiofuse.report.animation import save_animation
from physiofuse.signals.channels import modality_name
from physiofuse.signals.trial import Trial
from physiofuse.support.errors import PhysiofuseError, counted, listed, shown
from physiofuse.support.progress import log

_USUAL_GIF_S, _LONGEST_GIF_S, _LONGEST_ARRAYS_S = 60.0, 600.0, 4 * 3600.0


def main(arguments: Sequence[str]) -> None:
    """Run `physiofuse video` with the arguments that follow that word."""
    parser = command("video", __doc__)
    parser.add_argument("file")
    parser.add_argument("--out", type=Path, required=True, metavar="FILE.gif", help="or FILE.npz, for the arrays")
    parser.add_argument("--start", type=float, default=0.0, metavar="SECONDS", help="default: 0")
    parser.add_argument("--duration", type=positive, metavar="SECONDS", help="default: 60 for a GIF, and else all")
    parser.add_argument("--modalities", metavar="A,B", help="default: the model's, or all that the file has")
    add_model(parser, "--model")
    add_reading(parser)
    options = parser.parse_args(arguments)
    path, out = existing(options.file), options.out
    is_gif = out.suffix.lower() == ".gif"
    if not is_gif and out.suffix.lower() != ".npz":
        raise PhysiofuseError(f"--out {shown(out)} must end in .gif or .npz.")
    check_outputs([out], [path])
    model = load_model(options) if options.model else None

    recording = read_recording(path, **reading(options))
    part = _excerpt(recording, options.start, options.duration, is_gif, path)
    preprocess = Preprocess.parse(compose(["preprocess.heart_rate=null"])["preprocess"], "preprocess")
    wanted = list(model.extractor.layout) if model else None
    if options.modalities:
        wanted = [modality_name(name.strip()) for name in options.modalities.split(",")]
        missing = [name for name in wanted if name not in recording.signals and name != "hr"]
        if missing:
            raise PhysiofuseError(f"{shown(path)} has no {listed(missing)}. Choose from: {listed(recording.signals)}.")
    elif wanted:
        wanted = [name for name in wanted if name in recording.signals or name == "hr"]
    prepared = preprocess.apply(part, preprocess.layout([formats_of(part)], wanted), masks=True).trial
    for note in (*recording.notes, *prepared.notes):
        log.warning(note)
    videos = videos_of(prepared)
    videos = replace(videos, times=videos.times + options.start)
    lags = {}
    if model:
        table = model.align(part)
        lags = videos.lags(table.assign(time=table["time"] + options.start))
        if not lags:
            raise PhysiofuseError(f"The model aligns none of the modalities of {shown(path)}. Leave out --model.")
        for name in (name for name, lag in lags.items() if not lag.any()):
            log.warning(f"{name} has a lag of 0 throughout, so its frames stay as recorded.")
    aligned = videos.aligned(lags)

    if is_gif:
        panels = {"as recorded": videos.frames, "aligned": aligned.frames} if model else {"": videos.frames}
        save_animation(panels, videos.times, path.name, out)
    else:
        arrays: dict[str, Any] = {"frame_times": videos.times, **videos.frames}
        for name, lag in lags.items():
            arrays |= {f"{name}_aligned": aligned.frames[name], f"{name}_lag": lag}
        with atomic(out) as temporary, temporary.open("wb") as file:
            np.savez(file, **arrays)
    say(f"{counted(len(videos.times), 'frame')} of {listed(videos.frames)}: {nearby(out)}")


def _excerpt(recording: Trial, start: float, duration: float | None, is_gif: bool, path: Path) -> Trial:
    left = recording.duration - start
    if not (start >= 0 and min(left, duration or left) >= WINDOW_S):
        raise PhysiofuseError(
            f"{shown(path)} lasts {recording.duration:g} s, and a frame takes {WINDOW_S:g} s. "
            "Check --start and --duration."
        )
    if duration is None and is_gif and left > _USUAL_GIF_S:
        log.info(f"Showing {_USUAL_GIF_S:g} s of {recording.duration:g} s; --start and --duration choose others.")
        duration = _USUAL_GIF_S
    duration, longest = min(left, duration or left), _LONGEST_GIF_S if is_gif else _LONGEST_ARRAYS_S
    if duration > longest:
        raise PhysiofuseError(
            f"This video would last {duration:g} s, and the limit is {longest:g} s. Lower --duration."
        )
    return recording.crop(start, duration)
