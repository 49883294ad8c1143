_target_: physiofuse.nn.fusion.crossmodal.CrossmodalTransformer
hidden: 16
heads: 2
layers: 1
pool: 4 # frames for each token
dropout: 0.1
