"""Judging predictions: splits, metrics, comparisons, and the run folder that holds them."""
