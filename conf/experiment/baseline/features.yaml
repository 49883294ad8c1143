# @package _global_
defaults:
  - override /method: features
name: baseline/features
preprocess:
  heart_rate: null # the frames of an ECG or a pulse hold its rate, and more
  context: recording
