# @package _global_
defaults:
  - /graph_training
  - override /method: svm
name: baseline/svm
