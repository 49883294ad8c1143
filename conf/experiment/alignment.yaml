# @package _global_
# Aligned fusion's aligner alone. It needs no labels, and gives lags in place of predictions.
defaults:
  - override /method: aligned_fusion
name: alignment
preprocess:
  heart_rate: null
method:
  _target_: physiofuse.methods.aligned_fusion.alignment.Alignment
  segment_s: null
  aligner:
    least_coupling: null # the lags are wanted in any case, beside their check
