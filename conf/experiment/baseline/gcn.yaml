# @package _global_
defaults:
  - /graph_training
  - override /method: gcn
name: baseline/gcn
