# Several sets as one. Set each one's keys as in data.sets.noneeg.root=DIR.
# Add any other with +data@data.sets.NAME=manifest, and name it in use.
defaults:
  - wearable_stress@sets.wearable_stress
  - stress_predict@sets.stress_predict
  - noneeg@sets.noneeg
  - _self_
_target_: physiofuse.datasets.pooled.Pooled
modalities: null
skip_bad: false
use: [wearable_stress, stress_predict, noneeg]
labels: {Relax: rest, CognitiveStress: stress, EmotionalStress: stress, PhysicalStress: null} # null leaves trials out
