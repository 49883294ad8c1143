# @package _global_
# How HetEmotionNet and its baselines are fed and trained, so that they differ in the model alone.
_deap_modalities: null # all of them, and not Physio2Video's three
preprocess:
  heart_rate: add
optimizer:
  lr: 0.001
  batch_size: 64
  epoch_steps: [1, 60] # a long recording holds many windows of few people, whom one whole pass would learn by heart
  patience: 4
trainer:
  max_epochs: 20
