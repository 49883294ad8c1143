# @package _global_
defaults:
  - /eeg_training
  - override /method: eegnet
name: baseline/eegnet
