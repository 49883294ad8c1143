_target_: physiofuse.nn.fusion.early.EarlyFusion
hidden: 64 # 0 gives logistic regression
dropout: 0.25
