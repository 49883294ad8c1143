# @package _global_
defaults:
  - /eeg_training
  - override /method: sst_emotionnet
name: baseline/sst_emotionnet
