_target_: physiofuse.nn.fusion.tensor.TensorFusion
size: 6 # of each modality's encoding; M modalities give (size + 1) ** M products
hidden: 32
dropout: 0.25
