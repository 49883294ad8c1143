# @package _global_
defaults:
  - /graph_training
  - override /method: hetemotionnet
name: hetemotionnet
