# @package _global_
defaults:
  - override /method: aligned_fusion
name: aligned_fusion
