"""Hyperparameter searches that never see the rows behind their final score."""
