# @package _global_
# Aligned fusion on a small simulated data set: a minute on a laptop.
defaults:
  - override /method: aligned_fusion
name: quickstart
data:
  modalities: [eeg, emg, eda]
method:
  segment_s: null
  image_size: 8
  hidden: 32
protocol:
  folds: 3
trainer:
  max_epochs: 20
