# @package _global_
# Liu et al. as published. docs/methods.md lists how aligned_fusion differs, and why.
defaults:
  - override /method: aligned_fusion
  - override /network@_global_.network: bilstm
  - override /protocol: trial_kfold
name: paper/alignment
calibrate: false
preprocess:
  bandpass_hz: {eeg: null}
  heart_rate: null
  mask_bad: false
method:
  frames: spectra
  segment_s: null
  bands: {theta: [4, 7.5], alpha: [8, 13], beta: [13, 30.5]} # upper edges are left out
  measures: {resp: [log_rate@1, log_irregularity@1, log_depth@1]} # unused by spectra, and as stored runs have it
  image_size: 32
  with_level: []
  drift_s: null
  hidden: 128
  dropout: 0.1
  offset: 0.0
  modality_dropout: 0.0
  aligner:
    encoder: cnn
    dim: null
    space: raw
    centre: false
    band_s: null
    open_ends: false
    step_penalty: 0.0
    refine_s: 0.0
    dropout: 0.1
    lr: 0.001
    epochs: 50 # our assumption: the paper gives no number
    warmup_epochs: 0
    batch_size: null
    least_coupling: null
    paths: step
    keep_linear: false
    least_wander_z: null
    ctw_ridge: 0.3
protocol:
  validation: 0.0
optimizer:
  name: sgd
  lr: 0.001
  weight_decay: 0.0005
  batch_size: 16
  patience: null
  balance_classes: false
  lr_decay: 0.9
  min_lr: 5.0e-6
trainer:
  max_epochs: 500 # a bound; the falling rate ends training
