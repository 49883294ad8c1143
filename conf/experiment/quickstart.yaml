# @package _global_
# Aligned fusion on a small simulated data set: a minute on a laptop.
defaults:
  - aligned_fusion
name: quickstart
data:
  modalities: [eeg, emg, eda]
method:
  segment_s: null
protocol:
  folds: 3
trainer:
  max_epochs: 20
