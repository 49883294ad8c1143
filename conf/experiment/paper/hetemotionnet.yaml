# @package _global_
# Jia et al. as published. This LEAKS: docs/methods.md says why, and what else differs from hetemotionnet.
defaults:
  - override /method: hetemotionnet
  - override /protocol: window_kfold # our assumption: the paper says "10-fold" and names no unit
name: paper/hetemotionnet
calibrate: false
_frames: samples # method.frames, which its baselines lack
_window_s: 1.0 # method.window_s of acrnn
_pool: [25, 3] # method.pool of acrnn, a third of its usual, as its windows are
_offset: 0.0 # method.offset, which its baselines lack
_bias_correction: false # method.bias_correction, which two of them lack
_image_size: 32 # method.image_size of sst_emotionnet
data:
  modalities: null
preprocess:
  bandpass_hz: {eeg: null}
  baseline: template
  heart_rate: null
  mask_bad: false
protocol:
  validation: 0.0
optimizer: # our assumption, as is the number of epochs: the paper gives neither
  lr: 0.001
  weight_decay: 0.0
  batch_size: 64
  patience: null
  balance_classes: false
trainer:
  max_epochs: 5
