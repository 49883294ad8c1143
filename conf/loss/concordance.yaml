_target_: physiofuse.nn.losses.ConcordanceLoss
