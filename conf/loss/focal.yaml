_target_: physiofuse.nn.losses.FocalLoss
gamma: 2.0 # 0 gives the cross-entropy
