# @package _global_
# The recipe of the pretrained wrist-stress: aligned_fusion, leaning less on resting levels and on any one sensor.
defaults:
  - aligned_fusion
name: wrist_stress
calibrate: false
preprocess:
  context: trial
data:
  modalities: [bvp, eda, temp]
method:
  fusion: basic # these signals show too little coupling to align
  segment_s: 30.0
  members: 2
  offset: 1.0
  modality_dropout: 0.3
optimizer:
  batch_size: 192
  epoch_steps: [8, 8]
