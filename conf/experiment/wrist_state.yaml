# @package _global_
# The recipe of the pretrained wrist-state. It leaves out what differs between devices and laboratories:
# the pulse's height, the wrist's posture, and much of the resting levels.
defaults:
  - aligned_fusion
name: wrist_state
history_s: 1200
calibrate: false # the classes' shares in a laboratory say nothing of those in use
data:
  modalities: [bvp, eda, temp, acc]
method:
  fusion: basic # these signals show too little coupling to align
  segment_s: 30.0
  members: 2
  offset: 1.0
  modality_dropout: 0.3
  measures:
    bvp: [log_rate@1, log_mean_successive_difference@1, log_sdnn@1, trusted_beat_share@1,
      log_steepness@1, log_second_harmonic@1, log_third_harmonic@1, peakedness@1]
    acc: [log_slow_size@1, log_quick_size@1]
optimizer:
  batch_size: 192
  epoch_steps: [8, 8]
