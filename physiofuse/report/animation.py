"""The GIF of `physiofuse video`: each modality's frames pass a cursor, as recorded and after alignment."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from PIL import Image

from physiofuse.io.output import atomic
from physiofuse.report.style import RED, grid, styled

_REACH = 16  # frames on either side of the cursor
_DPI, _FRAME_MS, _COLOURS = 72, 125, 64
_LIMIT = 2.5  # standard deviations


@styled
def save_animation(panels: Mapping[str, Mapping[str, np.ndarray]], times: np.ndarray, title: str, path: Path) -> None:
    """`panels` gives each column's title, and its frames by modality. A topomap is drawn beside its strip."""
    first = next(iter(panels.values()))
    maps = {name: _colours(frames) for name, frames in first.items() if frames.ndim == 4}
    widths = [3.2] * len(panels)
    if maps:
        widths.insert(0, 1.0)
    figure, axes = grid(len(first), len(widths), 0.9 + sum(widths), 1.0 + 1.05 * len(first), width_ratios=widths)
    hop_s = float(times[1] - times[0]) if len(times) > 1 else 1.0
    reach_s, strips, images = (_REACH + 0.5) * hop_s, [], []
    for row, name in zip(axes, first, strict=True):
        if maps:
            row[0].axis("off")
        if name in maps:
            images.append((row[0].imshow(maps[name][0]), maps[name]))
            row[0].set_title("θ red, α green, β blue", size=7)  # noqa: RUF001
        for axis, (heading, frames) in zip(row[bool(maps) :], panels.items(), strict=True):
            values = np.pad(_strip(frames[name]), ((0, 0), (_REACH, _REACH)), constant_values=np.nan)
            look: Any = {
                "vmin": -_LIMIT,
                "vmax": _LIMIT,
                "origin": "lower",
                "aspect": "auto",
                "interpolation": "nearest",
            }
            strips.append((axis.imshow(values[:, : 2 * _REACH + 1], extent=(-reach_s, reach_s, 0, 1), **look), values))
            axis.axvline(0, color=RED, lw=1.2)
            axis.set(yticks=[], ylabel=name, title=heading if axis in axes[0] else "")
            axis.tick_params(labelbottom=axis in axes[-1])
    for axis in axes[-1, bool(maps) :]:
        axis.set_xlabel("seconds from now")
    clock, canvas = figure.suptitle(title), FigureCanvasAgg(figure)
    figure.set_dpi(_DPI)
    canvas.draw()
    figure.set_layout_engine("none")
    pictures = []
    for number, time in enumerate(times):
        clock.set_text(f"{title}   {time:.1f} s")
        for strip, values in strips:
            strip.set_data(values[:, number : number + 2 * _REACH + 1])
        for image, colours in images:
            image.set_data(colours[number])
        canvas.draw()
        pictures.append(
            Image.fromarray(np.asarray(canvas.buffer_rgba()))
            .convert("RGB")
            .quantize(_COLOURS, Image.Quantize.FASTOCTREE)
        )
    with atomic(path) as temporary:
        pictures[0].save(temporary, save_all=True, append_images=pictures[1:], duration=_FRAME_MS, loop=0)


def _strip(frames: np.ndarray) -> np.ndarray:
    """`(rows, frames)` of z-scores: a topomap's three bands, or a spectrum's level and thirds, low first."""
    if frames.ndim == 4:
        return _z_scores(frames.mean(axis=(2, 3))).T
    bands = np.array_split(frames.mean(axis=1)[:, 1:], min(3, max(1, frames.shape[2] - 1)), axis=1)
    rows = [frames.mean(axis=1)[:, 0], *(band.mean(axis=1) for band in bands if band.size)]
    return _z_scores(np.stack(rows, axis=1)).T


def _colours(topomaps: np.ndarray) -> np.ndarray:
    """`(frames, height, width, 3)` from 0 to 1, each pixel against its mean over time, and white off the scalp."""
    colours = (0.5 + _z_scores(topomaps) / (2 * _LIMIT)).clip(0, 1)
    return np.moveaxis(np.where(topomaps.any(axis=(0, 1)), colours, 1), 1, -1)


def _z_scores(values: np.ndarray) -> np.ndarray:
    return (values - values.mean(axis=0)) / (values.std(axis=0) + 1e-6)
