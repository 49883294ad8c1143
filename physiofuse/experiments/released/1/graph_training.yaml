# @package _global_
# How HetEmotionNet and its baselines are fed and trained, so that they differ in the model alone.
data:
  modalities: null
preprocess:
  heart_rate: add
optimizer:
  lr: 0.001
  batch_size: 64
  patience: 4
trainer:
  max_epochs: 20
