_target_: physiofuse.nn.fusion.gated.GatedUnit
hidden: 32
dropout: 0.25
