# @package _global_
# How the networks that take EEG alone are trained. Their windows are fewer or dearer than graphs, so batches are smaller.
defaults:
  - /graph_training
data:
  modalities: [eeg]
optimizer:
  batch_size: 16
  epoch_steps: [10, 60]
