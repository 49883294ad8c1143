# @package _global_
defaults:
  - /graph_training
  - override /method: dgcnn
name: baseline/dgcnn
