# Arguments of Lightning's Trainer. Add others as +trainer.NAME=VALUE.
accelerator: auto # CUDA when there is one, else the CPU
devices: 1
precision: 32-true
strategy: auto
max_epochs: 40
gradient_clip_val: null
