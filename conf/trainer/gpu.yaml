defaults:
  - default
accelerator: gpu
precision: bf16-mixed # 16-mixed for GPUs before Ampere. CCA stays in float64 either way
