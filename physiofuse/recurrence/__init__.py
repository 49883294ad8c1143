"""Recurrence analysis: joint recurrence, temporal networks and change detection. Arrays in and out."""

from physiofuse.recurrence.changes import ChangeDetector
from physiofuse.recurrence.networks import temporal_measures
from physiofuse.recurrence.plots import joint_recurrence

__all__ = ["ChangeDetector", "joint_recurrence", "temporal_measures"]
