# @package _global_
defaults:
  - /eeg_training
  - override /method: acrnn
name: baseline/acrnn
