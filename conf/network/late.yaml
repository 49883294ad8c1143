_target_: physiofuse.nn.fusion.late.LateFusion
hidden: 32
dropout: 0.25
