# @package _global_
defaults:
  - /graph_training
  - override /method: mm_reslstm
name: baseline/mm_reslstm
