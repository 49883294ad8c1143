# @package _global_
defaults:
  - override /method: recurrence_network
name: recurrence_network
_deap_modalities: null # all of them, and not Physio2Video's three
_preprocess: # by method.frames. Named measures hold the rate of an ECG or a pulse already
  body: {heart_rate: null, context: recording}
  samples: {heart_rate: add, context: trial}
preprocess:
  heart_rate: ${_preprocess.${oc.select:method.frames,samples}.heart_rate}
  context: ${_preprocess.${oc.select:method.frames,samples}.context}
