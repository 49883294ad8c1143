# @package _global_
defaults:
  - /graph_training
  - override /method: hetemotionnet
name: hetemotionnet
_training: # by method.frames. Named measures take a short fixed schedule; samples train as the baselines do
  body: {heart_rate: null, context: recording, lr: 0.01, weight_decay: 3.0, batch_size: 128, epoch_steps: [8, 8], schedule: cosine}
  samples: {heart_rate: add, context: trial, lr: 0.001, weight_decay: 0.01, batch_size: 64, epoch_steps: [1, 60], schedule: constant}
preprocess:
  heart_rate: ${_training.${oc.select:method.frames,samples}.heart_rate}
  context: ${_training.${oc.select:method.frames,samples}.context}
optimizer:
  lr: ${_training.${oc.select:method.frames,samples}.lr}
  weight_decay: ${_training.${oc.select:method.frames,samples}.weight_decay}
  batch_size: ${_training.${oc.select:method.frames,samples}.batch_size}
  epoch_steps: ${_training.${oc.select:method.frames,samples}.epoch_steps}
  schedule: ${_training.${oc.select:method.frames,samples}.schedule}
