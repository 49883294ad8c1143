# @package _global_
defaults:
  - override /method: recurrence_network
name: recurrence_network
data:
  modalities: null
preprocess:
  heart_rate: add
