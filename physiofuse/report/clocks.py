"""The figure of `physiofuse sync`."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from physiofuse.clocks.matching import Match
from physiofuse.report.style import BLUE, GREY, ORANGE, grid, styled
from physiofuse.support.errors import shortened

_SHOWN_S, _MOST_POINTS = 60, 4000


def plot_sync(match: Match) -> Figure:
    """Draw what two devices' clocks were matched by: a minute of both on the reference's clock, and the lag over time.

    `match` is what `physiofuse.sync` returned. The lag is in milliseconds beyond `match.offset`.
    Returns a matplotlib `Figure`, which is neither shown nor saved.
    """
    return plot_matches({"other": match})


@styled
def plot_matches(matches: Mapping[str, Match]) -> Figure:
    """As `plot_sync`, with a row for each match, by its file's name."""
    figure, axes = grid(len(matches), 2, 10.5, 3.1 * len(matches), width_ratios=[3, 2])
    for (courses, lags), (name, match) in zip(axes, matches.items(), strict=True):
        found, is_beats = match.evidence, match.matched.startswith("heart")
        (times, values), (own_times, own_values) = found.courses
        paired = found.line(found.times)
        middle = paired[np.nanargmax(np.abs(np.interp(paired, times, np.nan_to_num(values - np.nanmedian(values)))))]
        both = (times, values, BLUE, "reference"), (found.line(own_times), own_values, ORANGE, shortened(name, 40))
        for when, what, colour, label in both:
            shown = np.abs(when - middle) < _SHOWN_S / 2
            courses.plot(when[shown], what[shown], ".-" if is_beats else "-", color=colour, lw=1, ms=3, label=label)
        courses.set(xlabel="reference time (s)", ylabel="beat interval (s)" if is_beats else "quick changes, scaled")
        courses.set_title(
            f"{match.matched}: correlation {match.correlation:.2f}, {match.margin:.1f} times the next best"
        )
        courses.legend(loc="upper right", ncols=2, frameon=True)
        step, ends = 1 + len(found.times) // _MOST_POINTS, found.times[[0, -1]]
        lags.plot(
            found.times[::step], 1e3 * (found.lags[::step] - match.offset), ".", color=GREY, ms=3 if is_beats else 8
        )
        lags.plot(ends, ends * match.drift_ppm / 1e3, color=ORANGE)
        lags.set(xlabel="its own time (s)", ylabel="lag beyond the offset (ms)")
        lags.set_title(f"offset {match.offset:.3f} s, drift {match.drift_ppm:.0f} ppm")
    return figure
