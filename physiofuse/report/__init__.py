"""The figures of `report.html`. Each takes a run or its folder, and returns a matplotlib `Figure`."""

from physiofuse.report.alignment import plot_lags, plot_topomaps
from physiofuse.report.clocks import plot_sync
from physiofuse.report.importance import plot_importance
from physiofuse.report.networks import plot_class_graphs, plot_meta_paths, plot_networks
from physiofuse.report.ratings import plot_ratings
from physiofuse.report.scores import (
    plot_audit,
    plot_calibration,
    plot_confusion,
    plot_curves,
    plot_scores,
    plot_subjects,
)

__all__ = [
    "plot_audit",
    "plot_calibration",
    "plot_class_graphs",
    "plot_confusion",
    "plot_curves",
    "plot_importance",
    "plot_lags",
    "plot_meta_paths",
    "plot_networks",
    "plot_ratings",
    "plot_scores",
    "plot_subjects",
    "plot_sync",
    "plot_topomaps",
]
