# @package _global_
defaults:
  - /graph_training
  - override /method: mlp
name: baseline/mlp
