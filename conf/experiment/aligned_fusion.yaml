# @package _global_
defaults:
  - override /method: aligned_fusion
name: aligned_fusion
preprocess:
  heart_rate: null # the frames of an ECG or a pulse hold its rate, and more
  context: recording
optimizer: # a short fixed schedule: a few validation subjects are too noisy a guide to stop by
  lr: 0.01
  batch_size: 192
  epoch_steps: ${physiofuse.if:${history_s},[8,8],[5,5]} # with history there are more inputs to learn from
  schedule: cosine
