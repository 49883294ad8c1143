_target_: physiofuse.nn.fusion.bottleneck.BottleneckTransformer
hidden: 16
heads: 2
layers: 2
pool: 4 # frames for each token
bottlenecks: 4 # the tokens that the modalities share
dropout: 0.1
