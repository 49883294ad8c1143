_target_: physiofuse.nn.fusion.dcca.DeepCCA
hidden: 32
size: 8 # of each modality's view
weight: 0.1 # of the views' correlation in the loss
dropout: 0.25
