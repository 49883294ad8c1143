# @package _global_
defaults:
  - override /method: logreg
name: baseline/logreg
