_target_: physiofuse.nn.fusion.low_rank.LowRankFusion
hidden: 32
rank: 4
dropout: 0.25
