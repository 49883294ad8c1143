"""The figure of a grid's table."""

from collections.abc import Sequence

import pandas as pd
from matplotlib.figure import Figure

from physiofuse.report.style import BLUE, COLUMN, grid, styled
from physiofuse.support.errors import shortened


@styled
def plot_grid(table: pd.DataFrame, keys: Sequence[str], title: str) -> Figure:
    """Each setting's score per trial, with its SD over seeds. A key of numbers gives lines, as a learning curve."""
    label = f"{title} per trial" + (" ± SD" if table["score_sd"].notna().any() else "")
    table = table.assign(score_sd=table["score_sd"].fillna(0))
    numeric = [
        key for key in keys if pd.to_numeric(table[key], errors="coerce").notna().all() and table[key].nunique() > 2
    ]
    others = [key for key in keys if key not in numeric[:1]]
    if numeric and len(table.groupby(others) if others else [table]) <= 6:
        figure, axes = grid(1, 1, COLUMN, 2.7)
        for _, rows in table.groupby(others, sort=False) if others else [("", table)]:
            rows = rows.assign(x=pd.to_numeric(rows[numeric[0]])).sort_values("x")
            name = _name(rows.iloc[0], others)
            axes[0, 0].errorbar(rows["x"], rows["score"], rows["score_sd"], fmt="o-", ms=4, capsize=2, label=name)
        places = pd.to_numeric(table[numeric[0]])
        axes[0, 0].set(xscale="log" if 0 < 30 * places.min() < places.max() else "linear", xlabel=numeric[0])
        axes[0, 0].set_ylabel(label.replace(" per", "\nper"))
        if others or table["marks"].ne("").any():
            figure.legend(loc="outside upper center", ncols=2, title=", ".join(others), fontsize=8)
        return figure
    figure, axes = grid(1, 1, COLUMN, 1 + 0.22 * len(table))
    axes[0, 0].errorbar(table["score"], range(len(table)), xerr=table["score_sd"], fmt="o", color=BLUE, ms=4, capsize=2)
    axes[0, 0].set(yticks=range(len(table)), ylim=(len(table) - 0.5, -0.5))
    axes[0, 0].set_yticklabels([_name(row, keys) for _, row in table.iterrows()])
    figure.suptitle(shortened(", ".join(keys), 46), fontsize=9)
    figure.supxlabel(label, fontsize=9)
    return figure


def _name(row: pd.Series, keys: Sequence[str]) -> str:
    name = shortened(", ".join(row[list(keys)]), 26)
    return f"{name} (leaks)" if "LEAKS" in row["marks"] else name
